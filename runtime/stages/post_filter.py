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
from firbeam.core.dsp.decibels import from_db
from firbeam.core.spec.ranges import as_range, unwrap
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.stages.choice import Choice
from firbeam.runtime.stages.spectra import HOP_S, SlidingSpectra, bins_hz, hop_samples, speech_bins
from firbeam.runtime.stages.whitening import TINY, Powers, Whitening

_MEMORY_S = (0.018, 0.011)  # of the noise and the beam; longer would blur the onsets of speech
_OVERSUBTRACTION = (0.4, 2.2)  # in a frame that is all talker, and in one that is all noise
_LOADING = 2.0  # heavy, since in real rooms a mismatched talker costs more than whitening gains
_MIC_NOISE = 0.003  # −25 dB: what mismatch leaves of any sound, where the array is too small
_LEAST_REACH_DEG = 10.0  # nobody stays exactly in the look direction
_STEP_DEG, _MOST_STEPS = 15, 6


class NoiseEstimator:
    """The power of one beam in each bin, and how much of that is not its talker.

    `response` holds the filters at `hz`, shape (bins, mics). The talker may be anywhere in the
    passband, or in the beam's sector of a `bank`: each bin takes the direction that fits it best.
    """

    def __init__(
        self, beam: Beamformer, response: Complexes, hz: Floats, bank: Sequence[Beamformer]
    ) -> None:
        whitening, filters = Whitening(beam, hz, _LOADING), response[:, None]
        noise = whitening.covariance + _MIC_NOISE * np.eye(beam.mics)

        def passed(rows: Complexes) -> Floats:
            return np.asarray(np.sum(rows @ noise * rows.conj(), axis=(1, 2)).real)

        look = whitening.matched_to(beam, spec_of(beam).beam.look_direction)
        self._beam_per_residual = passed(filters) / (passed(whitening.whitener) - passed(look))
        talkers = whitening.matched_to(beam, _talker_directions(beam, bank))
        self._powers = Powers(whitening.whitener, talkers, filters)
        self._talker = np.zeros(len(hz))

    def estimate(self, spectra: Complexes, out: Floats) -> None:
        """Write the noise's power to the first row of `out`, and the beam's to the second."""
        whitened, talkers, beam = self._powers(spectra[: len(self._talker)])
        noise = np.add.reduce(whitened, axis=0, out=out[0])
        noise -= talkers.max(axis=0, out=self._talker)
        noise *= self._beam_per_residual
        np.maximum(noise, TINY, out=noise)
        np.add(beam[0], TINY, out[1])


class PostFilter:
    """Weights the spectra of each channel, and adds the frames up again.

    `beams` are the `designs` as they run. After a `choice` there is one channel, and its beam.
    """

    name = "post-filter"

    def __init__(
        self,
        designs: Sequence[Beamformer],
        beams: Sequence[Beamformer],
        depth_db: float,
        choice: Choice | None,
    ) -> None:
        rate_hz = beams[0].sample_rate_hz
        hop, hz = hop_samples(rate_hz), bins_hz(designs[0], rate_hz)
        self.delay_samples = 2 * hop
        self._choice, channels = choice, 1 if choice else len(beams)
        self._estimators = [
            NoiseEstimator(
                design, _response(beam, 2 * hop)[: len(hz)], hz, designs if choice else ()
            )
            for design, beam in zip(designs, beams, strict=True)
        ]
        self._floor = float(from_db(-depth_db))
        self._powers, self._smoothed = np.zeros((2, channels, 2, len(hz)))
        self._steps = np.outer(1 - np.exp(-HOP_S / np.array(_MEMORY_S)), np.ones(len(hz)))
        self._speech = speech_bins(designs[0], hz)
        self._share, self._clipped = np.zeros((2, len(hz)))
        # Complex, or NumPy would allocate a buffer to multiply by it. The bins beyond the design's
        # own hold only what interpolating its taps has left.
        self._gains = np.full((hop + 1, channels), self._floor, complex)
        self._frames = SlidingSpectra(channels, hop)
        self._frame = np.zeros((2 * hop, channels))
        self._ready, self._overlap = np.zeros((2, hop, channels))
        self._out = np.zeros((hop, channels), np.float32)

    def process(self, audio: Samples, spectra: Complexes | None) -> Samples:
        start, out = self._frames.filled, self._out[: len(audio)]
        out[...] = self._ready[start : start + len(audio)]
        self._frames.push(audio)
        if spectra is not None:
            for channel in range(out.shape[1]):
                self._set_gains(channel, spectra)
            self._overlap_add()
        return out

    def _set_gains(self, channel: int, spectra: Complexes) -> None:
        powers, smoothed = self._powers[channel], self._smoothed[channel]
        self._estimators[self._choice.beam if self._choice else channel].estimate(spectra, powers)
        powers -= smoothed
        powers *= self._steps
        smoothed += powers
        share = np.divide(smoothed[0], smoothed[1], self._share)
        clipped = np.minimum(share, 1, out=self._clipped)[self._speech]
        least, most = _OVERSUBTRACTION
        share *= least + (most - least) * clipped.sum() / len(clipped)
        gain = np.maximum(np.subtract(1, share, share), self._floor, out=share)
        self._gains[: len(gain), channel] = gain

    def _overlap_add(self) -> None:
        frames = self._frames
        frames.spectra *= self._gains
        np.fft.irfft(frames.spectra, axis=0, out=self._frame)
        self._frame *= frames.windows  # two sine windows, half a frame apart, sum to 1
        np.add(self._overlap, self._frame[: frames.hop], self._ready)
        self._overlap[...] = self._frame[frames.hop :]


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
    for sign, reach_deg in (
        (-1, max(*below, _LEAST_REACH_DEG)),
        (1, max(*above, _LEAST_REACH_DEG)),
    ):
        steps = min(math.ceil(reach_deg / _STEP_DEG - 1e-3), _MOST_STEPS)
        sides.append(sign * np.linspace(0, reach_deg, steps + 1))
    return np.asarray(look_deg + np.union1d(*sides))


def _response(beam: Beamformer, size: int) -> Complexes:
    """The filters at the bins of an FFT that may be shorter than they are: (bins, mics)."""
    turns = -(-beam.length // size)
    return np.fft.rfft(beam.taps, turns * size)[:, ::turns].T
