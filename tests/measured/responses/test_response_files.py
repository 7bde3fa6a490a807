"""SOFA files and listings, as their makers and spreadsheets save them."""

import re

import h5py
import numpy as np
import pytest
import soundfile
from rigs import KITE_M, RATE, globe, housed, ring, write_listing, write_sofa

from firbeam.core import FirbeamWarning, InputError
from firbeam.core.acoustics.propagation import towards
from firbeam.design import Spec
from firbeam.design.preparation import prepare

pytestmark = pytest.mark.filterwarnings("error")
RING, GLOBE = ring(7.5 * 2), globe(20)
ON_RING, ON_GLOBE = housed(RING), housed(GLOBE)
HZ = np.linspace(300, 3400, 9)


def read(path, channels=None, stopband=(), rate=8000, **beam):
    beam = {"look_deg": 60, "band_hz": [300, 3400]} | beam
    responses = {"file": path, "channels": channels}
    return prepare(
        Spec(sample_rate_hz=rate, taps=8, responses=responses, beam=beam, stopband=stopband)
    ).spec


def steering(spec, angles_deg=((33, 0), (200, 0))):
    return spec.acoustics.far.steering(HZ, towards(*np.transpose(angles_deg)))


@pytest.fixture(scope="module")
def listing(tmp_path_factory):
    return write_listing(tmp_path_factory.mktemp("ring"), RING + np.array([0.5, 0]), ON_RING)


@pytest.fixture(scope="module")
def on_globe(tmp_path_factory):
    return read(write_sofa(tmp_path_factory.mktemp("globe") / "a.sofa", GLOBE, ON_GLOBE))


def test_between_the_directions_the_responses_are_those_that_were_not_measured(on_globe):
    unseen = [(60, 0), (33, 21), (200, -47), (301, 65)]
    true = housed(unseen) @ np.exp(-2j * np.pi * np.outer(np.arange(128), HZ) / RATE)
    true = true.transpose(2, 0, 1) / np.sqrt(np.mean(abs(true[0]) ** 2, axis=0))[:, None, None]
    found = steering(on_globe, unseen)
    common = np.sign(np.sum(true * found.conj(), axis=2, keepdims=True))
    assert abs(found * common - true).max() < 0.06


def test_every_way_to_write_sofa_reads_the_same(on_globe, tmp_path):
    late = np.random.default_rng(0).integers(0, 9, (len(GLOBE), 4))
    early = [
        [np.roll(x, -n) for x, n in zip(*pair, strict=True)]
        for pair in zip(ON_GLOBE, late, strict=True)
    ]
    x, y, z = towards(*GLOBE.T).T
    forms = {
        "cartesian": (2 * towards(*GLOBE.T), ON_GLOBE, {"kind": "cartesian"}),
        "delays": (GLOBE, early, {"Data.Delay": late}),
        "moved": (
            towards(*GLOBE.T) + 3,
            ON_GLOBE,
            {"kind": "cartesian", "ListenerPosition": [[3, 3, 3]]},
        ),
        "turned": (
            np.column_stack([-y, x, z]),
            ON_GLOBE,
            {"kind": "cartesian", "ListenerView": [[0, 1, 0]]},
        ),
    }
    for name, (sources, impulses, options) in forms.items():
        found = read(write_sofa(tmp_path / f"{name}.SOFA", sources, impulses, **options))
        np.testing.assert_allclose(
            steering(found, GLOBE[::7]), steering(on_globe, GLOBE[::7]), atol=0.02, err_msg=name
        )
    with pytest.warns(FirbeamWarning, match="read as colatitude"):
        found = read(write_sofa(tmp_path / "top.sofa", GLOBE * [1, -1] + [0, 90], ON_GLOBE))
    assert found.measured == on_globe.measured


