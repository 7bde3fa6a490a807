"""What a simulated room gives: scores, and audio to compare by ear."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from firbeam.core.aliases import FilePath, Floats
from firbeam.core.beamformer import Beamformer
from firbeam.core.brief import brief
from firbeam.core.dsp.decibels import from_db
from firbeam.core.files.output import check_output, make_folder, together
from firbeam.runtime import Switch, write_audio
from firbeam.simulations.rooms.scene import Scene
from firbeam.simulations.rooms.scores import Score

AUDIO_FILES = ("mix.wav", "before.wav", "after.wav", "beam.wav")
_PEAK = 0.9


@dataclass(frozen=True, eq=False)
class RoomResult:
    """A beamformer in a scene. The signals share one level, to be compared by ear.

    Attributes
    ----------
    beamformer
        The design. Of a bank, the one beam that would suit the target best.
    scene
        With its gaps filled in.
    reference_mic
        The one nearest the middle, counted from 1.
    measured_rt60_s
        Of the simulated room, if it has walls.
    scores
        By name: "one mic", "design" with all its stages, and the rivals.
    mix
        What the mics hear, shape (frames, mics). A loudspeaker's playback is one more channel.
    after, beam
        The output, shape (frames,), and with a post-filter the output without it.
    track
        When following, each `Switch`.
    stages
        The names of those that "design" includes.

    Examples
    --------
    >>> speech = firbeam.Beamformer.load("speech.json")
    >>> result = firbeam.simulate_room(speech, firbeam.Scene(rt60_s=0))
    >>> list(result.scores)
    ['one mic', 'design', 'delay-and-sum', 'superdirective']
    """

    beamformer: Beamformer
    scene: Scene
    reference_mic: int
    measured_rt60_s: float | None
    scores: Mapping[str, Score]
    mix: Floats
    after: Floats
    beam: Floats | None = None
    track: tuple[Switch, ...] = ()
    stages: tuple[str, ...] = ()

    __repr__ = brief

    @property
    def before(self) -> Floats:
        """The reference mic."""
        return self.mix[:, self.reference_mic - 1]

    @property
    def signals(self) -> dict[str, Floats]:
        """By the name of their file."""
        pairs = zip(AUDIO_FILES, (self.mix, self.before, self.after, self.beam), strict=True)
        return {name: audio for name, audio in pairs if audio is not None}

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON. The design's own score is at the top as well."""
        return asdict(self.scores["design"]) | {
            "scores": {name: asdict(score) for name, score in self.scores.items()},
            "reference_mic": self.reference_mic,
            "measured_rt60_s": self.measured_rt60_s,
            "scene": self.scene.model_dump(mode="json"),
            "track": [switch._asdict() for switch in self.track],
        }

    def save(self, folder: FilePath) -> None:
        """Write the `signals`, as float at the design's rate."""
        files = {make_folder(folder) / name: audio for name, audio in self.signals.items()}
        for path in files:
            check_output(path, self.scene.files)
        with together():
            for path, audio in files.items():
                write_audio(path, audio, self.beamformer.sample_rate_hz)


def at_one_level(results: Sequence[RoomResult]) -> list[RoomResult]:
    """Scale all the audio alike, so that the loudest just avoids clipping."""
    scale = _PEAK / max(np.abs(audio).max() for each in results for audio in each.signals.values())

    def scaled(result: RoomResult) -> RoomResult:
        beam = None if result.beam is None else result.beam * scale
        return replace(result, mix=result.mix * scale, after=result.after * scale, beam=beam)

    return [scaled(each) for each in results]


def at_one_loudness(results: Sequence[RoomResult]) -> list[RoomResult]:
    """Make the outputs as loud as the first mic, by ITU-R BS.1770, since louder seems better."""
    import pyloudnorm

    loudness = pyloudnorm.Meter(results[0].beamformer.sample_rate_hz).integrated_loudness

    def matched(audio: Floats) -> Floats:
        return audio * from_db(loudness(results[0].before) - loudness(audio))

    def of(result: RoomResult) -> RoomResult:
        beam = None if result.beam is None else matched(result.beam)
        return replace(result, mix=results[0].mix, after=matched(result.after), beam=beam)

    return at_one_level([of(result) for result in results])
