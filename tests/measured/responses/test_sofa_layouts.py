"""One rig, written down in each way that SOFA has. Its delays show where the sources really are."""

import h5py
import numpy as np
import pytest
from rigs import KITE_M, RATE, globe, housed, ring, write_listing, write_sofa
from scipy.spatial.transform import Rotation

from firbeam.core import Beamformer, FirbeamWarning, InputError
from firbeam.core.acoustics.propagation import towards
from firbeam.design import Spec, baseline
from firbeam.measured.responses.reading import with_responses

pytestmark = pytest.mark.filterwarnings("error")
RING = ring(15) + np.array([4, 0])
SOUND, AZIMUTHS, AWAY_M = housed(RING), RING[:, 0], 1.5 * towards(*RING.T)
SPECTRA, HZ = np.fft.rfft(np.roll(SOUND, -40, axis=2)), np.fft.rfftfreq(128, 1 / RATE)
POLAR = np.column_stack([RING, np.full(len(RING), 1.5)])
HERE, AHEAD = [[0.0, 0, 0]], [[2.0, 0, 0]]
TILT = Rotation.from_euler("zyx", [40, 25, -70], degrees=True)
LATE = np.random.default_rng(0).integers(0, 9, SOUND.shape[:2])
EARLY = np.take_along_axis(SOUND, (np.arange(128) + LATE[..., None]) % 128, axis=2)


def layout(convention, sources, impulses=SOUND, kind="cartesian", spherical=(), **variables):
    variables = {name.replace("_", "."): value for name, value in variables.items()}
    types = dict.fromkeys(spherical, "spherical")
    own = {"sources": sources, "impulses": impulses, "kind": kind, "types": types}
    return own | {"convention": convention} | variables


def turntable(radius, up):
    view = np.column_stack([-AZIMUTHS, 0 * AZIMUTHS, np.full(len(RING), radius)])
    return layout(
        "SingleRoomDRIR", AHEAD, ListenerView=view, ListenerUp=[up], spherical=["ListenerView"]
    )


def spectra(convention="GeneralTF", bins=slice(None), **changes):
    parts = {"Data_Real": SPECTRA.real[..., bins], "Data_Imag": SPECTRA.imag[..., bins]}
    return layout(convention, AWAY_M, None, **parts | {"N": HZ[bins]} | changes)


LAYOUTS = {
    "a tilted array in a room": layout(
        "SingleRoomSRIR",
        TILT.apply(AWAY_M) + np.array([3, 2, 1]),
        ListenerPosition=[[3, 2, 1]],
        ListenerView=TILT.apply([[2, 0, 0]]),
        ListenerUp=TILT.apply([[0, 0, 1]]),
    ),
    "a turntable with the default up": turntable(1, [0, 0, 1]),
    "a turntable of radius 0": turntable(0, [0, 90, 0]),
    "an up of its own type": turntable(1, [0, 0, 3])
    | {"types": {"ListenerView": "spherical", "ListenerUp": "cartesian"}},
    "one emitter": layout("GeneralFIR-E", AWAY_M, SOUND[..., None], EmitterPosition=HERE),
    "a ring of emitters, with delays": layout(
        "GeneralFIR-E",
        HERE,
        EARLY.transpose(1, 2, 0)[None],
        "spherical",
        EmitterPosition=POLAR,
        Data_Delay=LATE.T[None],
        spherical=["EmitterPosition"],
    ),
    "an emitter that moves on a turned source": layout(
        "GeneralFIR",
        AHEAD,
        EmitterPosition=TILT.inv().apply(AWAY_M - AHEAD).T[None],
        SourceView=TILT.apply([[1, 0, 0]]),
        SourceUp=TILT.apply([[0, 0, 1]]),
    ),
    "three loudspeakers and a turning head": layout(
        "MultiSpeakerBRIR",
        HERE,
        EARLY.reshape(8, 3, 4, 128).swapaxes(1, 2),
        EmitterPosition=AWAY_M[:3, :, None],
        ListenerView=towards(-45 * np.arange(8)),
        Data_Delay=LATE.reshape(8, 3, 4).swapaxes(1, 2),
    ),
    "spectra that wrap round": spectra(),
    "spectra without 0 Hz": spectra("SimpleFreeFieldHRTF", slice(1, None)),
}


def read(path, array=None, **table):
    beam, table = {"look_deg": 60, "band_hz": [300, 3400]}, {"file": path} | table
    return with_responses(
        Spec(sample_rate_hz=8000, taps=8, array=array, responses=table, beam=beam)
    )


def saved(folder, sources, impulses, **options):
    options = {"ReceiverPosition": KITE_M} | options
    return write_sofa(folder / "a.sofa", sources, impulses, **options)