def test_channels_are_picked_in_order_and_positions_kept_only_if_they_fit(on_globe, tmp_path):
    for positions_m, is_kept in ((KITE_M, True), (1000 * KITE_M, False), (0 * KITE_M, False)):
        path = write_sofa(
            tmp_path / "a.sofa", GLOBE, ON_GLOBE, ReceiverPosition=positions_m[..., None]
        )
        found = read(path, channels=[3, 1, 4, 2])
        assert (found.array is not None) == is_kept
        if is_kept:
            np.testing.assert_array_equal(found.array.positions_m, KITE_M[[2, 0, 3, 1]])
    np.testing.assert_allclose(steering(found), steering(on_globe)[..., [2, 0, 3, 1]], atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"convention": "SimpleHeadphoneIR"}, "the SOFA convention 'SimpleHeadphoneIR'"),
        ({"Data.IR": None}, "Data.IR is missing"),
        ({"Data.IR": ON_RING[:, 0]}, "directions × mics × samples"),
        ({"Data.IR": ON_RING * np.nan}, "NaN"),
        ({"Data.IR": ON_RING * [[1], [1], [0], [1]]}, "Mic 3 is silent"),
        ({"Data.IR": h5py.ExternalLink("other.sofa", "/Data.IR")}, "links are not followed"),
        ({"Data.Delay": h5py.SoftLink("/Data.IR")}, "links are not followed"),
        ({"Data.SamplingRate": [6000]}, "reaches 3400 Hz.* holds nothing above 3000"),
        ({"Data.SamplingRate": [0]}, "should be one rate"),
        ({"SourcePosition": np.ones((5, 3))}, "SourcePosition should have one row of 3"),
        ({"kind": "spherical harmonics"}, "'spherical' or 'cartesian'"),
    ],
)
def test_a_bad_sofa_file_is_refused_with_its_cause(options, message, tmp_path):
    write_sofa(tmp_path / "other.sofa", RING, ON_RING)
    with pytest.raises(InputError, match=message):
        read(write_sofa(tmp_path / "a.sofa", RING, ON_RING, **options))


def test_a_sofa_file_opens_no_other_and_is_sized_before_it_is_read(tmp_path):
    (tmp_path / "samples").write_bytes(ON_RING.tobytes())
    layout = h5py.VirtualLayout(ON_RING.shape, float)
    layout[:] = h5py.VirtualSource(
        write_sofa(tmp_path / "b.sofa", RING, ON_RING), "Data.IR", ON_RING.shape
    )
    outside = [(str(tmp_path / "samples"), 0, ON_RING.nbytes)]
    for create, message in (
        (lambda file: file.create_virtual_dataset("Data.IR", layout), "points elsewhere"),
        (
            lambda file: file.create_dataset("Data.IR", ON_RING.shape, float, external=outside),
            "points elsewhere",
        ),
        (
            lambda file: file.create_dataset("Data.IR", (24, 4, 10**12), float, chunks=(1, 1, 64)),
            "over the limit",
        ),
    ):
        with h5py.File(write_sofa(tmp_path / "a.sofa", RING, None), "a") as file:
            create(file)
        with pytest.raises(InputError, match=message):
            read(tmp_path / "a.sofa")


