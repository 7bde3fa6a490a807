"""Warn of a design that amplifies. Such filters mostly make real recordings worse."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firbeam.core import Beamformer
from firbeam.core.acoustics.propagation import SoundField
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.analysis.figures import SLACK_DB, highest_gain
from firbeam.core.analysis.peaks import Grid, lobes_per_turn
from firbeam.core.analysis.regions import everywhere
from firbeam.core.dsp.decibels import from_db
from firbeam.core.errors import warn

LOUD_DB = 6 + SLACK_DB  # so that a design which meets a cap of 6 dB passes

_MARGIN_DB = 1.0  # how far below a peak the coarse search may land
_BINS_PER_RIPPLE = 16
_FINALISTS = 8  # frequencies at which the peak is then found exactly
# These bound the time. They coarsen the search only for arrays and filters far beyond the usual.
_MAX_SPECTRA = 2**23  # mics × FFT size
_MAX_STEERING = 2**17  # directions × mics
_MAX_BAND_GAINS = 2**21  # directions × frequencies
_MAX_BANDS = 64


def warn_if_amplifying(beams: Sequence[Beamformer]) -> None:
    for number, beam in enumerate(beams, 1):
        if peak := loud_peak(beam):
            name = "This design" if len(beams) == 1 else f"Beam {number}"
            warn(
                f"{name} amplifies by up to {peak[0]:.1f} dB, at {peak[1]:.0f} Hz, so it may make "
                "real audio worse. Design it with a max_gain_db of 6 or less."
            )


def loud_peak(beamformer: Beamformer) -> tuple[float, float] | None:
    """The highest gain in dB from any direction and its frequency, if it is over `LOUD_DB`.

    A design for measured responses has been held to its cap on those, and the free field says
    nothing about it.
    """
    if beamformer.positions_m is None or (beamformer.spec and beamformer.spec.responses):
        return None
    array, rate_hz = beamformer.array, beamformer.sample_rate_hz
    field = SoundField(array.positions_m - array.centre_m, beamformer.speed_of_sound_m_s)
    ripples = beamformer.length + field.duration_s * rate_hz
    least = int(min(_BINS_PER_RIPPLE * ripples, _MAX_SPECTRA / beamformer.mics))
    size = 1 << max(beamformer.length, least - 1).bit_length()
    hz = np.linspace(0, rate_hz / 2, size // 2 + 1)
    filters = np.fft.rfft(beamformer.taps.astype(np.float32), size, norm="forward") * size
    grid = _directions(field, rate_hz)
    if not (bins := _loudest_bins(field, filters, hz, grid)):
        return None
    grids = [replace(grid, hz=hz[[each]]) for each in bins]
    peak = highest_gain(field, lambda at_hz: filters.T[np.rint(at_hz / hz[1]).astype(int)], grids)
    return (peak.value, float(peak.point.hz[0])) if peak.value > LOUD_DB else None


def _directions(field: SoundField, rate_hz: int) -> Grid:
    """Six directions to a lobe, if that is affordable."""
    region, mics = everywhere(field, rate_hz), len(field.positions_m)
    turns = np.ptp([region.azimuth_deg, region.elevation_deg], axis=1) / 360
    affordable = (_MAX_STEERING / mics / turns[turns > 0].prod()) ** (0.5 if turns[1] else 1)
    per_turn = min(6 * lobes_per_turn(rate_hz / 2, field.radius_s), affordable)
    return Grid(region, np.array(region.hz), *region.angles_deg(360 / per_turn), mics)


def _loudest_bins(field: SoundField, filters: Complexes, hz: Floats, grid: Grid) -> list[int]:
    """The few at which the gain may be over `LOUD_DB`.

    Two shortcuts keep this quick for long filters. Σ|H_n| bounds the gain in every direction, so
    only bands where that is high are searched. And the steering changes so slowly that all the
    frequencies of a band can share it.
    """
    directions, bound, coarse = grid.directions, np.abs(filters).sum(axis=0), np.zeros(len(hz))
    floor, widest_phase = float(from_db(LOUD_DB - _MARGIN_DB)), 2 * np.pi * hz[-1] * field.radius_s
    bands = np.array_split(np.arange(len(hz)), min(len(hz), int(5 * widest_phase) + 1))
    for band in sorted(bands, key=lambda band: -bound[band].max())[:_MAX_BANDS]:
        band = band[np.argsort(-bound[band])[: _MAX_BAND_GAINS // len(directions)]]
        band = band[bound[band] > max(floor, coarse.max())]
        if len(band):
            steering = field.steering(hz[band].mean(keepdims=True), directions)[0]
            coarse[band] = np.abs(steering.astype(np.complex64) @ filters[:, band]).max(axis=0)
    return list(np.argsort(coarse)[-_FINALISTS:]) if coarse.max() > floor else []
