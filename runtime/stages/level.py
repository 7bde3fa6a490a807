"""The stage that brings speech to a steady level: an automatic gain control, and a limiter."""

import math
from collections import deque
from typing import Self

import numpy as np

from firbeam.core.dsp.covariance import TINY
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.stages.frame import HOP_S, Frame, Stage, frame_stft
from firbeam.runtime.stages.limiter import Limiter
from firbeam.runtime.stages.speech import Speech

AGC_DB = -23.0  # so that its peaks just fit

_PEAKS_DB = 22.0  # those of speech are seldom further over its level
_CEILING_DB = -1.0  # which leaves room for the peaks that resampling adds
_MOST_GAIN_DB = 40.0  # up or down
_RISE, _FALL = 0.3, 0.5  # the share of the way to its goal that the gain goes in a hop
_LOUD_WORD_DB = 6.0  # a vowel may be so much over the level of its sentence

_WINDOW_HOPS = round(1.5 / HOP_S)  # a few words: a longer window is slow after a loud talker
_LAST_TURN_HOPS = 6  # what the level before a pause weighs against the speech after it
_GAP_S = 0.2  # shorter gaps count as speech
_MOST_CLICK = 10.0  # a click counts as no more than 10 dB over the speech

_NOISE_UNDER_DB = 30.0  # a pause is raised no further than to this much under the speech
_NOISE_HOPS = 10
_EASE_DB = 30 * HOP_S  # in a hop of a pause


class Level(Stage):
    """All channels get one gain, which suits the loudest, so their balance is kept."""

    name, place, changes_frame = "agc", "after", False

    def __init__(self, speech: Speech, level_db: float, channels: int, rate_hz: int) -> None:
        self._speech, self._wanted_db = speech, level_db
        ceiling = 10 ** (min(level_db + _PEAKS_DB, _CEILING_DB) / 20)
        self._limiter, self._meter = Limiter(channels, rate_hz, ceiling), _SpeechMeter()
        self.delay_samples = self._limiter.delay_samples
        self._hop = np.zeros((channels, frame_stft(rate_hz).hop))
        self.reset()

    def reset(self) -> None:
        self._limiter.reset()
        self._meter.reset()
        self.steering: Samples | None = None  # a side chain's output, for the frames to come
        self._filled, self._gain_db = 0, 0.0
        self._noise = 0.0  # the power in pauses

    def finish(self, out: Samples) -> None:
        steering = out
        if self.steering is not None:
            steering, self.steering = self.steering[: len(out)], self.steering[len(out) :]
        self._hop[:, self._filled : self._filled + len(out)] = steering.T
        self._filled += len(out)
        self._limiter.apply(out, steering)

    def update(self, frame: Frame) -> None:
        speech, power, self._filled = self._speech, self._hop_power(), 0
        self._meter.update(power, speech, frame.time_s)
        is_heard = speech.is_speech and frame.time_s - speech.heard_s < _GAP_S
        if speech.is_speech or speech.is_on_trial:
            change_db = self._speech_gain_db() - self._gain_db
            may_rise = is_heard or (speech.is_on_trial and speech.is_held)
            self._gain_db += change_db * (_FALL if change_db < 0 else _RISE * may_rise)
        else:
            self._noise += (min(power, 1) - self._noise) / _NOISE_HOPS
            change_db = self._pause_gain_db() - self._gain_db
            is_urgent = change_db < 0 and frame.is_echo.any()  # the device has begun to answer
            self._gain_db += change_db * _FALL if is_urgent else _within(change_db, _EASE_DB)
        self._limiter.gain = 10 ** (self._gain_db / 20)

    def take_over(self, old: Self) -> None:
        """Go on with another's gain."""
        self._gain_db, self._noise = old._gain_db, old._noise
        self._limiter.gain = old._limiter.gain
        self._meter.take_over(old._meter)

    def _speech_gain_db(self) -> float:
        """A sound that is still on trial can lower it, but not raise it."""
        level_db = self._meter.level_db
        level_db = self._wanted_db if level_db is None else level_db
        level_db = max(level_db, self._meter.on_trial_db() - _LOUD_WORD_DB)
        return _within(self._wanted_db - level_db, _MOST_GAIN_DB)

    def _pause_gain_db(self) -> float:
        """The present gain, or less if the noise would be heard, but no less than 0 dB for that."""
        quiet_db = self._wanted_db - _NOISE_UNDER_DB - _db(self._noise)
        return max(min(self._gain_db, quiet_db), min(self._speech_gain_db(), 0))

    def _hop_power(self) -> float:
        """That of the loudest channel, without its DC."""
        hop, frames = self._hop, self._hop.shape[1]
        powers = np.vecdot(hop, hop) / frames - (hop.sum(axis=1) / frames) ** 2
        return max(float(powers.max()), 0.0)


class _SpeechMeter:
    """The mean power of the latest speech. A sound counts only once it has proved to be speech."""

    def __init__(self) -> None:
        self._powers: deque[float] = deque(maxlen=_WINDOW_HOPS)  # since the last pause
        self._on_trial: deque[float] = deque(maxlen=_WINDOW_HOPS)
        self.reset()

    def reset(self) -> None:
        self._powers.clear()
        self._on_trial.clear()
        self.level_db: float | None = None
        self._last_turn_db: float | None = None
        self._heard_s = 0.0

    def update(self, power: float, speech: Speech, now_s: float) -> None:
        if self.level_db is not None and not speech.is_held:
            power = min(power, _MOST_CLICK * 10 ** (self.level_db / 10))
        if speech.is_on_trial or (speech.is_speech and now_s - speech.heard_s < _GAP_S):
            self._on_trial.append(power)
        if speech.is_speech and speech.heard_s != self._heard_s:
            self._heard_s = speech.heard_s
            self._accept()
        elif not speech.is_on_trial and now_s - speech.heard_s >= _GAP_S:
            self._on_trial.clear()
        if not speech.is_speech:  # the next to speak may be someone else
            self._powers.clear()
            self._last_turn_db = self.level_db

    def on_trial_db(self) -> float:
        return _db(sum(self._on_trial) / max(len(self._on_trial), 1))

    def take_over(self, old: Self) -> None:
        self._powers.extend(old._powers)
        self.level_db, self._last_turn_db = old.level_db, old._last_turn_db

    def _accept(self) -> None:
        self._powers.extend(self._on_trial)
        self._on_trial.clear()
        if not (hops := len(self._powers)):
            return
        self.level_db = _db(sum(self._powers) / hops)
        if self._last_turn_db is not None:
            share = _LAST_TURN_HOPS / (_LAST_TURN_HOPS + hops) * (1 - hops / _WINDOW_HOPS)
            self.level_db += share * _within(self._last_turn_db - self.level_db, _LOUD_WORD_DB)


def _db(power: float) -> float:
    return 10 * math.log10(power + TINY)


def _within(value: float, most: float) -> float:
    return min(max(value, -most), most)