def test_a_file_that_is_missing_foreign_or_cut_short(tmp_path):
    whole = write_sofa(tmp_path / "a.sofa", RING, ON_RING).read_bytes()
    with pytest.raises(InputError, match=r"Cannot read .*b\.sofa"):
        read(tmp_path / "b.sofa")
    for content, message in ((b"RIFF" * 99, "not HDF5"), (whole[: len(whole) // 2], "cut short")):
        (tmp_path / "b.sofa").write_bytes(content)
        with pytest.raises(InputError, match=message):
            read(tmp_path / "b.sofa")


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (
            lambda text: text.replace(",", ";").replace(".5", ",5").replace("\n", ";;\r\n"),
            "utf-8-sig",
        ),
        (lambda text: text.replace(",", "\t").upper(), "utf-16"),
        (
            lambda text: "Rig 2, März\n\n" + text.replace(".5", ".5°").replace("_deg", " (deg)"),
            "cp1252",
        ),
        (lambda text: "sep=|\n" + text.replace(",", " | ").replace("\nir", "\n.\\ir"), "utf-8"),
        (lambda text: text.replace(",elevation_deg", ",note").replace(",0\n", ",fine\n"), "utf-8"),
    ],
)
def test_a_listing_from_a_spreadsheet_reads_the_same(change, encoding, listing):
    saved = listing.with_name("saved.csv")
    saved.write_bytes(change(listing.read_text()).encode(encoding))
    assert read(saved).measured == read(listing).measured


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ir3.wav", "gone.wav", "Cannot read .*gone.wav"),
        ("45.5", "45,5", "line 5 has 4 values under 3 headings"),
        ("45.5", "#REF!", "line 5: '#REF!' is not an angle"),
        ("45.5,0", "45.5,", "line 5: '' is not an angle"),
        ("45.5,0", "45.5,-120", "Give them from -90 to 90"),
        ("elevation_deg", "elevaton_deg", "cannot use the column 'elevaton_deg'"),
        ("azimuth_deg", "azimuth_rad", "found no header"),
        ("ir3.wav", "slow.wav", "slow.wav has 4 channels at 8000 Hz, but"),
        ("ir3.wav", "pair.wav", "pair.wav has 2 channels"),
    ],
)
def test_a_bad_listing_is_refused_with_its_cause(old, new, message, listing):
    soundfile.write(listing.with_name("slow.wav"), ON_RING[3].T, 8000)
    soundfile.write(listing.with_name("pair.wav"), ON_RING[3, :2].T, RATE)
    listing.with_name("bad.csv").write_text(listing.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        read(listing.with_name("bad.csv"))


def test_latency_lengths_levels_and_repeats_are_mended_with_a_note(tmp_path):
    wanted = steering(read(write_listing(tmp_path, RING, ON_RING)), RING)
    delays = np.random.default_rng(0).integers(0, 101, len(RING))
    for angles_deg, impulses, notes, within in (
        (
            RING,
            [np.pad(x, ((0, 0), (n, 0))) for x, n in zip(ON_RING, delays, strict=True)],
            ["Silence was added", "latency"],
            1e-6,
        ),
        (
            RING,
            ON_RING * np.where(RING[:, :1, None] == 135, 2, 1),
            ["level .* 6.0 dB at 135°"],
            0.01,
        ),
        ([*RING, (360, 0)], [*ON_RING, ON_RING[9]], ["repeats 0°"], 1e-6),
    ):
        with pytest.warns(FirbeamWarning) as caught:
            found = read(write_listing(tmp_path, angles_deg, impulses))
        assert [
            bool(re.search(note, str(each.message)))
            for note, each in zip(notes, caught, strict=True)
        ] == [True] * len(notes)
        np.testing.assert_allclose(steering(found, RING), wanted, atol=within)


def test_directions_far_from_any_measurement_are_named(listing, tmp_path):
    with pytest.warns(FirbeamWarning, match="passband includes 60°, elevation 20°, which is 20°"):
        read(listing, elevation_deg=20)
    front = write_listing(tmp_path, RING[:13], ON_RING[:13])
    assert read(front).acoustics.far.diffuse_over == "ring"
    with pytest.raises(InputError, match=r"Stopband 1 includes 27\d°.* from the nearest"):
        read(front, stopband=[{"angles_deg": [[170, 280]], "min_attenuation_db": 6}])


def test_a_band_where_the_loudspeaker_did_not_play_is_refused(tmp_path):
    muffled = np.apply_along_axis(np.convolve, 2, ON_RING, np.blackman(15))
    with pytest.raises(InputError, match=r"only noise\. Narrow band_hz"):
        read(write_listing(tmp_path, RING, muffled))


def test_an_attribute_whose_type_would_crash_hdf5_is_refused(tmp_path):
    path = write_sofa(tmp_path / "a.sofa", RING, ON_RING)
    sound, text_type = path.read_bytes(), b"Type\0\0\0\0\x19\x01"
    assert text_type in sound
    path.write_bytes(sound.replace(text_type, text_type[:-1] + b"\xff"))
    with pytest.raises(InputError, match="damaged"):
        read(path)
