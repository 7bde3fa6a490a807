"""The signal path that files, pipes, live audio and simulations share.

    channels → rate → echo → dereverb → beams, fixed or adaptive → choice → post-filter → gain

The source picks the channels as it reads them. The rate and the gain are folded into the taps.
The stages vary in time, and share one frame of spectra: see `stages/frame.py`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from firbeam.core import Beamformer, InputError
from firbeam.core.audio.files import checked_rate
from firbeam.core.audio.pcm import silence_non_finite
from firbeam.core.dsp.decibels import from_db
from firbeam.core.threads import one_blas_thread
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.device_rate import at_rate
from firbeam.runtime.processor import Processor, as_beams, checked_block, unchecked
from firbeam.runtime.stages.adaptive import MEMORY_S
from firbeam.runtime.stages.choice import Choice
from firbeam.runtime.stages.echo import Echo
from firbeam.runtime.stages.frame import frame_hz
from firbeam.runtime.stages.loop import StageLoop
from firbeam.runtime.stages.overhead import overhead_beams
from firbeam.runtime.stages.settings import MOST_DB, StageSettings
from firbeam.runtime.track import Switch

POST_FILTER_DB = 10.0


class Options(TypedDict, total=False):
    """The keywords of `Chain` that every source of audio offers, and passes on."""

    adapt: bool
    adapt_s: float | None
    dereverb: bool
    follow: bool
    post_filter: bool
    post_filter_db: float | None
    gain_db: float


class Chain:
    """Beams, and the stages that may come with them, for blocks of any length.

    With no options it is the exact linear filter, as `Processor` is.

    Parameters
    ----------
    beamformer
        One design, or a list of them for the same mics.
    adapt
        Go on learning the talker's real response and the noise, within the spec's WNG floor.
    adapt_s
        How long it remembers, 3 s by default. Giving this turns it on.
    dereverb
        Take out late reverberation.
    echo
        Cancel what the device plays, from this many playback channels: 1 or 2. It adds no delay.
    echo_tail_ms
        The length of the echo that is modelled, after its bulk delay: 250 ms by default.
    follow
        Give one channel: the beam that points at whoever is speaking.
    post_filter
        Turn down, in each frame and bin, what does not come from the talker.
    post_filter_db
        The most that it turns down, 10 dB by default. Giving this turns it on.
    gain_db
        The gain of the output.
    sample_rate_hz
        The rate of the blocks, if it is not the design's. The taps are interpolated to it.
    align
        Give all beams the same whole samples of delay. Every stage but `echo` does.

    Attributes
    ----------
    channels
        How many the output has.
    echo
        How many the playback has, or 0.
    delays_ms
        The delay of each stage in use, by name. Of those that share a frame, the first has it all.
    delay_samples
        Their sum, at the rate of the blocks.

    Examples
    --------
    >>> from firbeam.design import baseline, preset
    >>> chain = firbeam.Chain(baseline(preset("speech"), "delay-and-sum"), post_filter=True)
    >>> chain.process(np.zeros((100, 7))).shape
    (100,)
    >>> chain.delays_ms
    {'beams': 1.9375, 'post-filter': 32.0}
    """

    def __init__(
        self,
        beamformer: Beamformer | Sequence[Beamformer],
        *,
        adapt: bool = False,
        adapt_s: float | None = None,
        dereverb: bool = False,
        echo: int = 0,
        echo_tail_ms: float | None = None,
        follow: bool = False,
        post_filter: bool = False,
        post_filter_db: float | None = None,
        gain_db: float = 0.0,
        sample_rate_hz: int | None = None,
        align: bool = False,
    ) -> None:
        designs = as_beams(beamformer)
        depth_db = POST_FILTER_DB if post_filter and post_filter_db is None else post_filter_db
        memory_s = MEMORY_S if adapt and adapt_s is None else adapt_s
        wanted = StageSettings(memory_s, dereverb, follow, depth_db, echo, echo_tail_ms)
        wanted.check(designs)
        if not abs(gain_db) <= MOST_DB:
            raise InputError(f"The gain cannot be {gain_db:g} dB. Give -{MOST_DB} to {MOST_DB}.")
        self.sample_rate_hz = rate_hz = checked_rate(sample_rate_hz or designs[0].sample_rate_hz)
        self.mics, self.channels = designs[0].mics, 1 if follow else len(designs)
        self.echo = int(echo)
        self._column = 0 if follow or isinstance(beamformer, Beamformer) else slice(None)

        bank = designs if follow else ()
        designs = (*designs, *overhead_beams(bank))
        beams = [at_rate(design, rate_hz) for design in designs]
        if align or set(wanted.names) - {Echo.name}:
            beams = _aligned(beams)
        if gain_db:
            beams = [replace(beam, taps=beam.taps * from_db(gain_db)) for beam in beams]
        filters = max(beam.delay_samples for beam in beams)

        self._path: Processor | StageLoop
        self._choice, added = None, 0
        if wanted.names:
            hz = frame_hz(designs[0], rate_hz)
            with one_blas_thread():
                stages = wanted.built(designs, beams, hz, bank)
            self._path = StageLoop(beams, stages, hz, self.channels)
            self._choice = next((each for each in stages if isinstance(each, Choice)), None)
            added = self._path.delay_samples
        else:
            self._path = Processor(beams)

        self.delay_samples = filters + added
        self.memory_samples = max(beam.length for beam in beams) + 2 * added
        beams_ms = 1000 * max(each.delay_samples for each in designs) / designs[0].sample_rate_hz
        self.delays_ms = {"beams": beams_ms}
        if rate_hz != designs[0].sample_rate_hz:
            self.delays_ms = {"rate": 1000 * filters / rate_hz - beams_ms} | self.delays_ms
        self.delays_ms |= dict.fromkeys(wanted.names, 0.0)
        if added:  # the first stage that needs the frame bears its delay for all
            first = next(name for name in wanted.names if name not in (Echo.name, Choice.name))
            self.delays_ms[first] = 1000 * added / rate_hz
        self.delays_ms |= {"gain": 0.0} if gain_db else {}

    @property
    def track(self) -> list[Switch]:
        """When following, a `Switch` at time 0 and one for each change of beam."""
        return self._choice.track if self._choice else []

    @property
    def followed(self) -> Switch | None:
        """When following, the latest `Switch`."""
        return self._choice.latest if self._choice else None

    def process(
        self,
        block: ArrayLike,
        *,
        playback: ArrayLike | None = None,
        side_chain: ArrayLike | None = None,
        side_playback: ArrayLike | None = None,
    ) -> Samples:
        """The output for the next block.

        Parameters
        ----------
        block
            Shape (frames, mics). The stages take a NaN or an infinity as silence.
        playback
            With `echo`, what the device played meanwhile: shape (frames, echo), or (frames,).
        side_chain
            The block's shape. The stages decide on this, and then do the same to the block.
            So one part of a mix can be traced through what is done to the whole mix.
        side_playback
            The side chain's playback, if it is not the block's. A block loses only the echo of its
            own `playback`, so give zeros for that to trace a part that holds no echo.

        Returns
        -------
        Shape (frames,) for one beamformer or when following, and else (frames, beams).
        """
        if not self.echo and (playback is not None or side_playback is not None):
            raise InputError("This chain takes no playback. Make it with echo=1, or 2 for stereo.")
        if side_chain is None and side_playback is not None:
            raise InputError("side_playback belongs to a side_chain. Give both, or neither.")
        if isinstance(self._path, Processor):
            return self._path.process(block)[:, self._column]
        audio, steering = self._joined(block, playback), None
        if side_chain is not None:
            _check_frames("side_chain", checked_block(np.asarray(side_chain), self.mics), audio)
            steering = self._joined(
                side_chain, playback if side_playback is None else side_playback
            )
        is_single = np.asarray(block).dtype == np.float32
        out = np.empty((len(audio), self.channels), np.float32 if is_single else float)
        for start in range(0, len(audio), self._path.capacity):
            part = slice(start, start + self._path.capacity)
            out[part] = self._path.advance(
                audio[part], None if steering is None else steering[part]
            )
        return out[:, self._column]

    def reset(self) -> None:
        """Forget all audio so far, and all that the stages have learned from it."""
        self._path.reset()

    def _joined(self, block: ArrayLike, playback: ArrayLike | None) -> Samples:
        """Both in float32, with silence for any NaN, which the stages would remember for ever."""
        audio = checked_block(np.asarray(block), self.mics)
        if self.echo:
            played = _checked_playback(playback, self.echo)
            _check_frames("The playback", played, audio)
            audio = np.hstack([audio, played])
        with np.errstate(over="ignore"):
            audio = audio.astype(np.float32, order="C")
        silence_non_finite(audio)
        return audio


def inner_step(chain: Chain) -> tuple[Callable[[Samples], Samples], int]:
    """A step that allocates no audio, for callers that vouch for finite float32, and its capacity.

    Its block holds the mics and then any playback. Its result has shape (frames, channels), and
    lasts until the next call.
    """
    path = chain._path
    return unchecked(path) if isinstance(path, Processor) else (path.advance, path.capacity)


def echo_problem(chain: Chain) -> str | None:
    """Why the audio so far has had no echo cancelled, and the fix. Any thread may ask."""
    path = chain._path
    return path.echo.problem if isinstance(path, StageLoop) and path.echo else None


def take_over(new: Chain, old: Chain) -> None:
    """Start a fresh chain on another's clock, and on the beam that it follows."""
    if isinstance(new._path, StageLoop) and isinstance(old._path, StageLoop):
        new._path.samples = old._path.samples
        if new._choice and old._choice:
            new._choice.take_over(old._choice, old._path.frame.time_s)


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


def _check_frames(name: str, audio: Samples, block: Samples) -> None:
    if len(audio) != len(block):
        raise InputError(
            f"{name} has {len(audio)} frames for a block of {len(block)}. Make them equal."
        )


def _aligned(beams: Sequence[Beamformer]) -> list[Beamformer]:
    """The beams, delayed where needed to have the same whole samples of delay."""
    own = [math.floor(beam.delay_samples) for beam in beams]
    lates = [max(0, *own) - each for each in own]
    return [
        replace(b, taps=np.pad(b.taps, ((0, 0), (late, 0))), delay_samples=b.delay_samples + late)
        for b, late in zip(beams, lates, strict=True)
    ]
