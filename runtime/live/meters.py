"""Levels of the mics and beams, and what they say about the mics' health."""

import numpy as np

from firbeam.core.audio.channels import mics_named
from firbeam.core.audio.pcm import Block, silence_non_finite
from firbeam.core.audio.playback import InputMonitor
from firbeam.core.dsp.clipping import MOST_CLIPPED, clipped_share
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import warn
from firbeam.core.mic_array import Array
from firbeam.runtime.live.ring import Reader, Ring
from firbeam.runtime.live.sound_cards import Route

_SHOWN_S = 0.1
_JUDGED_S = 1.0


class Meters:
    """Reads a ring, away from the audio thread. Mics count from 1."""

    def __init__(self, ring: Ring, route: Route, array: Array) -> None:
        self._ring, self._reader, self._rate_hz = ring, Reader(ring), route.sample_rate_hz
        self._mic_channels = mics = route.mic_channels
        self._unjudged: list[Block] = []
        self._energy, self._frames = np.zeros(ring.mics.shape[1] + ring.beams.shape[1]), 0
        self._power = self._energy.copy()
        taken, channels = mics + route.playback_channels, route.input_channels
        unused = sorted(set(range(1, channels + 1)) - set(taken))
        self._taken, self._device_order = len(taken), np.argsort([*taken, *unused])
        playback = route.playback_channels if ring.mics.shape[1] > len(mics) else None
        self.monitor = InputMonitor(
            channels, self._rate_hz, array, mics, playback, is_continuous=True
        )
        self.clipping_mics: set[int] = set()
        self.loud_samples = 0  # of the beams, beyond full scale

    @property
    def levels_db(self) -> tuple[float, ...]:
        """RMS of each mic, playback channel and beam: lately, or after `finish` over the run."""
        return tuple((to_db(self._power) / 2).tolist())

    @property
    def silent_mics(self) -> set[int]:
        silent = (each.channels for each in self.monitor.findings if each.kind == "silent")
        return {self._mic_channels.index(number) + 1 for each in silent for number in each}

    def update(self) -> None:
        shown_frames = round(_SHOWN_S * self._rate_hz)
        for _ in range(self._reader.waiting_frames // shown_frames):
            self._measure(*self._reader.read(shown_frames))
            if len(self._unjudged) * _SHOWN_S >= _JUDGED_S:
                self._judge_clipping()

    def finish(self) -> None:
        self.update()
        self._measure(*self._reader.read())
        if len(self._unjudged) * _SHOWN_S >= _JUDGED_S / 4:
            self._judge_clipping()
        self.monitor.finish()
        self._power = self._energy / max(self._frames, 1)

    def _measure(self, mics: Block, beams: Block) -> None:
        if len(mics):
            both = np.hstack([mics, beams], dtype=float)
            energy = np.einsum("fc,fc->c", both, both)
            self._power = energy / len(both)
            self._energy, self._frames = self._energy + energy, self._frames + len(both)
            self.loud_samples += int(np.count_nonzero(np.abs(beams) > 1))
            self._unjudged.append(mics[:, : len(self._mic_channels)])
            self.monitor.add(self._every_channel(mics))

    def _judge_clipping(self) -> None:
        """Warn once about each mic."""
        mics, self._unjudged = np.concatenate(self._unjudged), []
        is_clipping = clipped_share(mics) > MOST_CLIPPED
        if new := sorted(set((np.flatnonzero(is_clipping) + 1).tolist()) - self.clipping_mics):
            self.clipping_mics.update(new)
            subject = mics_named([self._mic_channels[mic - 1] for mic in new], self._mic_channels)
            warn(f"{subject} {'are' if new[1:] else 'is'} clipping. Lower the input gain.")

    def _every_channel(self, mics: Block) -> Block:
        """The frames that were just read, as the device gave them."""
        end, ring = self._reader.position, self._ring
        unused = ring.unused.take(np.arange(end - len(mics), end), axis=0, mode="wrap")
        silence_non_finite(unused)
        return np.hstack([mics[:, : self._taken], unused])[:, self._device_order]
