"""Which stages are wanted, whether they can run, and how they are put together."""

from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

from firbeam.core.aliases import Floats
from firbeam.core.audio.channels import counted
from firbeam.core.bank import check_bank, gaps_deg, look_deg
from firbeam.core.beamformer import Beamformer
from firbeam.core.errors import InputError
from firbeam.runtime.stages.adaptive import AdaptiveBeams
from firbeam.runtime.stages.choice import Choice
from firbeam.runtime.stages.dereverb import Dereverb
from firbeam.runtime.stages.echo import TAIL_MS, Echo
from firbeam.runtime.stages.frame import HOP_S, Stage, frame_stft, speech_bins
from firbeam.runtime.stages.post_filter import NoiseEstimator, PostFilter

MOST_DB = 60

_MEMORY_S = (0.5, 600)
_TAIL_MS = (16, 1000)
_MOST_PLAYBACK = 2
_MOST_NUMBERS = 2**23  # beams × bins × mics²; adapting holds about 100 bytes for each


class StageSettings(NamedTuple):
    memory_s: float | None  # of the adaptive beam, if there is one
    dereverb: bool
    follow: bool
    depth_db: float | None  # of the post-filter, if there is one
    echo: int  # how many playback channels there are
    echo_tail_ms: float | None

    @property
    def names(self) -> list[str]:
        """In the order of the chain."""
        wanted = {
            Echo.name: bool(self.echo),
            Dereverb.name: self.dereverb,
            AdaptiveBeams.name: self.memory_s is not None,
            Choice.name: self.follow,
            PostFilter.name: self.depth_db is not None,
        }
        return [name for name, is_wanted in wanted.items() if is_wanted]

    def check(self, designs: Sequence[Beamformer]) -> None:
        memory_s, dereverb, follow, depth_db, *_ = self
        self._check_echo()
        if depth_db is not None and not 0 <= depth_db <= MOST_DB:
            raise InputError(
                f"The post-filter cannot turn noise down by {depth_db:g} dB. Give 0 to {MOST_DB}."
            )
        if memory_s is not None and not _MEMORY_S[0] <= memory_s <= _MEMORY_S[1]:
            raise InputError(
                f"The beam cannot adapt over {memory_s:g} s. Give {_MEMORY_S[0]} to {_MEMORY_S[1]}."
            )
        if follow and len(designs) == 1:
            raise InputError(
                "Following needs several beams to choose from, and there is one. Make a folder of "
                "them with `firbeam design SPEC --steer 0:360:45 -o FOLDER`, and give that."
            )
        mics, rate_hz = designs[0].mics, designs[0].sample_rate_hz
        if set(self.names) - {Echo.name, Dereverb.name}:
            check_bank(designs)
            if mics == 1:
                raise InputError(
                    "One mic cannot tell directions apart. Use a design for two or more."
                )
        if follow and not len(gaps_deg(designs[0], designs)):
            raise InputError(
                f"All {len(designs)} beams look at {look_deg(designs[0]):g}°, so there is nothing "
                "to follow. Give beams that look in different directions."
            )
        learning = len(designs) if memory_s is not None else dereverb
        if learning * HOP_S * rate_hz * mics**2 > _MOST_NUMBERS:
            raise InputError(
                f"{counted(learning, 'beam')} of {mics} mics at {rate_hz} Hz would take too much "
                "memory to adapt or dereverberate. Use fewer, or design for a lower rate."
            )

    def built(
        self,
        designs: Sequence[Beamformer],
        running: Sequence[Beamformer],
        hz: Floats,
        bank: Sequence[Beamformer],
    ) -> list[Stage]:
        """`running` are the `designs` at the stream's rate, and `hz` are the frame's bins.

        When following, the designs are the `bank` and then any beams above it.
        """
        memory_s, dereverb, follow, depth_db, *_ = self
        stages: list[Stage] = []
        if self.echo:
            tail_ms = self.echo_tail_ms or TAIL_MS
            stages.append(Echo(designs[0].mics, int(self.echo), running[0].sample_rate_hz, tail_ms))
        if follow:
            stages.append(Choice(designs, bank, hz, frame_stft(running[0].sample_rate_hz).hop))
        if memory_s is not None:
            stages.append(AdaptiveBeams(designs, running, hz, bank, memory_s, dereverb))
        elif dereverb:
            stages.append(Dereverb(len(hz), designs[0].mics))
        if depth_db is not None:
            fixed = zip(designs, running, strict=True) if memory_s is None else ()
            estimators = [NoiseEstimator(*pair, hz, bank) for pair in fixed]
            speech, channels = speech_bins(designs[0], hz), 1 if follow else len(designs)
            stages.append(PostFilter(estimators, hz, speech, channels, depth_db))
        return stages

    def _check_echo(self) -> None:
        if not isinstance(self.echo, Integral) or not 0 <= self.echo <= _MOST_PLAYBACK:
            raise InputError(
                f"The echo of {self.echo!r} playback channels cannot be cancelled. Give 1 or 2, "
                "and mix any more down to the loudspeakers that play them."
            )
        if (tail_ms := self.echo_tail_ms) is None:
            return
        if not self.echo:
            raise InputError(
                "The echo's tail is given, but no playback to cancel. Turn echo cancelling on, or "
                "leave the tail out."
            )
        if not _TAIL_MS[0] <= tail_ms <= _TAIL_MS[1]:
            raise InputError(
                f"The echo's tail cannot be {tail_ms:g} ms. Give {_TAIL_MS[0]} to {_TAIL_MS[1]}."
            )
