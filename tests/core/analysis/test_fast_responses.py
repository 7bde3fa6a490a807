"""The quick ways to a response, each against the sum that defines it."""

from dataclasses import replace

import numpy as np
import pytest
from support import lopsided

from firbeam.core.acoustics.propagation import SoundField, towards
from firbeam.core.analysis import peaks, sweep
from firbeam.core.analysis.regions import everywhere
from firbeam.core.analysis.response import response
from firbeam.core.dsp import fourier

POSITIONS_M = np.random.default_rng(1).uniform(-0.06, 0.06, (5, 3))


@pytest.mark.parametrize("length", [64, 255, 1024, 1500])
def test_the_fft_gives_the_plain_sum_at_any_frequency(length):
    rng = np.random.default_rng(length)
    taps = rng.normal(size=(3, length))
    cycles = np.r_[0, 0.5, 0.25, 1, -0.5, 1e-9, rng.uniform(-0.7, 1.2, 500)]
    expected = np.exp(-2j * np.pi * np.outer(cycles, np.arange(length))) @ taps.T
    np.testing.assert_allclose(fourier.FrequencyResponse(taps).at(cycles), expected, atol=1e-9)


@pytest.mark.parametrize("length", [5, 513, 1024])
def test_the_fft_gives_the_plain_sum_at_every_lag(length):
    rng = np.random.default_rng(length)
    cycles = np.r_[0, 0.5, 0.5, 1, -0.5, 1e-9, rng.uniform(-0.7, 1.2, 200)]
    spectra = rng.normal(size=(len(cycles), 2, 3, 2)) @ [1, 1j]
    expected = np.tensordot(np.exp(2j * np.pi * np.outer(np.arange(length), cycles)), spectra, 1)
    np.testing.assert_allclose(fourier.lag_sums(spectra, cycles, length), expected.real, atol=1e-9)


def test_unit_phasors_are_the_exponential_even_at_the_tangents_poles():
    radians = np.r_[
        np.pi * np.arange(-8, 9) / 2, 1e-300, np.random.default_rng(0).normal(0, 1e3, 99)
    ]
    np.testing.assert_allclose(
        fourier.unit_phasors(radians), np.exp(1j * radians), rtol=0, atol=1e-15
    )


class Rough(SoundField):
    """Has an echo that its duration does not own up to."""

    def steering(self, hz, directions):
        return super().steering(hz, directions) * (2 + np.cos(hz / 20))[:, None, None]


@pytest.mark.parametrize("kind", [SoundField, Rough])
@pytest.mark.parametrize("distance_m", [None, 0.3])
def test_interpolated_steering_gives_the_plain_sum(kind, distance_m):
    rng, field = np.random.default_rng(2), kind(POSITIONS_M, 343, distance_m)
    hz = np.r_[rng.uniform(0, 8000, 600), 20_000]
    directions = towards(rng.uniform(0, 360, 40), rng.uniform(-90, 90, 40))
    weights = rng.normal(size=(len(hz), 5, 2)) @ [1, 1j]
    expected = np.einsum("fdn,fn->fd", field.steering(hz, directions), weights)
    np.testing.assert_allclose(sweep.beam(field, weights, hz, directions), expected, atol=1e-10)


@pytest.mark.parametrize("peak_hz", [310, 4321, 7950])
def test_a_search_by_bands_finds_a_narrow_peak_of_known_height(peak_hz):
    # Each filter is a burst of one tone, phased so that all add up in one direction.
    field, aim = SoundField(POSITIONS_M, 343), towards([217], -33)
    turn = field.steering(np.array([float(peak_hz)]), aim)[0, 0].conj()
    burst = np.hanning(400) * np.exp(2j * np.pi * peak_hz / 16_000 * np.arange(400))
    taps = (turn[:, None] * burst).real
    beam = replace(lopsided(5, 400, rate=16_000), taps=taps, positions_m=POSITIONS_M)
    grid = peaks.Grid.over(everywhere(field, 16_000), beam, per_ripple=12, per_lobe=6)
    assert len(grid.bands()) > 5

    def gain(hz, directions):
        return np.abs(response(beam, field, hz, directions))

    height, point = peaks.highest(gain, [grid])
    hz = np.linspace(peak_hz - 5, peak_hz + 5, 101)
    at_aim = field.steering(hz, aim)[:, 0] * (
        np.exp(-2j * np.pi * np.outer(hz / 16_000, np.arange(400))) @ taps.T
    )
    assert height == pytest.approx(np.abs(at_aim.sum(axis=1)).max(), rel=1e-3)
    assert point.hz[0] == pytest.approx(peak_hz, abs=5)
