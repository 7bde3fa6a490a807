"""The stage that brings speech to a steady level: an automatic gain control, and a limiter."""

from typing import NamedTuple, Self

import numpy as np

from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.stages.frame import HOP_S, Frame, Stage, frame_stft
from firbeam.runtime.stages.limiter import Limiter, LimiterTables
from firbeam.runtime.stages.meter import LOUD_WORD_DB, Meter, is_heard, limited, power_db
from firbeam.runtime.stages.speech import Speech

AGC_DB = -23.0  # so that its peaks just fit

_PEAKS_DB = 22.0  # those of speech are seldom further over its level
_CEILING_DB = -1.0  # which leaves room for the peaks that resampling adds
_MOST_GAIN_DB = 40.0  # up or down
_RISE, _FALL = 0.3, 0.5  # the share of the way to its goal that the gain goes in a hop

_NOISE_UNDER_DB = 30.0  # a pause is raised no further than to this much under the speech
_NOISE_HOPS = 10
_EASE_DB_S = 30.0  # in a pause


class LevelTables(NamedTuple):
    wanted_db: float
    limiter: LimiterTables


class Level(Stage):
    """All channels get one gain, which suits the loudest, so their balance is kept."""

    name, place, changes_frame = "agc", "after", False
    c_name = "level"
    tables: LevelTables

    def __init__(self, speech: Speech, level_db: float, channels: int, rate_hz: int) -> None:
        ceiling = 10 ** (min(level_db + _PEAKS_DB, _CEILING_DB) / 20)
        self.tables = LevelTables(level_db, LimiterTables.of(rate_hz, ceiling))
        self._speech, self._limiter = speech, Limiter(self.tables.limiter, channels)
        self.delay_samples = self._limiter.delay_samples
        self._hop = np.zeros((frame_stft(rate_hz).hop, channels))
        self.operations = 8 * self._hop.size
        self.reset()

    def reset(self) -> None:
        self._limiter.reset()
        self._meter = Meter()
        self.steering: Samples | None = None  # a side chain's output, for the frames to come
        self._filled, self._gain_db = 0, 0.0
        self._noise = 0.0  # the power in pauses

    def finish(self, out: Samples) -> None:
        steering = out
        if self.steering is not None:
            steering, self.steering = self.steering[: len(out)], self.steering[len(out) :]
        self._hop[self._filled : self._filled + len(out)] = steering
        self._filled += len(out)
        self._limiter.apply(out, steering)

    def update(self, frame: Frame) -> None:
        power, self._filled = float(self._hop.var(axis=0).max()), 0
        self._meter.update(power, self._speech, frame.time_s)
        if self._speech.is_speech or self._speech.is_on_trial:
            self._gain_db += self._step_in_speech_db(frame)
        else:
            self._noise += (min(power, 1) - self._noise) / _NOISE_HOPS
            self._gain_db += self._step_in_pause_db(frame)
        self._limiter.gain = 10 ** (self._gain_db / 20)

    def take_over(self, old: Self) -> None:
        """Go on with another's gain."""
        self._gain_db, self._noise = old._gain_db, old._noise
        self._limiter.gain = old._limiter.gain
        self._meter.take_over(old._meter)

    def _step_in_speech_db(self, frame: Frame) -> float:
        speech, change_db = self._speech, self._speech_gain_db() - self._gain_db
        may_rise = is_heard(speech, frame.time_s) or (speech.is_on_trial and speech.is_held)
        return change_db * (_FALL if change_db < 0 else _RISE * may_rise)

    def _step_in_pause_db(self, frame: Frame) -> float:
        change_db = self._pause_gain_db() - self._gain_db
        is_urgent = change_db < 0 and frame.is_echo.any()  # the device has begun to answer
        return _FALL * change_db if is_urgent else limited(change_db, _EASE_DB_S * HOP_S)

    def _speech_gain_db(self) -> float:
        """A sound that is still on trial can lower it, but not raise it."""
        wanted_db, level_db = self.tables.wanted_db, self._meter.level_db
        level_db = wanted_db if level_db is None else level_db
        level_db = max(level_db, self._meter.on_trial_db() - LOUD_WORD_DB)
        return limited(wanted_db - level_db, _MOST_GAIN_DB)

    def _pause_gain_db(self) -> float:
        """The present gain, or less if the noise would be heard, but no less than 0 dB for that."""
        quiet_db = self.tables.wanted_db - _NOISE_UNDER_DB - power_db(self._noise)
        return max(min(self._gain_db, quiet_db), min(self._speech_gain_db(), 0))
