"""The channels that `score` compares. Each is read on its own, when it is needed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats
from firbeam.core.audio.channels import Channels, counted, named, recorded_channels
from firbeam.core.audio.decoders import Source
from firbeam.core.audio.files import open_audio, resampled
from firbeam.core.audio.sources import are_same
from firbeam.core.errors import InputError, warn, without_warnings

MAX_SCORED_S = 600
LEAST_S = 1.0
_SILENT = 1e-7  # of full scale, peak to peak


@dataclass(frozen=True, eq=False)
class Signal:
    name: str
    samples: Floats  # held as float32
    sample_rate_hz: int


@dataclass(frozen=True)
class Track:
    """One channel of a file or array, or of several side by side. It counts from 1."""

    name: str
    sources: list[Source]
    channel: int
    sample_rate_hz: int

    def read(self, rate_hz: int) -> Signal:
        most, count = MAX_SCORED_S * rate_hz, 0
        samples: NDArray[Any] = np.empty(most, np.float32)  # what is not filled takes no memory
        with open_audio(self.sources, [self.channel], None, None) as audio:
            for block in resampled(audio, rate_hz).blocks:
                samples[count : count + len(block)] = block[: most - count, 0]
                if (count := count + len(block)) > most:
                    warn(f"Scoring only the first {MAX_SCORED_S} s of {audio.name}.")
                    break
        samples = samples[:count]
        if count < LEAST_S * rate_hz:
            raise InputError(f"{audio.name} is too short to score. Give {LEAST_S:g} s or more.")
        if np.ptp(samples) < _SILENT:
            raise InputError(f"{self.name} is silent. Check that it is the right file and channel.")
        samples -= samples.mean(dtype=float)
        return Signal(self.name, samples, rate_hz)


def tracks_of(sources: list[Source]) -> list[Track]:
    if Path(str(sources[0])).suffix.lower() == ".json":
        raise InputError(f"{sources[0]} is a design. Score what `firbeam process` makes with it.")
    with open_audio(sources, None, None, None) as audio:
        numbers = range(1, audio.channels + 1)
        names = [audio.name + f", channel {n}" * (audio.channels > 1) for n in numbers]
        return [Track(names[n - 1], sources, n, audio.sample_rate_hz) for n in numbers]


def chosen_tracks(
    recording: list[Source],
    channels: Channels | None,
    mic: int | None,
    reference: Source | None,
    reference_channel: int | None,
) -> tuple[Track, Track | None]:
    """The mic to compare with, and the clean speech. That may be a channel beside the mics."""
    with open_audio(recording, None, None, None) as audio:
        name, mics = audio.name, recorded_channels(audio.name, audio.channels, channels)
    clean = None
    if reference is not None:
        is_beside = len(recording) == 1 and are_same(reference, recording[0])
        stated = mics if is_beside and channels is not None else []
        clean = _reference(reference, reference_channel, stated)
        if is_beside:
            mics = [each for each in mics if each != clean.channel] or mics
    elif reference_channel is not None:
        raise InputError("--reference-channel picks a channel of --reference. Give that file too.")
    mic = mics[(len(mics) - 1) // 2] if mic is None else mic
    return _numbered(tracks_of(recording), mic, name, "mic", "--mic"), clean


def _reference(source: Source, channel: int | None, mics: list[int]) -> Track:
    tracks = tracks_of([source])
    if channel is None and len(tracks) > 1 and not _is_mono(source):
        others = [each.channel for each in tracks if each.channel not in mics]
        raise InputError(
            f"Found {len(tracks)} channels in the reference {source}. Which holds the clean "
            "speech? Give --reference-channel N."
            + (f" Besides the mics it has {named(others).lower()}." if mics and others else "")
        )
    channel = 1 if channel is None else channel
    if channel in mics:
        warn(
            f"The reference, channel {channel}, is one of the mics, so its noise counts as speech "
            "and a beam will seem to hurt. Correct --reference-channel or --channels."
        )
    return _numbered(tracks, channel, str(source), "channel", "--reference-channel")


def _is_mono(source: Source) -> bool:
    """Whether all its channels are copies of one, as an editor may save a mono clip."""
    with without_warnings(), open_audio(source, None, None, None) as audio:
        return all((block == block[:, :1]).all() for block in audio.blocks)


def _numbered(tracks: list[Track], number: int, name: str, noun: str, option: str) -> Track:
    if number not in range(1, len(tracks) + 1):
        raise InputError(
            f"Found {counted(len(tracks), 'channel')} in {name}, so there is no {noun} {number}. "
            f"Correct {option}."
        )
    return tracks[int(number) - 1]
