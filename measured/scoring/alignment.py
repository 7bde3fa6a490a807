"""Line up two signals of one take, though a recorder lost audio or two clocks drift apart.

One lag is found for the take as a whole. Short windows then confirm it in turn, or move it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from firbeam.core.aliases import Floats, Range
from firbeam.core.dsp.correlation import cross_correlation, peak_lag
from firbeam.core.dsp.stft import FRAME_S
from firbeam.core.dsp.windows import hann
from firbeam.core.errors import InputError, warn
from firbeam.measured.scoring.tracks import LEAST_S, Signal

_HEAD_S = 60  # the most of a signal that is correlated at once
_EXCERPT_S, _EXCERPTS = 4, 3  # sought everywhere if the heads do not match; too short to drift
_WINDOW_S = 1.0  # they overlap by half
_REACHES_S = (0.1, 2.0)  # the second is searched only if the first holds no peak
_FADE = 400  # samples
_NEIGHBOURS = 200  # lags, over which a peak's surroundings are measured
_SHARP = 6.5  # a peak's contrast; unrelated voices reach 5.6
_FAINT = 3.3  # enough contrast to confirm a lag that is expected
_HIGH = 20  # standard deviations of all lags, for a blunt peak; unrelated voices reach 13
_LEAST_MATCHED = 3  # windows, and a third of all: these make up for half that height
_SAME_S = 0.001  # lags this close count as one
_STEADY_S = 0.004  # a smaller change is not followed: a talker who leans makes as much
_LEAD = 2  # of a new peak over the old, which a reflection or another source seldom has
_PAUSE = 0.1  # of a signal's mean power
_LOST_WINDOWS = 8  # in a row, with sound in both signals and no match


class Stretch(NamedTuple):
    """From `start` in the first signal, the second is `lag` samples behind."""

    start: int
    lag: int


@dataclass(frozen=True)
class Alignment:
    """The stretches in order, and a span in which the signals did not match, if there is one."""

    stretches: Sequence[Stretch]
    sample_rate_hz: int
    unmatched_s: Range | None = None

    @property
    def delay_ms(self) -> float:
        """At the start."""
        return 1000 * self.stretches[0].lag / self.sample_rate_hz

    def shared(self, first: Signal, second: Signal) -> tuple[Floats, Floats]:
        """What both hold, sample for sample. They may be at another rate than was aligned."""
        scale = first.sample_rate_hz / self.sample_rate_hz
        starts, lags = np.rint(scale * np.transpose(self.stretches)).astype(int)
        early, late, used = [], [], 0
        for start, stop, lag in zip(starts, [*starts[1:], len(first.samples)], lags, strict=True):
            start = max(start, used - lag)
            stop = max(start, min(stop, len(second.samples) - lag))
            early.append(first.samples[start:stop])
            late.append(second.samples[start + lag : (used := stop + lag)])
        return (early[0], late[0]) if len(early) == 1 else (np.hstack(early), np.hstack(late))

    def warn_if_unsteady(self, first: str, second: str) -> None:
        times_s, lags_s = np.transpose(self.stretches) / self.sample_rate_hz
        if len(lags_s) > 1:
            warn(
                f"The delay of {second} behind {first} changes, first at {times_s[1]:.1f} s, and "
                f"by {1000 * np.ptp(lags_s):.0f} ms in all: a recorder lost audio, or two clocks "
                "drift. The scores follow it."
            )
        if self.unmatched_s:
            start_s, end_s = self.unmatched_s
            warn(
                f"Could not match {second} with {first} from {start_s:.0f} to {end_s:.0f} s. If "
                "audio was lost or edited there, the scores are too low: score each part alone."
            )


def align(first: Signal, second: Signal) -> Alignment:
    rate_hz, early, late = first.sample_rate_hz, first.samples, second.samples
    lag = _overall_lag(early, late, rate_hz)
    if lag is None or min(len(early), len(late) - lag) - max(-lag, 0) < LEAST_S * rate_hz / 2:
        raise InputError(
            f"{second.name} and {first.name} do not hold the same sound. Give files from one take."
        )
    windows = list(_followed(early, late, lag, rate_hz))
    matched = [Stretch(start, found) for start, found in windows if found is not None]
    stretches = [Stretch(0, lag)]
    if matched and np.ptp([each.lag for each in matched]) > _STEADY_S * rate_hz:
        changes = (pair for pair in pairwise(matched) if pair[0].lag != pair[1].lag)
        stretches = [Stretch(0, matched[0].lag)]
        stretches += sorted(_change(early, late, *pair, rate_hz) for pair in changes)
    return Alignment(stretches, rate_hz, _unmatched_s(windows, rate_hz))


def _correlation(early: Floats, late: Floats, size: int) -> Floats:
    """Its magnitude on a circle of `size` lags, in its own standard deviations."""
    cross = fft.rfft(late, size) * fft.rfft(early, size).conj()
    # Partly whitened: a voice's pitch then gives no false peaks, and empty bands add no noise.
    scale = np.abs(cross) + np.median(np.abs(cross))
    if not scale.all():
        return np.zeros(size)
    correlation = np.abs(cross_correlation(cross / scale, size))
    return np.asarray(correlation / np.sqrt(np.mean(correlation**2)))


def _faded(audio: Floats) -> Floats:
    """A cut is a click, and whitened, any two clicks would match."""
    faded, ramp = audio.astype(float), hann(2 * _FADE)[: min(_FADE, len(audio))]
    faded[: len(ramp)] *= ramp
    faded[::-1][: len(ramp)] *= ramp
    return faded


def _contrast(heights: Floats) -> Floats:
    """In the deviations of the lags nearby, which rise too where two voices only sound alike."""
    nearby = np.sqrt(np.pi / 2) * uniform_filter1d(heights, _NEIGHBOURS, mode="wrap")
    return np.asarray(heights / np.maximum(nearby, 1))


def _peak(early: Floats, late: Floats) -> tuple[int, float, float]:
    """The lag of the best match, its height and its contrast."""
    size = fft.next_fast_len(2 * max(len(early), len(late)), real=True)
    heights = _correlation(_faded(early), _faded(late), size)
    lag = round(float(peak_lag(heights)[0]))
    return lag, heights[lag], _contrast(heights)[lag]


def _overall_lag(early: Floats, late: Floats, rate_hz: int) -> int | None:
    head = _HEAD_S * rate_hz
    lag, height, contrast = _peak(early[:head], late[:head])
    if contrast >= _SHARP or height >= _HIGH:
        return lag
    if height >= _HIGH / 2:
        matched = [found == lag for _, found in _followed(early[:head], late, lag, rate_hz)]
        if sum(matched) >= max(_LEAST_MATCHED, len(matched) / 3):
            return lag
    if len(early) <= len(late):
        return _lag_of_excerpt(early, late, rate_hz)
    back = _lag_of_excerpt(late, early, rate_hz)
    return None if back is None else -back


def _lag_of_excerpt(short: Floats, long: Floats, rate_hz: int) -> int | None:
    """Seek the loudest excerpts of one signal all through the other."""
    length = _EXCERPT_S * rate_hz
    starts = range(0, len(short), length)
    for start in sorted(starts, key=lambda at: -np.linalg.norm(short[at:][:length]))[:_EXCERPTS]:
        found = []
        for at in range(0, len(long), length):
            lag, _, contrast = _peak(short[start:][:length], long[at:][: 2 * length])
            if contrast >= _SHARP:
                found.append(lag + at - start)
        if found:
            return min(found, key=abs)  # a clip that was played in a loop matches many times
    return None


def _followed(
    early: Floats, late: Floats, lag: int, rate_hz: int
) -> Iterator[tuple[int, int | None]]:
    """The start of each window with sound in both signals, and its lag if they match there."""
    length = round(_WINDOW_S * rate_hz)
    early_pause, late_pause = (_PAUSE * length * (x @ x) / len(x) for x in (early, late))
    for start in range(0, len(early) - length // 2, length // 2):
        window, partner = _span(early, start, length), _span(late, start + lag, length)
        if window @ window < early_pause:
            continue
        if (found := _lag_near(window, late, start + lag, rate_hz)) is not None:
            lag += found
            yield start, lag
        elif partner @ partner >= late_pause:
            yield start, None


def _lag_near(window: Floats, late: Floats, expected: int, rate_hz: int) -> int | None:
    """How much later than expected the window is found: 0 unless it has clearly moved."""
    same = round(_SAME_S * rate_hz)
    for reach in (round(each * rate_hz) for each in _REACHES_S):
        around = _span(late, expected - reach, len(window) + 2 * reach)
        heights = _correlation(window, around, fft.next_fast_len(len(around), real=True))
        contrast, old = _contrast(heights), slice(reach - same, reach + same + 1)
        new = int(heights[: 2 * reach + 1].argmax())
        if contrast[new] >= _SHARP and heights[new] >= _LEAD * heights[old].max():
            return new - reach
        if contrast[old].max() >= _FAINT:
            return 0
    return None


def _change(early: Floats, late: Floats, old: Stretch, new: Stretch, rate_hz: int) -> Stretch:
    """Between two windows, the place before which the old lag fits best, and then the new."""
    frame = round(FRAME_S * rate_hz)
    count = (new.start + round(_WINDOW_S * rate_hz) - old.start) // frame

    def frames(audio: Floats, start: int) -> Floats:
        """Differenced, to whiten them, and of unit norm."""
        each = np.diff(_span(audio, start, count * frame + 1)).reshape(count, frame)
        return np.asarray(each / (np.linalg.norm(each, axis=1, keepdims=True) + 1e-20))

    def fit(start: int, lag: int) -> Floats:
        return np.asarray(np.abs(np.vecdot(frames(early, start), frames(late, start + lag))))

    lost = max(old.lag - new.lag, 0)  # so much of the first signal fits neither
    lead = np.cumsum(fit(old.start, old.lag) - fit(old.start + lost, new.lag))
    return Stretch(old.start + frame * int(lead.argmax() + 1), new.lag)


def _unmatched_s(windows: Sequence[tuple[int, int | None]], rate_hz: int) -> Range | None:
    """The longest run of windows with no match, if it is too long for chance."""
    runs = (list(run) for lag, run in groupby(windows, key=lambda each: each[1]) if lag is None)
    if len(longest := max(runs, key=len, default=[])) < _LOST_WINDOWS:
        return None
    return longest[0][0] / rate_hz, longest[-1][0] / rate_hz + _WINDOW_S


def _span(audio: Floats, start: int, length: int) -> Floats:
    """Faded in and out, and with silence beyond the signal's ends."""
    inside = audio[max(start, 0) : max(start + length, 0)]
    before = min(max(-start, 0), length)
    return np.pad(_faded(inside), (before, length - before - len(inside)))
