from dataclasses import replace

import numpy as np
import pytest
from brute_force import witness
from support import convolve, lopsided, steered_tables

from firbeam.core import Array, Beamformer, measure
from firbeam.core.analysis.peaks import Grid, highest
from firbeam.core.analysis.regions import Region
from firbeam.core.spec import Spec

CLOUD_M = np.random.default_rng(1).uniform(-0.08, 0.08, (7, 3))


@pytest.fixture
def scattered():
    return replace(lopsided(), positions_m=CLOUD_M)


def test_a_source_at_0_degrees_reaches_the_last_channel_first():
    spacing_m = 343 / 8000  # one sample
    late_last = Beamformer(
        taps=np.eye(3) / 3,  # channel n is delayed by n - 1 samples
        positions_m=Array.line(3, spacing_m).positions_m,
        sample_rate_hz=8000,
        delay_samples=1,
    )
    assert abs(late_last.response(1700, 0)) == pytest.approx(1)
    assert abs(late_last.response(1700, 180)) < 0.3


def test_a_plane_wave_from_first_principles_matches_the_response(scattered):
    hz, azimuth, elevation = 1234.0, np.radians(37), np.radians(-21)
    to_source = np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)
    seconds = np.arange(200)[:, None] / 8000
    tone = np.exp(2j * np.pi * hz * (seconds + CLOUD_M @ to_source / 343))
    at_origin = np.exp(2j * np.pi * hz * seconds[-1, 0])
    assert convolve(scattered, tone)[-1] / at_origin == pytest.approx(
        scattered.response(hz, 37, -21)
    )


@pytest.mark.parametrize("distance_m", [None, 0.4])
def test_response_matches_path_lengths(scattered, distance_m, tmp_path):
    hz, azimuth_deg = np.array([300.0, 2900.0]), [10, 200, 305]
    expected = witness(scattered, tmp_path).gain(hz, azimuth_deg, [25], distance_m or 1e7)
    got = scattered.response(hz, azimuth_deg, 25, distance_m=distance_m)
    np.testing.assert_allclose(got, expected, atol=1e-6)


@pytest.mark.parametrize("distance_m", [None, 0.4])
def test_group_delay_is_the_slope_of_the_phase(scattered, distance_m):
    hz, where = np.linspace(200, 3800, 19), {"azimuth_deg": [20, 250], "distance_m": distance_m}
    turn = np.angle(scattered.response(hz + 1e-3, **where) / scattered.response(hz - 1e-3, **where))
    slope = -turn / (2 * np.pi * 2e-3 / 8000)
    np.testing.assert_allclose(scattered.group_delay_samples(hz, **where), slope, rtol=1e-5)


def test_directivity_matches_an_integral_over_the_sphere(scattered):
    sines, weights = np.polynomial.legendre.leggauss(24)
    azimuth_deg, elevation_deg = np.arange(0, 360, 6)[:, None], np.degrees(np.arcsin(sines))
    power = np.mean(abs(scattered.response(2100, azimuth_deg, elevation_deg)) ** 2 @ weights) / 2
    expected = 10 * np.log10(abs(scattered.response(2100, 70)) ** 2 / power)
    assert scattered.directivity_db(2100, 70) == pytest.approx(expected, abs=1e-6)


def test_averaging_has_the_wng_of_its_mic_count():
    average = replace(lopsided(), taps=np.full((7, 1), 1 / 7), delay_samples=0)
    assert average.wng_db([100, 3000], 90) == pytest.approx(10 * np.log10(7))


def test_a_peak_on_a_slanted_ridge_is_found_between_grid_points():
    def ridge(hz, directions):
        azimuth_deg = np.degrees(np.arctan2(directions[..., 1], directions[..., 0]))
        away = hz[:, None] - 1717.3
        return 1 - 1e-7 * away**2 - 1e-3 * (azimuth_deg - 61.37 - away / 80) ** 2

    top, point = highest(ridge, [Grid.over(Region((500, 3000), (20, 120)), lopsided())])
    assert top == pytest.approx(1, abs=2e-6)
    assert point.hz[0] == pytest.approx(1717.3, abs=5)


def test_figures_match_brute_force_and_are_never_kinder(tmp_path):
    tables = steered_tables(array={"positions_m": CLOUD_M.tolist()}, elevation_deg=[5, 20])
    taps = 0.02 * lopsided(length=16).taps
    taps[2, 7] += 1
    beamformer = replace(lopsided(), taps=taps, positions_m=CLOUD_M)
    ours, theirs = (
        measure(beamformer, Spec(**tables)),
        witness(beamformer, tmp_path).figures(tables),
    )
    for key in ("ripple_db", "peak_gain_db", "peak_noise_gain_db"):
        assert -1e-6 <= getattr(ours, key) - theirs[key] < 0.003
    assert -1e-6 <= theirs["attenuation_db"][0] - ours.attenuation_db[0] < 0.003
    assert ours.min_wng_db == pytest.approx(theirs["min_wng_db"], abs=1e-4)
    assert ours.missed[0].name == "stopband 1 attenuation"