def assert_true_directions(spec, count):
    """To 1 µs, which is half a degree."""
    found = spec.measured
    expected_us = -1e6 / 343 * found.sphere.directions @ (KITE_M - KITE_M.mean(axis=0)).T
    assert len(expected_us) == count
    np.testing.assert_allclose(found.delays_us, expected_us, atol=1)


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_true_directions(name, tmp_path):
    spec = read(saved(tmp_path, **LAYOUTS[name]))
    assert_true_directions(spec, len(RING))
    np.testing.assert_array_equal(spec.array.positions_m, KITE_M)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (spectra(N=np.geomspace(50, 6000, len(HZ))), "not the bins of an FFT"),
        (spectra(N=None), "N is missing"),
        (spectra(Data_Imag=0 * SPECTRA.imag), "needs the phases"),
        (spectra(Data_Imag=SPECTRA.imag[1:]), "shape of Data.Real"),
        (layout("SimpleFreeFieldSOS", AWAY_M), "biquads"),
        (layout("GeneralFIR-E", AWAY_M), "directions × mics × samples × emitters"),
        (layout("GeneralFIR-E", HERE, SOUND.T[None].swapaxes(1, 2)), "EmitterPosition is missing"),
        (LAYOUTS["one emitter"] | {"types": {"EmitterPosition": "spherical harmonics"}}, "not dir"),
        (
            layout("GeneralFIR", AWAY_M) | {"types": {"ReceiverPosition": "spherical harmonics"}},
            "not mics",
        ),
    ],
)
def test_what_cannot_be_read_is_named(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, **options))


def test_the_delays_tell_an_arc_past_the_pole_from_colatitude(tmp_path):
    arcs = np.array([(a, e) for a in range(10, 180, 30) for e in range(0, 181, 20)])
    sound = housed(arcs)
    assert_true_directions(read(saved(tmp_path, arcs, sound)), len(arcs))
    with pytest.warns(FirbeamWarning, match="an arc past the pole"):
        assert_true_directions(read(saved(tmp_path, arcs, sound, ReceiverPosition=None)), len(arcs))
    below = arcs + np.array([0, 40])
    assert_true_directions(read(saved(tmp_path, below, housed(below))), len(arcs))

    upper = globe(30)[globe(30)[:, 1] > 0]  # whose colatitudes would pass for elevations
    for true in (upper, arcs[arcs[:, 1] % 180 > 0] * [1, -1] + [0, 90]):
        path = saved(tmp_path, true * [1, -1] + [0, 90], housed(true), ReceiverPosition=None)
        with pytest.warns(FirbeamWarning, match="colatitude, as its delays show"):
            assert_true_directions(read(path, {"positions_m": KITE_M}), len(true))


@pytest.mark.parametrize(
    ("stated", "cure"),
    [
        (lambda angles: angles * [-1, 1], "would if the azimuths run clockwise. "),
        (lambda angles: angles * [1, -1], "would if the elevations are upside down. "),
        (lambda angles: angles - [90, 0], r"would if \+90° is added"),
        (lambda angles: angles + np.array([15, 0]), "would if -15° is added"),
        (np.random.default_rng(0).permutation, "ReceiverPosition. The directions"),
    ],
)
def test_directions_that_the_delays_belie_get_a_warning(stated, cure, tmp_path):
    true = globe(30)
    with pytest.warns(FirbeamWarning, match=cure):
        assert read(saved(tmp_path, stated(true), housed(true))).array is None


def test_so_do_those_of_a_listing_when_the_spec_has_positions(tmp_path):
    with pytest.warns(FirbeamWarning, match=r"positions of \[array\].*clockwise"):
        read(write_listing(tmp_path, -RING, SOUND), {"positions_m": KITE_M})


def test_of_several_distances_the_farthest_is_taken_or_the_one_that_is_named(tmp_path):
    near = POLAR[::2] * [1, 1, 0.2]
    near[-1, 0] += 5
    sources, sound = np.vstack([near, POLAR]), np.vstack([housed(near[:, :2], 0.1), SOUND])
    alone = [read(saved(tmp_path, sources[at], sound[at])).measured for at in np.s_[:12, 12:]]
    path = saved(tmp_path, sources, sound)
    assert [read(path, distance_m=0.3).measured, read(path).measured] == alone
    with pytest.raises(InputError, match=r"no source at 1 m.*: 0\.3, 1\.5 m"):
        read(path, distance_m=1)
    baseline(read(path, distance_m=0.3), "delay-and-sum").save(tmp_path / "a.json")
    assert '"version": 3' in (tmp_path / "a.json").read_text()
    assert Beamformer.load(tmp_path / "a.json").spec.responses.distance_m == 0.3


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_this_process_has_open_is_read_and_stays_open(mode, tmp_path):
    with h5py.File(path := saved(tmp_path, RING, SOUND), mode) as file:
        assert_true_directions(read(path), len(RING))
        assert file["Data.IR"].shape == SOUND.shape
