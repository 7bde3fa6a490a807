"""A caller's blocks, checked and made fit for the stages."""

import numpy as np
from numpy.typing import ArrayLike

from firbeam.core.errors import InputError
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.processor import checked_block


def joined(block: ArrayLike, playback: ArrayLike | None, mics: int, echo: int) -> Samples:
    """Both side by side, in float32."""
    audio = checked_block(np.asarray(block), mics)
    if echo:
        played = _checked_playback(playback, echo)
        check_frames("The playback", played, audio)
        audio = np.hstack([audio, played])
    if audio.dtype == np.float32:
        return audio
    with np.errstate(over="ignore"):
        return audio.astype(np.float32, order="C")


def _checked_playback(playback: ArrayLike | None, channels: int) -> Samples:
    if playback is None:
        raise InputError(
            "This chain cancels echo, so each block needs its playback. Give playback=, with zeros "
            "while nothing plays."
        )
    given = np.asarray(playback)
    played = given[:, None] if given.ndim == 1 else given
    if played.dtype.kind not in "iuf" or played.shape[1:] != (channels,):
        raise InputError(
            f"The playback holds {given.dtype.name} values in the shape {given.shape}. "
            f"With echo={channels}, give real numbers in the shape (frames, {channels})."
        )
    return played


def check_frames(name: str, audio: Samples, block: Samples) -> None:
    if len(audio) != len(block):
        raise InputError(
            f"{name} has {len(audio)} frames for a block of {len(block)}. Make them equal."
        )
