import numpy as np
import pytest
from support import steered_tables

from firbeam.core import InputError
from firbeam.design import Spec, baseline, preset, reproduce_paper

HZ = np.linspace(600, 3200, 27)


@pytest.fixture(scope="module")
def spec():
    return Spec(**steered_tables(taps=48, min_wng_db=-5, max_gain_db=10))


def steering(spec, azimuth_deg):
    lead_s = spec.array.positions_m[:, 0] * np.cos(np.radians(azimuth_deg)) / 343
    return np.exp(2j * np.pi * HZ[:, None] * lead_s)


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("delay-and-sum", 3e-3),  # the first two are only fitted to the taps
        ("superdirective", 2e-2),
        ("distortionless", 1e-3),
        ("least-squares", 1e-3),
    ],
)
def test_every_baseline_is_a_pure_delay_in_the_look_direction(name, error, spec):
    made = baseline(spec.replace(taps=32), name)
    pure = np.exp(-2j * np.pi * HZ * 15.5 / 8000)
    np.testing.assert_allclose(made.response(HZ, 65), pure, atol=error)
    assert made.baseline == name


def test_delay_and_sum_has_the_textbook_pattern(spec):
    made = baseline(spec, "delay-and-sum")
    expected = abs(np.mean(steering(spec, 140) / steering(spec, 65), axis=1))
    np.testing.assert_allclose(abs(made.response(HZ, 140)), expected, atol=1e-3)
    np.testing.assert_allclose(made.wng_db(HZ, 65), 10 * np.log10(6), atol=1e-3)


def test_superdirective_matches_a_search_over_the_loading(spec):
    x_m, expected = spec.array.positions_m[:, 0], []
    for hz, look in zip(HZ, steering(spec, 65), strict=True):
        noise = np.sinc(2 * hz * (x_m[:, None] - x_m) / 343)
        for loading in np.logspace(-6, 1, 400):
            w = np.linalg.solve(noise + loading * np.eye(6), look.conj())
            if abs(w @ look) ** 2 / np.vdot(w, w).real >= 10 ** (-5 / 10):
                break
        expected.append(10 * np.log10(abs(w @ look) ** 2 / np.vdot(w, noise @ w).real))
    made = baseline(spec, "superdirective")
    np.testing.assert_allclose(made.directivity_db(HZ, 65), expected, atol=0.1)
    assert made.figures.min_wng_db == pytest.approx(-5, abs=0.7)


def test_least_squares_has_the_least_squared_error(spec):
    def squared_error(made):
        wanted = np.exp(-2j * np.pi * HZ * made.delay_samples / 8000)[:, None]
        passed = abs(made.response(HZ, np.linspace(58, 70, 13)) - wanted) ** 2
        stopped = abs(made.response(HZ[HZ >= 1400], np.linspace(110, 180, 71))) ** 2
        return passed.sum() + stopped.sum()

    others = [
        baseline(spec, name) for name in ("distortionless", "delay-and-sum", "superdirective")
    ]
    assert squared_error(baseline(spec, "least-squares")) < min(map(squared_error, others))


def test_design_c_is_near_the_published_ripple():
    assert baseline(preset("paper-1"), "distortionless").figures.ripple_db == pytest.approx(
        0.612, abs=0.03
    )


def test_design_c_is_feasible_in_example_4():
    least_error, distortionless = reproduce_paper(4)
    assert least_error.measured.ripple_db == pytest.approx(
        least_error.published.ripple_db, abs=0.002
    )
    assert distortionless.published_as_infeasible
    assert not distortionless.beamformer.figures.missed
    assert distortionless.look_error < 1e-3


def test_an_unknown_baseline_gets_a_hint(spec):
    with pytest.raises(InputError, match="Did you mean 'delay-and-sum'"):
        baseline(spec, "delay_and_sum")
