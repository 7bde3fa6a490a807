"""A Wiener gain for each bin of a beam, from what the mics hear besides the talker.

The talker is projected out of the whitened spectra. What is left is noise, and the design's noise
model says how much of that reaches the beam. The gain is 1 − k · noise / beam, in power. Nothing is
assumed of the noise's course in time, so another voice is turned down as a fan is.

k rises with the noise's share of the whole frame. That lends the low bins, where a small array can
hardly tell directions apart, the evidence of the high ones.
"""

import math
from collections.abc import Sequence

import numpy as np

from firbeam.core import Beamformer
from firbeam.core.acoustics.propagation import towards
from firbeam.core.aliases import Complexes, Floats, Range
from firbeam.core.bank import sector_deg
from firbeam.core.beamformer import spec_of
from firbeam.core.dsp.covariance import TINY, at_unit_power, whitener
from firbeam.core.dsp.decibels import from_db
from firbeam.core.dsp.direction import SteeredPowers, matched_filters
from firbeam.core.spec.ranges import as_range, unwrap
from firbeam.runtime.stages.frame import HOP_S, Frame, Stage, frame_weights, speech_bins

_MEMORY_S = (0.018, 0.011)  # of the noise and the beam; longer would blur the onsets of speech
_OVERSUBTRACTION = (0.4, 2.2)  # in a frame that is all talker, and in one that is all noise
_LOADING = 2.0  # heavy, since in real rooms a mismatched talker costs more than whitening gains
_MIC_NOISE = 0.003  # −25 dB: what mismatch leaves of any sound, where the array is too small
_LEAST_REACH_DEG = 10.0  # nobody stays exactly in the look direction
_STEP_DEG, _MOST_STEPS = 15, 6


class NoiseEstimator:
    """The power of one beam in each bin, and how much of that is not its talker.

    The talker may be anywhere in the passband, or in the beam's sector of a `bank`: each bin takes
    the direction that fits it best.
    """

    def __init__(
        self, design: Beamformer, weights: Complexes, hz: Floats, bank: Sequence[Beamformer]
    ) -> None:
        noise, model = design.acoustics.noise(hz).astype(complex), design.acoustics.talker
        white, beam = whitener(noise, _LOADING), weights.conj()[:, None]
        noise = at_unit_power(noise) + _MIC_NOISE * np.eye(design.mics)

        def passed(rows: Complexes) -> Floats:
            return np.asarray(np.vecdot(rows, rows @ noise).real.sum(axis=1))

        look = matched_filters(model, hz, spec_of(design).beam.look_direction, white)
        self._beam_per_residual = passed(beam) / (passed(white) - passed(look))
        talkers = matched_filters(model, hz, _talker_directions(design, bank), white)
        self._powers = SteeredPowers(white, talkers, beam)
        self._talker = np.zeros(len(hz))

    def estimate(self, spectra: Complexes, out: Floats) -> None:
        """Write the noise's power to the first row of `out`, and the beam's to the second."""
        whitened, talkers, beam = self._powers(spectra)
        noise = np.add.reduce(whitened, axis=0, out=out[0])
        noise -= talkers.max(axis=0, out=self._talker)
        noise *= self._beam_per_residual
        np.maximum(noise, TINY, out=noise)
        np.add(beam[0], TINY, out[1])


class PostFilter(Stage):
    """`beams` are the `designs` as they run. When following, there is one channel for them all."""

    name, place = "post-filter", "after"

    def __init__(
        self,
        designs: Sequence[Beamformer],
        beams: Sequence[Beamformer],
        hz: Floats,
        depth_db: float,
        *,
        is_following: bool,
    ) -> None:
        self._estimators = [
            NoiseEstimator(design, frame_weights(beam, hz), hz, designs if is_following else ())
            for design, beam in zip(designs, beams, strict=True)
        ]
        self._floor, channels = float(from_db(-depth_db)), 1 if is_following else len(beams)
        self._powers, self._smoothed = np.zeros((2, channels, 2, len(hz)))
        self._steps = np.outer(1 - np.exp(-HOP_S / np.array(_MEMORY_S)), np.ones(len(hz)))
        self._speech = speech_bins(designs[0], hz)
        self._share, self._clipped = np.zeros((2, len(hz)))
        # Complex, or NumPy would allocate a buffer to multiply by it.
        self._gains = np.zeros((len(hz), channels), complex)

    def update(self, frame: Frame) -> None:
        for channel, powers in enumerate(self._powers):
            self._estimators[frame.chosen + channel].estimate(frame.mics[0], powers)
            self._gains[:, channel] = self._gain(powers, self._smoothed[channel])
        for beams in frame.beams:
            beams *= self._gains
        frame.beam_offsets *= self._floor  # never the talker, and a gain that varies would buzz

    def reset(self) -> None:
        self._smoothed.fill(0)

    def _gain(self, powers: Floats, smoothed: Floats) -> Floats:
        powers -= smoothed
        powers *= self._steps
        smoothed += powers

        share = np.divide(smoothed[0], smoothed[1], self._share)
        clipped = np.minimum(share, 1, out=self._clipped)[self._speech]
        least, most = _OVERSUBTRACTION
        share *= least + (most - least) * clipped.sum() / len(clipped)
        return np.asarray(np.maximum(np.subtract(1, share, share), self._floor, out=share))


def _talker_directions(beam: Beamformer, bank: Sequence[Beamformer]) -> Floats:
    wanted = spec_of(beam).beam
    azimuth_deg = _across(
        wanted.look_azimuth_deg, unwrap(wanted.sector_deg), sector_deg(beam, bank)
    )
    elevation_deg = _across(wanted.look_elevation_deg, as_range(wanted.elevation_deg))
    return towards(azimuth_deg[:, None], elevation_deg).reshape(-1, 3)


def _across(look_deg: float, *ranges_deg: Range) -> Floats:
    """The look angle, and even steps to each side of it as far as any of the ranges reach."""
    below = [(look_deg - low + 1e-6) % 360 for low, _ in ranges_deg]
    above = [high - low - each for (low, high), each in zip(ranges_deg, below, strict=True)]
    sides = []
    for sign, reaches_deg in ((-1, below), (1, above)):
        reach_deg = max(*reaches_deg, _LEAST_REACH_DEG)
        steps = min(math.ceil(reach_deg / _STEP_DEG - 1e-3), _MOST_STEPS)
        sides.append(sign * np.linspace(0, reach_deg, steps + 1))
    return np.asarray(look_deg + np.union1d(*sides))
