"""Read recordings as people really save them, and write audio whole or not at all."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

import numpy as np
import soxr
from numpy.typing import ArrayLike

from firbeam.core.aliases import FilePath, Floats
from firbeam.core.audio.channels import (
    MAX_CHANNELS,
    Channels,
    as_option,
    counted,
    named,
    recorded_channels,
)
from firbeam.core.audio.decoders import RATES_HZ, AudioArray, Decoded, Source, decode
from firbeam.core.audio.encoders import encode
from firbeam.core.audio.pcm import Block, Encoding, PcmFormat, silence_non_finite
from firbeam.core.audio.playback import EchoSource, InputMonitor, check_no_mic
from firbeam.core.errors import InputError, notes, warn
from firbeam.core.mic_array import Array

Paths: TypeAlias = FilePath | Iterable[FilePath]

_SEPARATE = "For separate recordings, run this once for each, or give them to `firbeam enhance`."


def read_audio(
    paths: Paths,
    *,
    channels: Channels | None = None,
    sample_rate_hz: int | None = None,
    array: Array | None = None,
) -> tuple[Floats, int]:
    """Read a whole recording.

    Parameters
    ----------
    paths : path or list of paths
        One file, or one for each mic.
    channels : str or list of int, optional
        Those to take, counting from 1.
    sample_rate_hz : int, optional
        A rate to convert to.
    array : Array, optional
        There must then be one channel for each of its mics. Its stream's are taken by default.

    Returns
    -------
    audio : ndarray, shape (frames, channels)
        Full scale is 1.
    sample_rate_hz : int

    Examples
    --------
    >>> audio, rate_hz = firbeam.read_audio("mix.wav", channels="2-4", sample_rate_hz=16000)
    >>> audio.shape[1], rate_hz
    (3, 16000)
    """
    with open_audio(as_paths(paths), channels, sample_rate_hz, array) as audio:
        return np.concatenate(list(audio.blocks), dtype=float), audio.sample_rate_hz


def write_audio(path: FilePath, audio: ArrayLike, sample_rate_hz: int) -> None:
    """Write audio, whole or not at all.

    Parameters
    ----------
    path : path
        It becomes float WAV, or 24-bit FLAC if it is so named.
    audio : array_like, shape (frames,) or (frames, channels)
        Full scale is 1, or the whole range of int16 or int32.
    sample_rate_hz : int

    Examples
    --------
    >>> firbeam.write_audio("silence.wav", np.zeros((800, 2)), 8000)
    """
    samples = np.asarray(audio)
    is_pcm = samples.dtype in (np.int16, np.int32)
    samples = (samples / -np.iinfo(samples.dtype).min if is_pcm else samples).astype(np.float32)
    channels = samples.shape[1] if samples.ndim == 2 else 1
    if samples.ndim not in (1, 2) or not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"The audio has shape {samples.shape}. Give (frames, channels).")
    with encode(path, channels, checked_rate(sample_rate_hz)) as write:
        write(samples)


@contextmanager
def open_audio(
    sources: Source | Sequence[Source],
    channels: Channels | None,
    sample_rate_hz: int | None,
    array: Array | None,
    raw: PcmFormat | None = None,
) -> Iterator[Decoded]:
    """What `read_audio` returns, a block at a time."""
    listed = [sources] if isinstance(sources, str | os.PathLike | AudioArray) else sources
    with ExitStack() as stack:
        files = [_checked(decode(each, raw, stack)) for each in listed]
        audio = files[0] if len(files) == 1 else _side_by_side(files, _kind(listed))
        audio = picked(audio, mic_channels(audio, channels, array))
        yield audio if sample_rate_hz is None else resampled(audio, checked_rate(sample_rate_hz))


def mic_channels(
    audio: Decoded,
    channels: Channels | None,
    array: Array | None,
    playback: Sequence[int] = (),
    owner: str = "design",
) -> list[int]:
    """As `recorded_channels`, with a warning if the file's encoder may have moved them."""
    mics = recorded_channels(audio.name, audio.channels, channels, array, playback, owner)
    is_plain = channels is None or mics == list(range(mics[0], mics[-1] + 1))
    if array and audio.moved_to and is_plain:
        moved, played = ([audio.moved_to[n - 1] for n in each] for each in (mics, playback))
        if moved != mics:
            echo = f" --echo-channels {as_option(played)}" if played != list(playback) else ""
            warn(
                f"Encoders such as ffmpeg store the channels of an Ogg file in surround order, so "
                f"the mics in {audio.name} are probably shuffled. To undo that, give --channels "
                f"{as_option(moved)}{echo}. WAV and FLAC keep the order."
            )
    return mics


