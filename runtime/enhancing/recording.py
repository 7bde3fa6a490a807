"""One recording: it is read once to judge its channels, and again to enhance the good ones."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from firbeam.core import Array, InputError
from firbeam.core.aliases import FilePath
from firbeam.core.audio.channel_faults import ChannelStatistics
from firbeam.core.audio.channels import Channels, parse_channels
from firbeam.core.audio.decoders import AudioArray, Source, is_pipe
from firbeam.core.audio.encoders import encode
from firbeam.core.audio.files import checked_rate, mic_channels, open_audio
from firbeam.core.audio.pcm import Block, Encoding
from firbeam.core.audio.sources import Audio, as_sources
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import warn
from firbeam.core.files.output import make_folder, writing
from firbeam.core.threads import one_blas_thread
from firbeam.core.workers import Progress
from firbeam.runtime.enhancing.selection import LEAST_MICS, Selection, select, unrotated

LEAST_S = 1.0

_CEILING = 0.99  # of full scale, which even 8-bit samples can hold
_COPY_BYTES = 2**20


@dataclass(frozen=True)
class Settings:
    """All that decides an output, beside its recording."""

    array: Array | None = None
    look_deg: float | None = None
    channels: Channels | None = None
    output_rate_hz: int | None = None
    encoding: str = "f32"

    def __post_init__(self) -> None:
        self._check_aim()
        Encoding.named(self.encoding)
        if self.output_rate_hz is not None:
            checked_rate(self.output_rate_hz)
        mics = self.array.mics if self.array else None
        if self.channels is not None:
            mics = len(parse_channels(self.channels, mics=mics, owner="array"))
        if mics is not None and mics < LEAST_MICS:
            raise InputError(f"A beam needs {LEAST_MICS} mics or more. Give more than one.")

    def _check_aim(self) -> None:
        if not isinstance(self.array, Array | None):
            raise InputError(
                f"Cannot use {self.array!r:.40} as an array. Give a firbeam.Array, such as "
                "Array.preset(name) or Array.load(path)."
            )
        if self.look_deg is None:
            return
        if not math.isfinite(self.look_deg):
            raise InputError(f"The look direction is {self.look_deg}. Give a number of degrees.")
        if not (self.array and self.array.is_placed):
            raise InputError("--look-deg needs the mics' positions. Give --array too, or neither.")


class Survey(NamedTuple):
    """What the first reading showed."""

    seconds: float
    sample_rate_hz: int  # of the output
    selection: Selection


def enhance(
    audio: Audio,
    sample_rate_hz: int | None = None,
    *,
    array: Array | None = None,
    look_deg: float | None = None,
    channels: Channels | None = None,
) -> Block:
    """The main talker of a recording, with less noise and reverberation. It needs no geometry.

    Dead, noisy and duplicated channels are left out, with a warning.

    Parameters
    ----------
    audio : array_like of shape (frames, channels), or path, or a list with one for each mic
        A second or more, from two mics or more.
    sample_rate_hz : int, optional
        The rate of an array, and of the result. A file is converted to it, and by default keeps
        its own.
    array : Array, optional
        The mics' positions. A preset also says which of its board's channels are mics.
    look_deg : float, optional
        Which talker to keep, of several. It needs `array`.
    channels : str or list of int, optional
        The mics' channels, counting from 1.

    Returns
    -------
    ndarray of float32, shape (frames,)
        In step with the input, and within full scale, which is 1.

    Examples
    --------
    >>> mics, rate_hz = firbeam.read_audio("mix.wav")
    >>> firbeam.enhance(mics, rate_hz).shape == (len(mics),)
    True
    """
    sources = as_sources(audio, sample_rate_hz, "audio")
    settings = Settings(array, look_deg, channels, sample_rate_hz)
    with one_blas_thread():
        survey = _survey(sources, settings)
        speech = np.concatenate(list(_speech(sources, settings, survey)))
    speech *= _gain_within_full_scale(_peak(speech))
    return speech


def enhance_to_file(
    files: Sequence[FilePath], output: Path, settings: Settings, progress: Progress | None = None
) -> tuple[Survey, float]:
    """Write what `enhance` returns, in bounded memory. Also gives the gain in dB that it took."""
    survey, peak, frames = _survey(files, settings), 0.0, 0
    # The gain is known only at the end. The system's scratch folder may be held in memory.
    with writing(output), tempfile.TemporaryFile(dir=make_folder(output.parent)) as scratch:
        for block in _speech(files, settings, survey):
            scratch.write(block.tobytes())
            peak, frames = max(peak, _peak(block)), frames + len(block)
            if progress:
                progress(frames, round(survey.seconds * survey.sample_rate_hz))
        gain = _gain_within_full_scale(peak)
        scratch.seek(0)
        with encode(output, 1, survey.sample_rate_hz, settings.encoding) as write:
            while data := scratch.read(_COPY_BYTES):
                write(np.frombuffer(data, np.float32) * gain)
    return survey, float(to_db(gain))


def _survey(sources: Sequence[Source], settings: Settings) -> Survey:
    check_rereadable(sources)
    array, channels = settings.array, settings.channels
    with open_audio(sources, None, None, None) as audio:
        if audio.channels < LEAST_MICS:
            raise InputError(
                f"Found one channel in {audio.name}, and a beam needs {LEAST_MICS} mics or more. "
                "Give all the channels, or a file for each: NAME.CH1.wav, NAME.CH2.wav and so on."
            )
        mics = mic_channels(audio, channels, array, owner="array")
        statistics, frames = ChannelStatistics(audio.channels, audio.sample_rate_hz), 0
        for block in audio.blocks:
            statistics.add(block)
            frames += len(block)
    if (seconds := frames / audio.sample_rate_hz) < LEAST_S:
        raise InputError(
            f"Found only {math.floor(100 * seconds) / 100:g} s in {audio.name}, too little to tell "
            f"the talker from the noise. Give {LEAST_S:g} s or more."
        )
    if array and channels is None:
        mics = unrotated(statistics, mics, array)
    selection = select(audio.name, statistics, mics, are_known=bool(array or channels is not None))
    return Survey(seconds, int(settings.output_rate_hz or audio.sample_rate_hz), selection)


def _speech(sources: Sequence[Source], settings: Settings, survey: Survey) -> Iterator[Block]:
    from firbeam.runtime.enhancing.enhancer import Aim, enhanced  # SciPy would slow every start

    mics, used, rate_hz = survey.selection.mics, survey.selection.used, survey.sample_rate_hz
    aim = None
    if settings.array and settings.array.is_placed:
        aim = Aim(settings.array, settings.look_deg, [mics.index(number) for number in used])
    with open_audio(sources, used, rate_hz, None) as audio:
        yield from enhanced(audio.blocks, rate_hz, aim, used)


def check_rereadable(sources: Sequence[Source]) -> None:
    for path in sources:
        if not isinstance(path, AudioArray) and is_pipe(path):
            raise InputError(f"{path} is a pipe, and enhancing reads twice. Save it to a file.")


def _peak(audio: Block) -> float:
    return float(np.abs(audio).max(initial=0))


def _gain_within_full_scale(peak: float) -> np.float32:
    """One gain for the whole output, since a limiter would distort it."""
    if peak > _CEILING:
        warn(f"Turned the output down by {to_db(peak / _CEILING):.2g} dB, so that it cannot clip.")
    return np.float32(_CEILING / max(peak, _CEILING))
