"""Each figure has one meaning."""

from dataclasses import replace

import numpy as np
import pytest
from takes import arrival

from firbeam.core.analysis.tables import figure_table


def test_directivity_at_octaves_is_that_of_noise_from_all_round(delay_and_sum):
    beam = delay_and_sum(band_hz=[400, 3200])
    figures = beam.figures
    assert figures.octaves_hz == (500, 1000, 2000)
    hz = np.array(figures.octaves_hz)
    filters = np.exp(-2j * np.pi * np.outer(hz, np.arange(beam.length)) / 8000) @ beam.taps.T

    def power(azimuth_deg):
        return np.abs(np.sum(filters * arrival(beam.positions_m, hz, azimuth_deg), axis=1)) ** 2

    cones_deg = np.degrees(np.arccos(np.linspace(-0.999, 0.999, 1000)))  # of equal area
    diffuse = np.mean([power(each) for each in cones_deg], axis=0)
    expected_db = 10 * np.log10(power(60) / diffuse)
    assert figures.octave_directivity_db == pytest.approx(expected_db, abs=0.01)


def test_a_band_between_two_octaves_has_none(delay_and_sum):
    assert delay_and_sum(band_hz=[2100, 3200]).figures.octave_directivity_db == ()


def test_a_stated_delay_is_shown_as_stated_beside_the_range_of_the_group_delay(delay_and_sum):
    """An echo of half the level, 6 samples late, moves the group delay by -6 to +2 samples."""
    beam = delay_and_sum(band_hz=[400, 3200], delay_samples=8)
    taps = np.zeros_like(beam.taps)
    taps[3, [8, 14]] = 1, 0.5
    rows = dict(figure_table(beam.spec, {"": replace(beam, taps=taps).figures})[1])
    assert rows["Nominal delay"] == "8 samples (1.00 ms)"
    assert rows["Passband group delay"] == "2.00 to 10.00 samples"
    assert rows["Mean directivity (linear frequency)"] == rows["Directivity at 500 Hz"] == "0.00 dB"