def read_start(audio: Decoded, frames: int) -> Floats:
    """At most so many frames. The rest is never decoded, however long it is."""
    blocks, taken = [], 0
    for block in audio.blocks:
        blocks.append(block[: frames - taken])
        if (taken := taken + len(block)) >= frames:
            break
    return np.concatenate(blocks, dtype=float)


def as_paths(paths: Paths) -> list[FilePath]:
    if not (listed := [paths] if isinstance(paths, str | os.PathLike) else list(paths)):
        raise InputError("No audio file was given. Give one, or one for each mic.")
    if not all(isinstance(path, str | os.PathLike) for path in listed):
        raise InputError("Give the path of an audio file, or a list of paths, and not samples.")
    return listed


def checked_rate(sample_rate_hz: float) -> int:
    if sample_rate_hz not in RATES_HZ:
        raise InputError(
            f"Cannot use a sample rate of {sample_rate_hz} Hz. "
            f"Give a whole number from {RATES_HZ[0]} to {RATES_HZ[-1]}."
        )
    return int(sample_rate_hz)


def raw_format(
    encoding: str | None,
    rate_hz: int | None,
    channels: int | None,
    array: Array,
    design_rate_hz: int,
    files: int,
) -> PcmFormat | None:
    """What headerless input holds: by default the array's stream, or else the design's mics."""
    if encoding is None:
        if (rate_hz, channels) != (None, None):
            raise InputError("A raw rate or channel count needs an encoding too, as in --raw s16.")
        return None
    if rate_hz is None:
        rate_hz = array.stream.sample_rate_hz if array.stream else design_rate_hz
    if channels is None:
        channels = 1 if files > 1 else array.stream.channels if array.stream else array.mics
    if channels not in range(1, MAX_CHANNELS + 1):
        raise InputError(f"Cannot read {channels} raw channels. Give 1 to {MAX_CHANNELS}.")
    return PcmFormat(Encoding.named(encoding), int(channels), checked_rate(rate_hz))


def _checked(audio: Decoded) -> Decoded:
    """Refuse a file with no samples, and silence those that would spread through a filter."""

    def blocks() -> Iterator[Block]:
        frames = bad = 0
        for block in audio.blocks:
            frames += len(block)
            bad += 0 if audio.is_finite else silence_non_finite(block)
            yield block
        if not frames:
            raise InputError(
                f"There is no audio in {audio.name}: it is empty. Check what wrote it."
            )
        if bad:
            warn(f"Replaced {counted(bad, 'NaN or infinite sample')} in {audio.name} with silence.")

    return replace(audio, blocks=blocks())


def _kind(sources: Sequence[Source]) -> str:
    return "arrays" if all(isinstance(each, AudioArray) for each in sources) else "files"


def _side_by_side(files: Sequence[Decoded], kind: str) -> Decoded:
    first = files[0]
    for file in files:
        if file.sample_rate_hz != first.sample_rate_hz:
            raise InputError(
                f"{file.name} is at {file.sample_rate_hz} Hz, but {first.name} is at "
                f"{first.sample_rate_hz} Hz. Give files that were recorded together."
                + _if_separate(files)
            )
    _warn_of_shell_order([file.name for file in files])
    channels = sum(file.channels for file in files)
    frames = max(file.frames or 0 for file in files) or None
    name = f"the {len(files)} {kind}"
    moved_to: tuple[int, ...] = ()
    for file in files:
        moved_to += tuple(len(moved_to) + n for n in file.moved_to or range(1, file.channels + 1))
    rate_hz = first.sample_rate_hz
    return Decoded(name, channels, rate_hz, frames, _zip(files), tuple(files), moved_to)


def _if_separate(files: Sequence[Decoded]) -> str:
    """A sentence to add, if these may be several recordings and not the parts of one."""
    return f" {_SEPARATE}" if sum(file.channels > 1 for file in files) > 1 else ""


