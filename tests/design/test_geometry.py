import numpy as np
import pytest
from brute_force import arc, db, witness
from hypothesis import given, settings
from hypothesis import strategies as st
from support import preset_tables, steered_tables

from firbeam.design import Spec, design, preset

KITE_M = np.array(
    [[0.05, 0, 0], [0.01, 0.04, 0], [-0.04, 0.015, 0], [-0.02, -0.03, 0], [0, -0.025, 0]]
)


def kite(positions_m=KITE_M, turn_deg=0, **changes):
    cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
    return steered_tables(
        array={"positions_m": positions_m @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]},
        taps=12,
        look_deg=(350 + turn_deg) % 360,
        passband_deg=[(340 + turn_deg) % 360, (5 + turn_deg) % 360],
        band_hz=[900, 3000],
        stopband=[
            {
                "angles_deg": [[(110 + turn_deg) % 360, (220 + turn_deg) % 360]],
                "min_attenuation_db": 8,
            }
        ],
        **changes,
    )


@pytest.fixture(scope="module")
def reference():
    return design(Spec(**kite()))


def test_a_passband_that_wraps(reference, tmp_path):
    witness(reference, tmp_path).assert_meets(kite())


@settings(max_examples=5)
@given(turn_deg=st.floats(1, 359))
def test_turning_the_array_and_its_spec_changes_no_figure(reference, turn_deg):
    turned = design(Spec(**kite(turn_deg=turn_deg))).figures
    for key in ("ripple_db", "attenuation_db", "min_wng_db", "directivity_db", "peak_gain_db"):
        assert getattr(turned, key) == pytest.approx(getattr(reference.figures, key), abs=0.01)


@settings(max_examples=5)
@given(order=st.permutations(range(5)))
def test_permuting_the_mics_permutes_the_taps(reference, order):
    permuted = design(Spec(**kite(KITE_M[order])))
    np.testing.assert_allclose(permuted.taps, reference.taps[order], atol=1e-3)


def test_a_3d_array_with_elevation_ranges(tmp_path):
    tables = kite(KITE_M + np.outer([2, -2, 3, -3, 0], [0, 0, 0.01]), elevation_deg=[10, 25])
    tables["stopband"][0] |= {"elevation_deg": [-20, 30], "min_attenuation_db": 5}
    witness(design(Spec(**tables)), tmp_path).assert_meets(tables)


def test_a_near_talker_needs_a_near_design(tmp_path):
    tables = steered_tables(distance_m=0.25, taps=24)
    witness(design(Spec(**tables)), tmp_path).assert_meets(tables)
    far = witness(design(Spec(**steered_tables(taps=24))), tmp_path)
    assert far.figures(tables)["ripple_db"] > 1.2


def corners(beamformer, tables, folder, count):
    """The worst ripple and attenuation over random corners of the tolerances."""
    seen, rng = witness(beamformer, folder), np.random.default_rng(0)
    beam, stop, errors = tables["beam"], tables["stopband"][0], tables["tolerance"]
    pass_hz, stop_hz = (np.linspace(*t.get("band_hz", beam["band_hz"]), 12) for t in (beam, stop))
    pass_deg = np.linspace(*beam["passband_deg"], 5)
    stop_deg = np.concatenate([np.linspace(*arc(s)[[0, -1]], 10) for s in stop["angles_deg"]])
    ripple_db, attenuation_db = 0, np.inf
    for signs in rng.choice([-1, 1], (count, 5, beamformer.mics)):
        phase = np.radians(errors["phase_deg"] * signs[1])
        unit = {
            "errors": 10 ** (errors["gain_db"] * signs[0] / 20) * np.exp(1j * phase),
            "shifts_m": errors.get("position_m", 0) * signs[2:].T,
        }
        passed = abs(seen.gain(pass_hz, pass_deg, distance_m=beam.get("distance_m", 1e7), **unit))
        ripple_db = max(ripple_db, db(passed.max() / passed.min()))
        attenuation_db = min(attenuation_db, -db(abs(seen.gain(stop_hz, stop_deg, **unit)).max()))
    return ripple_db, attenuation_db


@pytest.mark.slow
def test_tolerant_holds_at_2000_corners_and_fails_without_its_tolerance(designed, tmp_path):
    tables, figures = preset_tables("tolerant"), designed("tolerant").figures
    ripple_db, attenuation_db = corners(designed("tolerant"), tables, tmp_path, 2000)
    assert figures.ripple_db < ripple_db <= figures.guaranteed_ripple_db <= 2.6
    assert attenuation_db >= figures.guaranteed_attenuation_db[0] >= 8
    naive = design(preset("tolerant").replace(tolerance=None))
    assert corners(naive, tables, tmp_path, 100)[1] < 7.5


@pytest.mark.parametrize("near", [{}, {"distance_m": 0.4}])
def test_a_position_tolerance_holds(near, tmp_path):
    errors = {"gain_db": 0.1, "phase_deg": 0.5, "position_m": 0.001}
    tables = steered_tables(tolerance=errors, max_ripple_db=3, **near)
    ripple_db, attenuation_db = corners(design(Spec(**tables)), tables, tmp_path, 300)
    assert ripple_db <= 3
    assert attenuation_db >= 10
