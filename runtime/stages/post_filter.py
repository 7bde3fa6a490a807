"""A Wiener gain for each bin of a beam, from what the mics hear besides the talker.

The talker is projected out of the whitened spectra. What is left is noise, and the design's noise
model says how much of that reaches the beam. The gain is 1 − k · noise / beam, in power. Nothing is
assumed of the noise's course in time, so another voice is turned down as a fan is. An adaptive
beam gives the noise itself, from the models that it has learned. The noise is never less than
what the echo canceller says that it has left.

k rises with the noise's share of the whole frame. That lends the low bins, where a small array can
hardly tell directions apart, the evidence of the high ones.
"""

from collections.abc import Sequence

import numpy as np

from firbeam.core import Beamformer
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.beamformer import spec_of
from firbeam.core.dsp.covariance import TINY, at_unit_power, squared_norm, whitener
from firbeam.core.dsp.decibels import from_db
from firbeam.core.dsp.direction import SteeredPowers, matched_filters
from firbeam.runtime.stages.directions import talker_directions
from firbeam.runtime.stages.frame import HOP_S, Frame, Stage, frame_weights

_MEMORY_S = (0.018, 0.011)  # of the noise and the beam; longer would blur the onsets of speech
_OVERSUBTRACTION = (0.4, 2.2)  # in a frame that is all talker, and in one that is all noise
_LOADING = 2.0  # heavy, since in real rooms a mismatched talker costs more than whitening gains
_MIC_NOISE = 0.003  # −25 dB: what mismatch leaves of any sound, where the array is too small
_REACH_DEG = 10.0  # nobody stays exactly in the look direction


class NoiseEstimator:
    """The power of one beam in each bin, and how much of that is not its talker.

    The talker may be anywhere in the passband, or in the beam's sector of a `bank`: each bin takes
    the direction that fits it best.
    """

    def __init__(
        self, design: Beamformer, running: Beamformer, hz: Floats, bank: Sequence[Beamformer]
    ) -> None:
        noise, model = design.acoustics.noise(hz).astype(complex), design.acoustics.talker
        white, beam = whitener(noise, _LOADING), frame_weights(running, hz).conj()[:, None]
        noise = at_unit_power(noise) + _MIC_NOISE * np.eye(design.mics)

        def passed(rows: Complexes) -> Floats:
            return np.asarray(np.vecdot(rows, rows @ noise).real.sum(axis=1))

        look = matched_filters(model, hz, spec_of(design).beam.look_direction, white)
        self._beam_per_residual = passed(beam) / (passed(white) - passed(look))
        talkers = matched_filters(model, hz, talker_directions(design, bank, _REACH_DEG), white)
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
    """It has an estimator for each beam, or none after a beam that knows its own noise."""

    name, place = "post-filter", "after"

    def __init__(
        self,
        estimators: Sequence[NoiseEstimator],
        hz: Floats,
        speech: slice,
        channels: int,
        depth_db: float,
    ) -> None:
        self._estimators, self._speech, self._floor = estimators, speech, float(from_db(-depth_db))
        self._powers, self._smoothed = np.zeros((2, channels, 2, len(hz)))
        self._steps = np.outer(1 - np.exp(-HOP_S / np.array(_MEMORY_S)), np.ones(len(hz)))
        self._share, self._clipped = np.zeros((2, len(hz)))
        # Complex, or NumPy would allocate a buffer to multiply by it.
        self._gains = np.zeros((len(hz), channels), complex)

    def update(self, frame: Frame) -> None:
        for channel, powers in enumerate(self._powers):
            if self._estimators:
                self._estimators[frame.chosen + channel].estimate(frame.mics[0], powers)
            else:
                powers[0] = frame.beam_noise[:, channel] + TINY
                powers[1] = np.abs(frame.beams[0, :, channel]) ** 2 + TINY
            if frame.echo.any():
                np.maximum(powers[0], _echo_share(frame) * powers[1], out=powers[0])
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


def _echo_share(frame: Frame) -> Floats:
    """Of the mics' power. A loudspeaker in the talker's direction shows in nothing else."""
    heard = squared_norm(frame.mics[0]) / frame.mics.shape[2] + TINY
    return np.asarray(np.minimum(frame.echo / heard, 1))
