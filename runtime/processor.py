"""Run beamformers on audio, one block after another."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from firbeam.core import Beamformer, InputError
from firbeam.core.aliases import Floats
from firbeam.runtime.convolution.choice import quickest
from firbeam.runtime.convolution.methods import Samples, Step
from firbeam.runtime.native.library import LANES
from firbeam.runtime.native.structs import aligned_bytes

_MAX_PLANS = 256

_State: TypeAlias = tuple[Floats, int | slice, Samples]


class _Plan(NamedTuple):
    """Views into the buffers, for blocks of one length."""

    new: Samples
    padding: Samples | None
    convolve: Step
    result: Samples
    history: Samples
    latest: Samples


class Processor:
    """Filters and sums blocks of any length, as if they were one long signal.

    Parameters
    ----------
    beamformer
        One design gives blocks of shape (frames,), and a list of them gives (frames, beams).

    Examples
    --------
    >>> processor = firbeam.Processor(firbeam.Beamformer.load("speech.json"))
    >>> processor.process(np.zeros((64, 7))).shape
    (64,)
    """

    def __init__(self, beamformer: Beamformer | Sequence[Beamformer]) -> None:
        beams = as_beams(beamformer)
        length = max(beam.length for beam in beams)
        self._taps = np.stack([np.pad(b.taps, ((0, 0), (0, length - b.length))) for b in beams])
        self._mics = beams[0].mics
        self._columns: int | slice = 0 if isinstance(beamformer, Beamformer) else slice(None)
        self._prepare(np.float32)

    def process(self, block: ArrayLike, *, out: Samples | None = None) -> Samples:
        """The beam for the next block, shape (frames, mics).

        float32 is processed as float32, and anything else as float64. Given `out` and float32, no
        array is allocated.
        """
        audio = np.asarray(block)
        if audio.dtype is not self._dtype or audio.ndim != 2 or audio.shape[1] != self._mics:
            audio = self._adopt(audio)
        frames = len(audio)
        if out is not None and len(out) != frames:
            raise InputError(f"out has {len(out)} frames for a block of {frames}. Make them equal.")
        if frames <= self._capacity:
            if out is None:
                return self._advance(audio).copy()
            out[...] = self._advance(audio)
            return out
        if out is None:
            out = np.empty((frames, len(self._taps)), self._dtype)[:, self._columns]
        for start in range(0, frames, self._capacity):
            part = slice(start, start + self._capacity)
            out[part] = self._advance(audio[part])
        return out

    def reset(self) -> None:
        """Forget all audio so far."""
        self._audio.fill(0)

    def _advance(self, audio: Samples) -> Samples:
        """Take in up to `capacity` frames. The result lasts until the next call."""
        plan = self._plans.get(len(audio)) or self._plan(len(audio))
        new, padding, convolve, result, history, latest = plan
        new[...] = audio
        if padding is not None:
            padding.fill(0)  # a NaN left here by an earlier block would survive times zero
        convolve()
        history[...] = latest
        return result

    def _plan(self, frames: int) -> _Plan:
        if len(self._plans) == _MAX_PLANS:
            self._plans.clear()
        audio, history = self._audio, self._history
        convolution = next(each for each in self._convolutions if frames <= each.capacity)
        unused = history - convolution.history
        convolve, reach = convolution.plan(audio[unused:], max(frames, 1))
        reach += unused
        self._plans[frames] = _Plan(
            new=audio[history : history + frames],
            padding=audio[history + frames : reach] if reach > history + frames else None,
            convolve=convolve,
            result=convolution.beams[:frames, self._columns],
            # Flat, because NumPy then moves overlapping frames without a temporary copy.
            history=audio[:history].ravel(),
            latest=audio[frames : frames + history].ravel(),
        )
        return self._plans[frames]

    def _prepare(self, dtype: DTypeLike) -> None:
        self._convolutions = quickest(self._taps.astype(dtype))
        self._dtype, self._capacity = np.dtype(dtype), self._convolutions[-1].capacity
        self._history = max(each.history for each in self._convolutions)
        # A method for short blocks may reach up to twice as far as its block.
        frames = self._history + sum(each.capacity for each in self._convolutions) + LANES
        memory = aligned_bytes(frames * self._mics * self._dtype.itemsize)
        self._audio = memory.view(dtype).reshape(-1, self._mics)
        self._plans: dict[int, _Plan] = {}

    def _adopt(self, audio: Samples) -> Samples:
        """Check a block that differs from the last in kind, and switch precision to suit it."""
        audio = checked_block(audio, self._mics)
        if (dtype := np.float32 if audio.dtype == np.float32 else np.float64) != self._dtype:
            self._go_on_from(self._heard(), dtype)
        return audio

    def _heard(self) -> Samples:
        """The frames that the filters still need."""
        return self._audio[self._history + 1 - self._taps.shape[2] : self._history]

    def _go_on_from(self, heard: Samples, dtype: DTypeLike) -> None:
        self._prepare(dtype)
        self._heard()[...] = heard

    def __getstate__(self) -> _State:
        """Pointers and views cannot be copied or pickled, so they are made anew."""
        return self._taps, self._columns, self._heard()

    def __setstate__(self, state: _State) -> None:
        self._taps, self._columns, heard = state
        self._mics = heard.shape[1]
        self._go_on_from(heard, heard.dtype)


def checked_block(audio: Samples, mics: int) -> Samples:
    """Real numbers of shape (frames, mics)."""
    if audio.ndim == 1 and mics == 1:
        audio = audio[:, None]
    if audio.dtype.kind not in "iuf":
        raise InputError(f"The block holds {audio.dtype.name} values. Give real numbers.")
    if audio.ndim != 2 or audio.shape[1] != mics:
        turned = audio.ndim == 2 and len(audio) == mics
        raise InputError(
            f"The block has shape {audio.shape}, and this design takes (frames, {mics}). "
            + ("Transpose it." if turned else "Give one column for each mic.")
        )
    return audio


def as_beams(beamformer: Beamformer | Sequence[Beamformer]) -> tuple[Beamformer, ...]:
    """One or more designs, checked to run side by side on the same mics."""
    beams = tuple(beamformer) if isinstance(beamformer, Sequence) else (beamformer,)
    if not beams or not all(isinstance(beam, Beamformer) for beam in beams):
        raise InputError("Give a Beamformer or a list of them. Beamformer.load reads a file.")
    first = beams[0]
    for number, beam in enumerate(beams[1:], 2):
        if (beam.mics, beam.sample_rate_hz) != (first.mics, first.sample_rate_hz):
            raise InputError(
                f"Beam {number} is for {beam.mics} mics at {beam.sample_rate_hz} Hz, but beam 1 is "
                f"for {first.mics} at {first.sample_rate_hz} Hz. Use one array and one rate."
            )
    return beams
