"""The stage that passes one beam of a bank, and crossfades when the talker changes."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from firbeam.core import Beamformer
from firbeam.core.aliases import Complexes
from firbeam.core.bank import look_deg
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.stages.following import Follower
from firbeam.runtime.stages.spectra import bins_hz, hop_samples
from firbeam.runtime.track import Switch


class Choice:
    """`beam` is the one that is heard, counted from 0. `delay` is that of the beams, in samples."""

    name = "choice"
    delay_samples = 0

    def __init__(self, designs: Sequence[Beamformer], sample_rate_hz: int, delay: int) -> None:
        self._follower = Follower(designs, bins_hz(designs[0], sample_rate_hz))
        self._looks_deg = [look_deg(design) for design in designs]
        self._rate_hz, hop = sample_rate_hz, hop_samples(sample_rate_hz)
        self._frames = -delay  # of the input that has come out of the beams
        self.beam = self._previous = 0
        self.latest = Switch(0.0, 1, self._looks_deg[0])
        self.track = [self.latest]

        fall = np.cos(np.linspace(0, np.pi / 2, 2 * hop + 1)[1:]) ** 2
        self._fall = fall.astype(np.float32)
        self._shares = self._fall[:0]  # of the previous beam, in the frames to come
        self._out, self._change = np.zeros((2, hop), np.float32)

    def process(self, audio: Samples, spectra: Complexes | None) -> Samples:
        if self._follower.beam != self.beam and not len(self._shares):
            self.beam, self._previous, self._shares = self._follower.beam, self.beam, self._fall
            self._log()
        out = self._out[: len(audio)]
        out[...] = audio[:, self.beam]
        if len(self._shares):  # a fade is two whole hops, so it never ends within these frames
            change = np.subtract(audio[:, self._previous], out, self._change[: len(out)])
            change *= self._shares[: len(out)]
            out += change
            self._shares = self._shares[len(out) :]
        self._frames += len(audio)
        if spectra is not None and self._frames > 0:
            self._follower.update(spectra)
        return out[:, None]

    def take_over(self, old: Self) -> None:
        """Go on with another's beam, clock and track."""
        self.beam, self._frames, self.latest = old.beam, old._frames, old.latest
        self._follower.hold(old.beam)
        self.track, old.track = old.track, []
        if self._looks_deg[self.beam] != self.latest.look_deg:
            self._log()

    def _log(self) -> None:
        time_s = max(self._frames, 0) / self._rate_hz
        self.latest = Switch(time_s, self.beam + 1, self._looks_deg[self.beam])
        self.track.append(self.latest)
