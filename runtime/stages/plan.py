"""How the beams and the stages fit together, for NumPy and C alike."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from firbeam.core.aliases import Floats
from firbeam.core.beamformer import Beamformer
from firbeam.core.dsp.stft import Stft
from firbeam.runtime.stages.beams import FixedBeams
from firbeam.runtime.stages.frame import Stage, frame_stft

_PLACES = ("before", "beam", "after")


class Plan(NamedTuple):
    """The beams are the exact FIR filters, unless a stage changes the mics or forms the beams.

    Then they are formed in the frame. Either way the mics are delayed as the filters are, so that
    each decision meets the sound that it was made on.
    """

    beams: Sequence[Beamformer]  # at the stream's rate
    stages: Sequence[Stage]  # in the order in which they run
    listed: Sequence[Stage]  # those that were asked for, in the order in which users see them
    hz: Floats
    channels: int
    playback: int

    @classmethod
    def of(
        cls,
        beams: Sequence[Beamformer],
        stages: Sequence[Stage],
        hz: Floats,
        channels: int,
        playback: int = 0,
    ) -> Self:
        needs_beams = _changed(stages) - {"after"} == {"before"}
        added = [FixedBeams(beams, hz, channels)] if needs_beams else []
        ordered = sorted([*stages, *added], key=lambda stage: _PLACES.index(stage.place))
        return cls(beams, ordered, stages, hz, channels, playback)

    @property
    def rate_hz(self) -> int:
        return self.beams[0].sample_rate_hz

    @property
    def stft(self) -> Stft:
        return frame_stft(self.rate_hz)

    @property
    def has_filters(self) -> bool:
        return _changed(self.stages) <= {"after"}

    @property
    def mic_delay(self) -> int:
        return max(math.floor(self.beams[0].delay_samples), 0)

    @property
    def frame_delay(self) -> int:
        """The samples that the output is late by, if it comes from the frame."""
        return 2 * self.stft.hop if _changed(self.stages) else 0


def _changed(stages: Sequence[Stage]) -> set[str]:
    return {stage.place for stage in stages if stage.changes_frame}
