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
from typing import NamedTuple

import numpy as np

from firbeam.core import Beamformer
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.beamformer import spec_of
from firbeam.core.dsp.covariance import TINY, at_unit_power, squared_norm, whitener
from firbeam.core.dsp.decibels import from_db
from firbeam.core.dsp.direction import matched_filters, steered_powers
from firbeam.runtime.native.filters import by_group, triangles
from firbeam.runtime.stages.directions import talker_directions
from firbeam.runtime.stages.frame import HOP_S, Frame, Stage, frame_weights

_MEMORY_S = (0.018, 0.011)  # of the noise and the beam; longer would blur the onsets of speech
_OVERSUBTRACTION = (0.4, 2.2)  # in a frame that is all talker, and in one that is all noise
_LOADING = 2.0  # heavy, since in real rooms a mismatched talker costs more than whitening gains
_MIC_NOISE = 0.003  # −25 dB: what mismatch leaves of any sound, where the array is too small
_REACH_DEG = 10.0  # nobody stays exactly in the look direction
_CHUNK = 2**20  # numbers of the noise model that are worked on at once


class EstimatorTables(NamedTuple):
    directions: int
    whitener: Complexes
    filters: Complexes
    beam_per_residual: Floats


class NoiseEstimator:
    """The power of one beam in each bin, and how much of that is not its talker.

    The talker may be anywhere in the passband, or in the beam's sector of a `bank`: each bin takes
    the direction that fits it best.
    """

    def __init__(
        self, design: Beamformer, running: Beamformer, hz: Floats, bank: Sequence[Beamformer]
    ) -> None:
        directions = talker_directions(design, bank, _REACH_DEG)
        self.directions, mics = len(directions), design.mics
        self._whitener = np.empty((len(hz), mics, mics), complex)
        self._filters = np.empty((len(hz), 1 + self.directions, mics), complex)
        self._filters[:, 0] = frame_weights(running, hz).conj()
        self._beam_per_residual = np.empty(len(hz))
        step = max(1, _CHUNK // (mics * (mics + self.directions)))
        for first in range(0, len(hz), step):
            self._fill(slice(first, first + step), design, hz, directions)

    def _fill(self, bins: slice, design: Beamformer, hz: Floats, directions: Floats) -> None:
        hz, beam = hz[bins], self._filters[bins, :1]
        noise, model = design.acoustics.noise(hz).astype(complex), design.acoustics.talker
        self._whitener[bins] = white = whitener(noise, _LOADING)
        noise = at_unit_power(noise) + _MIC_NOISE * np.eye(design.mics)

        def passed(rows: Complexes) -> Floats:
            return np.asarray(np.vecdot(rows, rows @ noise).real.sum(axis=1))

        look = matched_filters(model, hz, spec_of(design).look_direction, white)
        self._filters[bins, 1:] = matched_filters(model, hz, directions, white)
        self._beam_per_residual[bins] = passed(beam) / (passed(white) - passed(look))

    @property
    def tables(self) -> EstimatorTables:
        whitener, filters = triangles(self._whitener), by_group(self._filters)
        return EstimatorTables(self.directions, whitener, filters, self._beam_per_residual)

    def estimate(self, spectra: Complexes) -> tuple[Floats, Floats]:
        """The powers of the noise in the beam, and of the beam."""
        whitened = steered_powers(self._whitener, spectra).sum(axis=1)
        powers = steered_powers(self._filters, spectra)
        beam, talker = powers[:, 0], powers[:, 1:].max(axis=1)
        return np.maximum((whitened - talker) * self._beam_per_residual, 0), beam


class PostFilterTables(NamedTuple):
    estimators: list[EstimatorTables] | None
    speech_first: int
    speech_end: int
    noise_step: float
    beam_step: float
    least_oversubtraction: float
    most_oversubtraction: float
    least_gain: float


class PostFilter(Stage):
    """It has an estimator for each beam, or none after a beam that knows its own noise."""

    name, place, c_name = "post-filter", "after", "post_filter"
    tables: PostFilterTables

    def __init__(
        self,
        estimators: Sequence[NoiseEstimator],
        hz: Floats,
        speech: slice,
        mics: int,
        channels: int,
        depth_db: float,
    ) -> None:
        self._estimators = estimators
        noise_step, beam_step = 1 - np.exp(-HOP_S / np.array(_MEMORY_S))
        self.tables = PostFilterTables(
            [each.tables for each in estimators] or None,
            *speech.indices(len(hz))[:2],
            noise_step,
            beam_step,
            *_OVERSUBTRACTION,
            least_gain=float(from_db(-depth_db)),
        )
        rows = max(((mics + 1) // 2 + each.directions + 1 for each in estimators), default=0)
        self.operations = channels * len(hz) * (rows * (8 * mics + 4) + 4 * mics + 25)
        self._noise, self._beam = np.zeros((2, len(hz), channels))

    def update(self, frame: Frame) -> None:
        tables, (noise, beam) = self.tables, self._powers(frame)
        noise = np.maximum(noise, _echo_share(frame)[:, None] * beam)
        self._noise += tables.noise_step * (noise - self._noise)
        self._beam += tables.beam_step * (beam - self._beam)

        share = (self._noise + TINY) / (self._beam + TINY)
        overall = np.minimum(share[tables.speech_first : tables.speech_end], 1).mean(axis=0)
        least, most = tables.least_oversubtraction, tables.most_oversubtraction
        k = least + (most - least) * overall
        frame.beams *= np.maximum(1 - k * share, tables.least_gain)
        frame.beam_offsets *= tables.least_gain  # never the talker, and a varying gain would buzz

    def reset(self) -> None:
        self._noise.fill(0)
        self._beam.fill(0)

    def _powers(self, frame: Frame) -> tuple[Floats, Floats]:
        """Of the noise and of the beam, each (bins, channels)."""
        if not self._estimators:
            return frame.beam_noise, np.abs(frame.beams[0]) ** 2
        heard = self._estimators[frame.chosen :][: len(frame.beam_offsets)]
        noise, beam = np.stack([each.estimate(frame.mics[0]) for each in heard], axis=-1)
        return noise, beam


def _echo_share(frame: Frame) -> Floats:
    """Of the mics' power. A loudspeaker in the talker's direction shows in nothing else."""
    heard = squared_norm(frame.mics[0]) / frame.mics.shape[2] + TINY
    return np.asarray(np.minimum(frame.echo / heard, 1))
