"""The stage that passes one beam of a bank, and crossfades when the talker changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.bank import look_deg
from firbeam.core.beamformer import Beamformer
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.stages.following import Follower
from firbeam.runtime.stages.frame import Frame, Stage
from firbeam.runtime.track import Switch

_FADE_HOPS = 2


class _Held(NamedTuple):
    look_deg: float
    beam: int = 0  # it wins if it looks just there, since others may do so at another height


@dataclass
class _Lock:
    """Any thread may replace `held`. Chains that take over from each other share one of these."""

    held: _Held | None = None


class Choice(Stage):
    """`beam` is the one that is heard, from 0. The track names only those of the `bank`."""

    name, place, changes_frame = "choice", "before", False

    def __init__(
        self, designs: Sequence[Beamformer], bank: Sequence[Beamformer], hz: Floats, hop: int
    ) -> None:
        self._follower = Follower(designs, bank, hz)
        self._looks_deg = [look_deg(design) for design in bank]
        fall = np.cos(np.linspace(0, np.pi / 2, _FADE_HOPS * hop + 1)[1:]) ** 2
        self._fall = fall.astype(np.float32)
        self._out, self._change = np.zeros((2, hop), np.float32)
        self._lock = _Lock()
        self.reset()

    def reset(self) -> None:
        self._follower.reset()
        self.unlock()
        self.beam = self._previous = self._fading_hops = 0
        self._shares = self._fall[:0]  # of the previous beam, in the frames to come
        self.latest = Switch(0.0, 1, self._looks_deg[0])
        self.track = [self.latest]

    def update(self, frame: Frame) -> None:
        frame.chosen = self.beam
        if frame.time_s > 0:
            self._follower.update(frame.mics[0], frame.is_echo)
        if held := self._lock.held:
            self._follower.hold(self._beam_for(held))
        self._fading_hops = max(self._fading_hops - 1, 0)
        if self._follower.beam != self.beam and not self._fading_hops:
            self.beam, self._previous = self._follower.beam, self.beam
            self._shares, self._fading_hops = self._fall, _FADE_HOPS
            self._log(frame.time_s)

    def mix(self, beams: Samples) -> Samples:
        out = self._out[: len(beams)]
        out[...] = beams[:, self.beam]
        if len(self._shares):  # a fade is whole hops, so it never ends within these frames
            change = np.subtract(beams[:, self._previous], out, self._change[: len(out)])
            change *= self._shares[: len(out)]
            out += change
            self._shares = self._shares[len(out) :]
        return out[:, None]

    def lock(self, look_deg: float | None) -> None:
        """From the next hop on, hold the present beam or the nearest to an azimuth."""
        if look_deg is not None:
            self._lock.held = _Held(look_deg)
        elif not self._lock.held:
            beam = self.beam
            self._lock.held = _Held(self._looks_deg[beam % len(self._looks_deg)], beam)

    def unlock(self) -> None:
        self._lock.held = None

    def share_lock(self, other: Self) -> None:
        self._lock = other._lock

    def take_over(self, old: Self, time_s: float) -> None:
        """Go on with another's beam, lock and track."""
        self.beam = old.beam if old.beam < self._follower.beams else old.latest.beam - 1
        self.share_lock(old)
        if held := self._lock.held:
            self.beam = self._beam_for(held)
        self._follower.hold(self.beam)
        self.track, self.latest, old.track = old.track, old.latest, []
        self._log(time_s)

    def _beam_for(self, held: _Held) -> int:
        apart_deg = [abs((each - held.look_deg + 180) % 360 - 180) for each in self._looks_deg]
        if held.beam < self._follower.beams and not apart_deg[held.beam % len(apart_deg)]:
            return held.beam
        return apart_deg.index(min(apart_deg))

    def _log(self, time_s: float) -> None:
        index, time_s = self.beam % len(self._looks_deg), max(time_s, 0.0)
        if (switch := Switch(time_s, index + 1, self._looks_deg[index]))[1:] != self.latest[1:]:
            self.latest = switch
            self.track.append(switch)
