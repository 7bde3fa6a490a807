"""Decide where the echo starts, and say why when there is none to be found."""

import math
from typing import Literal

from firbeam.core.aliases import Floats
from firbeam.core.dsp.echo.lags import ERRORS, MICS, MOST_HOPS, LagFinder
from firbeam.core.dsp.echo.playback import LEAST_REACH

Fault = Literal["silent", "unrelated", "late"]

_LEAST_LEAD, _MOST_LEAD = 0.2, 0.4  # hops before the first arrival, for nearer mics and for ringing
_EARLIEST, _LATEST = 0.1, 1.5  # hops into the paths, between which their peak may move
_AHEAD = 1 / 16  # hops by which the echo may seem to come first, for its ringing
_EDGE = 1 / 64  # hops about the start of each partition, where the paths' own noise gathers
_LATE_LOOKS = 8  # with none to the contrary, before the playback is called late
_SILENT = 1e-8  # −80 dBFS
_NEW_SOUND = 100.0  # 20 dB over all that came before, as when music follows a line's hiss
_PAUSE, _PAUSE_HOPS = 1e-4, 15  # 40 dB under that, for longer than a gap between words
_TRIAL_HOPS, _SILENT_HOPS, _UNRELATED_HOPS = 100, 125, 150  # 1.6, 2 and 2.4 s


class EchoSearch:
    """`unexplained` is the share of the errors that the playback predicts at its best lag."""

    def __init__(self, channels: int, hop: int) -> None:
        self._lags, self._hop = LagFinder(channels, hop), hop
        self.is_found, self.unexplained, self.late_samples = False, 0.0, 0.0
        self._level = 0.0  # of the playback's latest new sound
        self._hops = self._played_hops = self._useful_hops = self._late_looks = 0
        self._last_played = -MOST_HOPS - 1

    @property
    def is_new(self) -> bool:
        """Whether a playback may be sounding whose echo there has not yet been time to find."""
        is_on_trial = not self.is_found and self._played_hops < _TRIAL_HOPS
        return is_on_trial and self._hops - self._last_played <= MOST_HOPS

    @property
    def fault(self) -> Fault | None:
        if self._late_looks >= _LATE_LOOKS:
            return "late"
        if self.is_found or 2 * self._useful_hops > self._played_hops:
            return None
        if not self._level:
            return "silent" if self._hops >= _SILENT_HOPS else None
        return "unrelated" if self._played_hops >= _UNRELATED_HOPS else None

    def count(self, playback: Floats, *, is_useful: bool) -> None:
        """Take in every hop, and whether its estimate was of use."""
        level = float(playback.var(axis=1).max())
        self._hops += 1
        if level > max(_SILENT, _NEW_SOUND * self._level):
            self._level, self._played_hops, self._useful_hops = level, 0, 0
        if level > max(_SILENT, _PAUSE * self._level):
            self._last_played = self._hops
            if self._played_hops < _TRIAL_HOPS:
                self._level = max(self._level, level)
        if self._hops - self._last_played <= _PAUSE_HOPS:
            self._played_hops += 1
            self._useful_hops += is_useful

    def new_delay(self, heard: Floats, playback: Floats, delay: float | None) -> int | None:
        """Take in a hop. Return the bulk delay, if there is an echo that `delay` does not suit.

        `heard` is the mean of the mics, and that of the errors. With no `delay`, any echo that is
        left will do.
        """
        self._lags.add(heard, playback)
        if not self._lags.is_scored:
            return None
        left = self._lags.peak(ERRORS)
        if left and delay and abs(math.remainder((left.lag - delay) / self._hop, 1)) < _EDGE:
            left = None
        self.unexplained = left.share if left and left.lag >= 0 else 0.0
        if self.is_found and not left:  # what works is left alone
            self._late_looks = 0
            return None
        if not (echo := self._lags.peak(MICS)):
            return None
        if echo.lag < -_AHEAD * self._hop:
            self._late_looks, self.late_samples = self._late_looks + 1, -echo.lag
            return None
        first_lag = self._lags.first_lag(echo)
        lead = min(max(first_lag / 2, _LEAST_LEAD * self._hop), _MOST_LEAD * self._hop)
        self._late_looks, found = 0, max(math.floor(first_lag - lead + 0.5), 0)
        if self.is_found and left and delay is not None:
            into_paths = (echo.lag - delay) / self._hop
            has_moved = into_paths > _LATEST or (into_paths < _EARLIEST and found < delay - 1)
            has_moved |= delay < LEAST_REACH <= found / 2  # from now on, a drift can be followed
            if not (has_moved and abs(left.lag - echo.lag) < self._hop):
                return None
        self.is_found = True
        return min(found, MOST_HOPS * self._hop)
