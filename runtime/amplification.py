"""Warn of a design that amplifies. Such filters mostly make real recordings worse."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firbeam.core import Beamformer, FirbeamWarning
from firbeam.core.acoustics.propagation import SoundField
from firbeam.core.aliases import Floats
from firbeam.core.analysis.figures import SLACK_DB
from firbeam.core.analysis.peaks import Grid, highest
from firbeam.core.analysis.regions import Region, everywhere
from firbeam.core.dsp.decibels import from_db, to_db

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
            warnings.warn(
                f"{name} amplifies by up to {peak[0]:.1f} dB, at {peak[1]:.0f} Hz, so it may make "
                "real audio worse. Design it with a max_gain_db of 6 or less.",
                FirbeamWarning,
                stacklevel=3,
            )


def loud_peak(beamformer: Beamformer) -> tuple[float, float] | None:
    """The highest gain in dB from any direction and its frequency, if it is over `LOUD_DB`.

    Two shortcuts keep this quick for long filters. Σ|H_n| bounds the gain in every direction, so
    only bands where that is high are searched. And the steering changes so slowly that all the
    frequencies of a band can share it. A design for measured responses has been held to its cap on
    those, and the free field says nothing about it.
    """
    if beamformer.positions_m is None or (beamformer.spec and beamformer.spec.responses):
        return None
    positions_m = beamformer.array.positions_m - beamformer.array.positions_m.mean(axis=0)
    field = SoundField(positions_m, beamformer.speed_of_sound_m_s)
    rate_hz, radius_m = beamformer.sample_rate_hz, np.linalg.norm(positions_m, axis=1).max()
    radius_samples = radius_m / field.speed_of_sound_m_s * rate_hz
    ripples = beamformer.length + 2 * radius_samples
    least = int(min(_BINS_PER_RIPPLE * ripples, _MAX_SPECTRA / beamformer.mics))
    size = 1 << max(beamformer.length, least - 1).bit_length()
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    filters = np.fft.rfft(beamformer.taps.astype(np.float32), size, norm="forward") * size
    bound = np.abs(filters).sum(axis=0)
    floor = float(from_db(LOUD_DB - _MARGIN_DB))

    widest_phase = np.pi * radius_samples
    grid = _sphere(everywhere(field, rate_hz), widest_phase, beamformer.mics)
    directions, coarse = grid.directions, np.zeros(len(hz))
    bands = np.array_split(np.arange(len(hz)), min(len(hz), int(5 * widest_phase) + 1))
    for band in sorted(bands, key=lambda band: -bound[band].max())[:_MAX_BANDS]:
        band = band[np.argsort(-bound[band])[: _MAX_BAND_GAINS // len(directions)]]
        band = band[bound[band] > max(floor, coarse.max())]
        if len(band):
            steering = field.steering(hz[band].mean(keepdims=True), directions)[0]
            coarse[band] = np.abs(steering.astype(np.complex64) @ filters[:, band]).max(axis=0)
    if coarse.max() <= floor:
        return None

    def gain(at_hz: Floats, directions: Floats) -> Floats:
        weights = filters.T[np.rint(at_hz / hz[1]).astype(int), :, None]
        return np.asarray(np.abs(field.steering(at_hz, directions) @ weights)[..., 0])

    finalists = hz[np.argsort(coarse)[-_FINALISTS:], None]
    peak, point = highest(gain, [replace(grid, hz=each) for each in finalists])
    return (float(to_db(peak)), float(point.hz[0])) if to_db(peak) > LOUD_DB else None


def _sphere(region: Region, widest_phase: float, mics: int) -> Grid:
    """Six directions to a lobe, if that is affordable."""
    spans = region.azimuth_deg, region.elevation_deg
    turns = np.ptp(spans, axis=1) / 360
    affordable = (_MAX_STEERING / mics / turns[turns > 0].prod()) ** (0.5 if turns[1] else 1)
    per_turn = min(6 * (widest_phase + 4), affordable)
    azimuth_deg, elevation_deg = (
        np.linspace(*span, 1 + math.ceil(per_turn * part))
        for span, part in zip(spans, turns, strict=True)
    )
    return Grid(region, np.array(region.hz), azimuth_deg, elevation_deg, mics)