def _zip(files: Sequence[Decoded]) -> Iterator[Block]:
    """Join the files' blocks, which may differ in length, into blocks of all their channels."""
    held = [np.empty((0, file.channels), np.float32) for file in files]
    while True:
        held = [b if len(b) else next(f.blocks, b) for b, f in zip(held, files, strict=True)]
        lengths = [len(block) for block in held]
        if not any(lengths):
            return
        if not (frames := min(*lengths, 2**13)):
            short, long = files[lengths.index(0)], files[lengths.index(max(lengths))]
            raise InputError(
                f"{short.name} is shorter than {long.name}, so they may not be in step. "
                "Give files that were recorded together, or cut them to one length."
                + _if_separate(files)
            )
        yield np.hstack([block[:frames] for block in held])
        held = [block[frames:] for block in held]


def _warn_of_shell_order(names: list[str]) -> None:
    def by_number(name: str) -> str:  # with no suffix, track comes before track-2
        stem = name.removesuffix(Path(name).suffix)
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), stem).casefold()

    def without_punctuation(name: str) -> str:  # as most locales other than C compare
        return re.sub(r"[\W_]", "", name).casefold()

    slips = [pair for pair in pairwise(names) if by_number(pair[0]) > by_number(pair[1])]
    if slips and any(
        names == sorted(names, key=key) for key in (str, str.casefold, without_punctuation)
    ):
        warn(
            f"{slips[0][0]} comes before {slips[0][1]}, as a shell sorts them, and files are used "
            "in the order given. If that is not the order of the mics, list them one by one."
        )


def monitored(audio: Decoded, channels: Channels | None, array: Array, echo: EchoSource) -> Decoded:
    """The mics and then any playback beside them, with a warning for each fault as they pass."""
    playback = echo.beside_mics(array, audio.channels)
    try:
        mics = mic_channels(audio, channels, array, playback)
    except InputError as error:
        if audio.files and audio.channels > array.mics:
            raise InputError(f"{error} {_SEPARATE}") from None
        raise
    check_no_mic(playback, mics)
    _account_for(audio.files, [*mics, *playback])
    layout = audio.channels, audio.sample_rate_hz, array, mics, playback if echo else None
    monitor = InputMonitor(*layout, is_continuous=False)

    def blocks() -> Iterator[Block]:
        if channels is None and len(mics) < audio.channels:
            played = f", and {named(playback).lower()} as the playback" if playback else ""
            used = f"{named(mics).lower()} of {audio.channels}"
            notes.info("Using %s, as the array has them%s.", used, played)
        for block in audio.blocks:
            monitor.add(block)
            yield block
        monitor.finish()

    return picked(replace(audio, blocks=blocks()), [*mics, *playback])


def _account_for(files: Sequence[Decoded], numbers: Sequence[int]) -> None:
    """Name the files that hold none of these channels. Refuse what is plainly several takes."""
    owners = [index for index, file in enumerate(files) for _ in range(file.channels)]
    used = {owners[number - 1] for number in numbers} if files else set()
    if not (unused := [file.name for index, file in enumerate(files) if index not in used]):
        if hint := _if_separate(files):
            notes.info("Taking the %d files side by side, as one recording.%s", len(files), hint)
        return
    names = ", ".join(unused[:3]) + (f" and {len(unused) - 3} more" if unused[3:] else "")
    cause = "Files are taken side by side, as one recording, and no channel in use is in"
    counts = [file.channels for file in files]
    if len(used) == 1 and (own := counts[min(used)]) > 1 and counts.count(own) > 1:
        raise InputError(f"{cause} {names}. {_SEPARATE}")
    warn(f"{cause} {names}. {_SEPARATE}")


def picked(audio: Decoded, numbers: Sequence[int]) -> Decoded:
    if list(numbers) == list(range(1, audio.channels + 1)):
        return audio
    columns = np.array(numbers) - 1
    blocks = (block.take(columns, axis=1) for block in audio.blocks)
    return replace(audio, channels=len(numbers), blocks=blocks, moved_to=())


def resampled(audio: Decoded, sample_rate_hz: int) -> Decoded:
    """The same audio at another rate, still a block at a time."""
    if sample_rate_hz == audio.sample_rate_hz:
        return audio
    ratio = sample_rate_hz / audio.sample_rate_hz

    def blocks() -> Iterator[Block]:
        resampler = soxr.ResampleStream(audio.sample_rate_hz, sample_rate_hz, audio.channels)
        for block in audio.blocks:
            for part in np.array_split(block, np.ceil(ratio)):  # so that no block grows
                yield resampler.resample_chunk(part)
        yield resampler.resample_chunk(np.empty((0, audio.channels), np.float32), last=True)

    frames = audio.frames and round(audio.frames * ratio)
    return replace(audio, sample_rate_hz=sample_rate_hz, frames=frames, blocks=blocks())
