"""What Python may give as audio: files, or arrays that are then read just as files are."""

import os
from collections.abc import Iterable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firbeam.core.audio.channels import MAX_CHANNELS
from firbeam.core.audio.decoders import AudioArray, Source
from firbeam.core.audio.files import Paths, checked_rate
from firbeam.core.errors import InputError, warn

_Rated: TypeAlias = tuple[ArrayLike, float]  # as `read_audio` returns it
Audio: TypeAlias = Paths | ArrayLike | _Rated | Iterable[Source | ArrayLike | _Rated]

_PCM_TYPES = "u1", "i2", "i4"  # those of a WAV file
_LOUDEST = 100  # 40 dB over full scale: these were integers once


def as_sources(audio: Audio, sample_rate_hz: float | None, role: str) -> list[Source]:
    """What `open_audio` takes, from a path, an array, an (array, rate) pair, or a list of those.

    `sample_rate_hz` is for arrays that bring none. Messages call each array by its `role`.
    """
    if _is_one(audio) or not isinstance(audio, Iterable):
        return [_source(audio, sample_rate_hz, f"the {role} array")]
    if not (listed := list(audio)):
        raise InputError(f"No audio was given for the {role}. Give a file or an array.")
    if len(listed) == 1 or (len(listed) > MAX_CHANNELS and not _is_path(listed[0])):
        whole = listed[0] if len(listed) == 1 else listed  # the second is a list of frames
        return [_source(whole, sample_rate_hz, f"the {role} array")]
    return [_source(each, sample_rate_hz, f"{role} array {n}") for n, each in enumerate(listed, 1)]


def holds_arrays(audio: object) -> bool:
    """Whether `as_sources` would find samples in it."""
    return hasattr(audio, "__array__") or (
        isinstance(audio, list | tuple) and any(map(holds_arrays, audio))
    )


def are_same(first: Source, second: Source) -> bool:
    if isinstance(first, AudioArray) and isinstance(second, AudioArray):
        return first.samples.__array_interface__ == second.samples.__array_interface__
    if isinstance(first, AudioArray) or isinstance(second, AudioArray):
        return False
    return os.path.realpath(first) == os.path.realpath(second)


def _is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def _is_one(given: object) -> bool:
    is_listed = isinstance(given, list | tuple) and any(isinstance(x, Real) for x in given[:2])
    return is_listed or _is_path(given) or hasattr(given, "__array__") or isinstance(given, bytes)


def _source(given: Any, sample_rate_hz: float | None, name: str) -> Source:
    if isinstance(given, str | os.PathLike | AudioArray):
        return given
    match given:  # scipy.io.wavfile gives the rate first
        case (samples, Real() as rate_hz) | (Real() as rate_hz, samples) if np.iterable(samples):
            given, sample_rate_hz = samples, float(rate_hz)
    frames = _frames(given, name)
    if sample_rate_hz is None:
        raise InputError(
            f"The rate of {name} is not known. Give sample_rate_hz, or the pair (audio, rate)."
        )
    return AudioArray(name, frames, checked_rate(sample_rate_hz))


def _frames(given: Any, name: str) -> NDArray[Any]:
    """A view of shape (frames, channels), so that a long recording is never copied."""
    try:
        samples = np.asarray(given)
    except (ValueError, TypeError, RuntimeError) as error:  # ragged, or a tensor on a GPU
        raise InputError(f"Cannot read {name}: {error}. Give a NumPy array.") from None
    if not samples.ndim:
        raise InputError(f"Cannot use {given!r:.40} as audio. Give a file's path, or an array.")
    if samples.ndim > 2 or not samples.size:
        raise InputError(f"The shape of {name} is {samples.shape}. Give (frames, channels).")
    samples = samples.reshape(len(samples), -1)
    if samples.shape[1] > min(len(samples), MAX_CHANNELS):
        fix = "Transpose it" if len(samples) <= MAX_CHANNELS else f"Give at most {MAX_CHANNELS}"
        raise InputError(
            f"The shape of {name} is {samples.shape}, which means {samples.shape[1]} channels. "
            f"{fix}: audio is (frames, channels)."
        )
    _check_scale(samples, name)
    return samples


def _check_scale(samples: NDArray[Any], name: str) -> None:
    if samples.dtype.kind != "f":
        if samples.dtype.str[1:] not in _PCM_TYPES:
            raise InputError(
                f"Found {samples.dtype.name} values in {name}, which have no full scale. Give "
                "floats from -1 to 1, or PCM as int16, int32 or uint8."
            )
    elif _LOUDEST < (peak := float(np.fmax.reduce(samples, axis=None))) <= 2**31:
        warn(
            f"The samples of {name} reach {peak:.0f}, but full scale is 1, so its levels will be "
            "wrong. If it was 16-bit PCM, divide it by 32768."
        )
