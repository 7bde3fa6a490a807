"""Filters over the present and past frames that leave the least weighted power.

Each frame counts inversely to the talker's power in it, which is the maximum-likelihood fit for a
talker whose level changes. That gives weighted prediction error (WPE; Nakatani and others, 2010)
for the mics, and the convolutional beamformer (WPD; Nakatani and Kinoshita, 2019) for a beam.
"""

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY, mean_power, mic_powers, outer, squared_norm
from firbeam.core.dsp.running import RunningCovariance, TypicalPower

_NOISE_FRAMES = 8  # the design's noise weighs as much as so many frames, so that a start is safe
_BLOCKING = 100  # the price of the talker in a past frame, before the rest is projected out
_LEAST_LOADING, _FIRST_LOADING, _MOST_LOADING = 0.003, 0.3, 10  # relative to the mics' power
_MOST_EXCESS, _LOADING_EXPONENT = 5, 0.8  # so a turn moves the loading by a factor of under 4
_OF_OUTPUT, _OF_TYPICAL, _OF_STACK = 0.05, 0.5, 0.003  # the floors under the talker's variance
_PREDICTION_LOADING, _PREDICTION_FRAMES = 0.001, 60  # a young prediction only adds noise
_MOST_OVER_MEDIAN = 4  # wind on one mic must not raise the loading of all
_ROUNDING = 1e-5  # of the diagonal: more than single precision can take from an eigenvalue


class WeightedCovariance:
    """Of stacked frames, each divided by the variance of what should be kept of it."""

    def __init__(self, bins: int, mics: int, size: int, memory: float) -> None:
        self._mics, self._typical = mics, TypicalPower(memory)
        self._sum = RunningCovariance(bins, size, memory)

    def add(self, stack: Complexes, power: Floats, share: Floats | float = 1.0) -> None:
        """`power` is the output's, of which `share` is the talker's."""
        heard = squared_norm(stack) / stack.shape[1]
        self._sum.add(stack, 1 / variance(power, share, self._typical.updated(power), heard))

    def break_off(self) -> None:
        """The stream has a gap here."""
        self._sum.break_off()

    def updated(self, bins: slice, *, is_stale: bool = False) -> tuple[Complexes, Floats]:
        """The sum, with a power at each mic of 1 for each frame in it, and how many those are."""
        total, frames = self._sum.updated(bins, is_stale=is_stale), self._sum.frames[bins]
        present = total[:, : self._mics, : self._mics]
        median = np.sort(mic_powers(present))[:, (self._mics - 1) // 2, None, None]
        scale = frames / (np.minimum(mean_power(present), _MOST_OVER_MEDIAN * median) + 1e-9)
        return total * (1 + _ROUNDING * np.eye(total.shape[1])) * scale, frames


class DistortionlessFilter:
    """Weights w on a stack that starts with the present frame, with wᴴ a = 1 for the talker.

    The next `blocked` frames pass nothing of the talker, so they only lengthen the filter against
    noise. Any others also predict the talker's late reverberation, and take it out.
    """

    def __init__(self, noise: Complexes, frames: int, blocked: int, memory: float) -> None:
        bins, mics, _ = noise.shape
        self.covariance = WeightedCovariance(bins, mics, frames * mics, memory)
        self._noise, self._frames, self._blocked = _NOISE_FRAMES * noise, frames, blocked
        self._loading = np.full(bins, _FIRST_LOADING)

    def weights(self, bins: slice, look: Complexes, floor: Floats, *, is_stale: bool) -> Complexes:
        """For the bins whose turn it is, with |wᴴ a|² / |w|² at least `floor`, or else the most.

        The loading tracks the least that meets the floor, one step in each turn. What it leaves
        over is scaled away (Cox, Zeskind and Owen, 1987), so the floor holds in every frame.
        """
        count, mics = look.shape
        matrix, heard = self.covariance.updated(bins, is_stale=is_stale)
        loading = (heard + _NOISE_FRAMES) * self._loading[bins, None, None] * np.eye(mics)
        usual = self._noise[bins] + loading
        matrix += np.kron(np.eye(self._frames), usual)
        weights = distortionless_weights(matrix, look, self._blocked, heard)
        weights = weights.reshape(count, self._frames, mics)

        # Delay-and-sum passes the talker. The rest is orthogonal to it, so the two powers add.
        summed, held = look / mics, weights[:, : 1 + self._blocked]
        held -= summed[:, None] * np.vecdot(look[:, None], held)[..., None]
        room = np.maximum(1 / floor - 1 / mics, TINY)
        excess = squared_norm(weights).sum(axis=1) / room
        step = excess.clip(1 / _MOST_EXCESS, _MOST_EXCESS) ** _LOADING_EXPONENT
        self._loading[bins] = (step * self._loading[bins]).clip(_LEAST_LOADING, _MOST_LOADING)
        weights /= np.sqrt(np.maximum(excess, 1))[:, None, None]
        weights[:, 0] += summed
        return weights.reshape(count, self._frames * mics)


def prediction_weights(covariance: WeightedCovariance, bins: slice, mics: int) -> Complexes:
    """The `predictor` in the bins whose turn it is."""
    matrix, heard = covariance.updated(bins)
    # A mic in the wind needs loading at its own level, or a few frames would fit it wildly.
    over = np.maximum(mic_powers(matrix)[:, None, :mics] / (_MOST_OVER_MEDIAN * heard), 1)
    loading = (_PREDICTION_LOADING * heard + _PREDICTION_FRAMES) * over
    size = matrix.shape[1]
    return predictor(matrix + np.tile(loading, size // mics) * np.eye(size), mics)


def variance(power: Floats, share: Floats | float, typical: Floats, heard: Floats) -> Floats:
    """The talker's, if it has this `share` of an output's `power`, and the mics have `heard`.

    The floors keep a pause, or a frame that the filter happens to cancel, from ruling.
    """
    return (share + _OF_OUTPUT) * power + _OF_TYPICAL * typical + _OF_STACK * heard + TINY


def predictor(matrix: Complexes, mics: int) -> Complexes:
    """G, such that Gᴴ times the past frames of a stack is nearest to its present one."""
    return np.asarray(np.linalg.solve(matrix[:, mics:, mics:], matrix[:, mics:, :mics]), complex)


def distortionless_weights(
    matrix: Complexes, look: Complexes, blocked: int, power: Floats | float
) -> Complexes:
    """R⁻¹ a / aᴴ R⁻¹ a for a stack's matrix R, which has this `power` at each mic.

    The talker a is in the present frame, and has a high price in the next `blocked`.
    """
    mics, frames = look.shape[1], matrix.shape[1] // look.shape[1]
    is_blocked = np.diag([1 <= frame <= blocked for frame in range(frames)])
    matrix = matrix + np.kron(is_blocked, _BLOCKING * power * outer(look))
    target = np.pad(look, ((0, 0), (0, (frames - 1) * mics)))
    weights = np.linalg.solve(matrix, target[..., None])[..., 0]
    return np.asarray(weights / np.vecdot(target, weights)[:, None])
