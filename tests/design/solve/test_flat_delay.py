from dataclasses import replace

import numpy as np
import pytest
from brute_force import witness
from support import lopsided, preset_tables, slow, steered_tables

from firbeam.core import FirbeamWarning
from firbeam.core.acoustics.propagation import towards
from firbeam.core.analysis.peaks import Points
from firbeam.design import Spec, design, preset
from firbeam.design.solve.flat_delay import delay_gradient


def deviation(beamformer, tables, folder):
    """From the slope of the witness's phase, once the witness has passed the limits."""
    seen, beam = witness(beamformer, folder), tables["beam"]
    seen.assert_meets(tables)
    hz, angles = np.linspace(*beam["band_hz"], 400), np.linspace(*beam["passband_deg"], 21)
    turn = np.angle(seen.gain(hz + 0.05, angles) / seen.gain(hz - 0.05, angles))
    delay = -turn / (2 * np.pi * 0.1 / seen.rate)
    assert delay.mean() == pytest.approx(beamformer.delay_samples, abs=0.01)
    return np.ptp(delay)


@pytest.mark.parametrize("distance_m", [None, 0.5])
def test_the_gradient_matches_finite_differences(distance_m):
    beamformer, step = lopsided(4, 6), 1e-7
    gradient = delay_gradient(beamformer, Points(np.array([1830.0]), towards([52], 10)), distance_m)

    def delay(nudge):
        moved = replace(beamformer, taps=beamformer.taps + nudge.reshape(4, 6))
        return moved.group_delay_samples(1830, 52, 10, distance_m=distance_m)

    expected = [(delay(nudge) - delay(-nudge)) / (2 * step) for nudge in step * np.eye(24)]
    np.testing.assert_allclose(gradient[0], expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("example", "published"), [(1, 0.0036), slow(2, 0.0166)])
def test_the_delay_is_ten_times_flatter_than_the_papers(example, published, designed, tmp_path):
    name = f"paper-{example}-flat-delay"
    assert deviation(designed(name), preset_tables(name), tmp_path) <= published / 10


@pytest.mark.slow
def test_an_uneven_line_with_a_quarter_delay_and_a_gain_cap(tmp_path):
    tables = preset_tables("paper-1-flat-delay")
    tables["array"] = {"positions_m": [-0.12, -0.085, -0.035, 0.005, 0.03, 0.08, 0.12]}
    tables["beam"] |= {"delay_samples": 4.75, "max_gain_db": 3, "max_ripple_db": 1}
    assert deviation(design(Spec(**tables)), tables, tmp_path) < 0.001


@pytest.mark.slow
def test_a_fractional_delay_gets_flat_even_at_the_least_ripple(tmp_path):
    tables = preset_tables("paper-1-flat-delay")
    tables["beam"]["delay_samples"] = 4.75
    del tables["beam"]["max_ripple_db"]
    assert deviation(design(Spec(**tables)), tables, tmp_path) < 0.001


def test_with_no_ripple_limit_it_keeps_the_ripple_of_least_error():
    spec = Spec(**steered_tables(minimize="error", taps=10, delay_samples=3, band_hz=[1400, 3200]))
    first, flat = design(spec).figures, design(spec.replace(minimize="group-delay")).figures
    assert flat.ripple_db <= first.ripple_db + 0.005
    assert flat.delay_deviation_samples < first.delay_deviation_samples / 3


def test_ctrl_c_keeps_the_best_so_far(tmp_path):
    def interrupt(status):
        if status.startswith("round 4"):
            raise KeyboardInterrupt

    with pytest.warns(FirbeamWarning, match="best design so far"):
        kept = design(preset("paper-1-flat-delay"), progress=interrupt)
    witness(kept, tmp_path).assert_meets(preset_tables("paper-1-flat-delay"))


def test_ctrl_c_before_any_good_design_stops():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        design(preset("tolerant"), progress=interrupt)
