"""Run the estimators of `talker.py` on a whole recording, so that its start gains from its end."""

import numpy as np

from firbeam.core.aliases import Complexes, Flags, Floats
from firbeam.core.dsp.running import turns
from firbeam.core.dsp.talker import ExpectedTalker, Onsets, TalkerEstimator

_PASSES = 2
_MEMORY = 1000  # frames: enough to hold every phoneme, in single precision


def onsets(powers: Floats) -> Flags:
    """The bins in which sound sets in, from their powers: (frames, bins)."""
    finder, no_talker = Onsets(powers.shape[1]), np.zeros(powers.shape[1])
    return np.array([finder.update(power, no_talker)[0] for power in powers])


def recent_powers(powers: Floats) -> Floats:
    """The running mean up to the last frame that shares no samples with each."""
    recent = np.repeat(powers.mean(axis=0, keepdims=True), len(powers), axis=0)
    for frame in range(2, len(powers)):
        recent[frame] = recent[frame - 1] + 0.2 * (powers[frame - 2] - recent[frame - 1])
    return recent


def noise_floor(powers: Floats) -> Floats:
    """In each bin, the power that a quarter of the frames stay under."""
    return np.asarray(np.quantile(powers, 0.25, axis=0))


def talker_masks(
    spectra: Complexes, talker: ExpectedTalker, noise: Complexes, speech: slice
) -> Floats:
    """The probability that the talker is the strongest sound in each bin: (frames, bins)."""
    estimator = TalkerEstimator([talker], noise, speech, _MEMORY)
    masks, due = np.zeros(spectra.shape[:2]), turns(spectra.shape[1])
    for _ in range(_PASSES):
        for mask, frame in zip(masks, spectra, strict=True):
            mask[...] = estimator.hear(frame.astype(complex))[0]
            estimator.learn(next(due))
    return masks
