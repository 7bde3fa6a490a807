"""The signal path that files, pipes, live audio and simulations share.

    channels → rate → echo → dereverb → beams, fixed or adaptive → choice → post-filter → gain → AGC

The source picks the channels as it reads them. The rate and the gain are folded into the taps.
The stages vary in time, and share one frame of spectra: see `stages/frame.py`.
"""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from firbeam.core import Beamformer, InputError
from firbeam.core.audio.files import checked_rate
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.events import Event
from firbeam.runtime.processor import Processor, as_beams, checked_block, unchecked
from firbeam.runtime.stages.adaptive import MEMORY_S
from firbeam.runtime.stages.beams import Beams
from firbeam.runtime.stages.choice import Choice
from firbeam.runtime.stages.dereverb import Dereverb
from firbeam.runtime.stages.frame import Stage
from firbeam.runtime.stages.inputs import check_frames, joined
from firbeam.runtime.stages.level import AGC_DB, Level
from firbeam.runtime.stages.loop import StageLoop
from firbeam.runtime.stages.reporter import Reporter
from firbeam.runtime.stages.settings import StageSettings
from firbeam.runtime.stages.speech import Speech
from firbeam.runtime.track import Switch

POST_FILTER_DB = 10.0

_Kind = TypeVar("_Kind", bound=Stage)


class Options(TypedDict, total=False):
    """The keywords of `Chain` that every source of audio offers, and passes on."""

    adapt: bool
    adapt_s: float | None
    dereverb: bool
    follow: bool
    post_filter: bool
    post_filter_db: float | None
    gain_db: float
    agc: bool
    agc_db: float | None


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
        The length of the echo that is modelled, after its bulk delay: 384 ms by default.
    follow
        Give one channel: the beam that points at whoever is speaking.
    post_filter
        Turn down, in each frame and bin, what does not come from the talker.
    post_filter_db
        The most that it turns down, 10 dB by default. Giving this turns it on.
    gain_db
        The gain of the output. It comes before the AGC.
    agc
        Bring speech to a steady level, with a limiter.
    agc_db
        That level, -23 dBFS by default. Giving this turns it on.
    events
        Note when speech starts and ends, and its direction, for `events`. The audio stays the same.
    sample_rate_hz
        The rate of the blocks, if it is not the design's. The taps are interpolated to it.
    align
        Give all beams the same whole samples of delay. Every stage but echo, events and the AGC
        does.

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
        agc: bool = False,
        agc_db: float | None = None,
        events: bool = False,
        sample_rate_hz: int | None = None,
        align: bool = False,
    ) -> None:
        given = as_beams(beamformer)
        self._wanted = wanted = StageSettings(
            echo=echo,
            echo_tail_ms=echo_tail_ms,
            dereverb=dereverb,
            follow=follow,
            events=events,
            memory_s=MEMORY_S if adapt and adapt_s is None else adapt_s,
            depth_db=POST_FILTER_DB if post_filter and post_filter_db is None else post_filter_db,
            gain_db=gain_db,
            level_db=AGC_DB if agc and agc_db is None else agc_db,
        )
        self.sample_rate_hz = checked_rate(sample_rate_hz or given[0].sample_rate_hz)
        self._beams = beams = wanted.beams(given, self.sample_rate_hz, align=align)
        self.mics, self.channels, self.echo = beams.mics, beams.channels, int(echo)
        self._column = 0 if follow or isinstance(beamformer, Beamformer) else slice(None)

        stages = wanted.stages(beams)
        self._path = _path_of(beams, stages)
        self._choice, self._level = _one(Choice, stages), _one(Level, stages)
        self._speech, self._reporter = _one(Speech, stages), _one(Reporter, stages)
        # The stages work in float32 and silence NaNs, but events alone must change no sample.
        is_only_listening = set(stages) == {self._speech, self._reporter}
        self._exact = Processor(beams.running) if is_only_listening else None
        self._twin: Processor | StageLoop | None = None  # runs a side chain, for the AGC to hear

        added = self._added_samples(stages)
        self.delays_ms = beams.delays_ms | {
            name: 1000 * samples / self.sample_rate_hz for name, samples in added.items()
        }
        self.delay_samples = beams.delay_samples + sum(added.values())
        self.memory_samples = max(beam.length for beam in beams.running) + 2 * sum(added.values())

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
        audio, steering = joined(block, playback, self.mics, self.echo), None
        if side_chain is not None:
            check_frames("side_chain", checked_block(np.asarray(side_chain), self.mics), audio)
            played = playback if side_playback is None else side_playback
            steering = joined(side_chain, played, self.mics, self.echo)
        is_single = np.asarray(block).dtype == np.float32
        out = np.empty((len(audio), self.channels), np.float32 if is_single else float)
        for start in range(0, len(audio), self._path.capacity):
            part = slice(start, start + self._path.capacity)
            side = None if steering is None else steering[part]
            if self._level and (side is not None or self._twin):
                self._level.steering = self._unlevelled(audio[part] if side is None else side)
            out[part] = self._path.advance(audio[part], side)
        return (self._exact.process(block) if self._exact else out)[:, self._column]

    def events(self, *, end: bool = False) -> list[Event]:
        """Take the events since the last call, oldest first. Any thread may.

        Parameters
        ----------
        end
            The audio has stopped for good, so speech that is still open gets its "silence".
        """
        if not self._reporter:
            raise InputError("This chain gives no events. Make it with events=True.")
        if end:
            self._reporter.end_speech()
        return self._reporter.drained()

    def lock(self, look_deg: float | None = None) -> None:
        """Stop following until `unlock`. Any thread may.

        Parameters
        ----------
        look_deg
            Crossfade to the beam that is nearest to this azimuth. Without it, hold the present one.
        """
        if look_deg is not None and not (isinstance(look_deg, Real) and math.isfinite(look_deg)):
            raise InputError(f"Cannot lock on {look_deg!r}. Give an azimuth in degrees, or None.")
        self._following().lock(look_deg)

    def unlock(self) -> None:
        """Follow the talker again. Any thread may."""
        self._following().unlock()

    def reset(self) -> None:
        """Forget all audio so far, and all that the stages have learned from it. It unlocks."""
        self._path.reset()
        self._twin = None
        if self._exact:
            self._exact.reset()

    def _following(self) -> Choice:
        if not self._choice:
            raise InputError(
                "Only a beam that follows the talker can be locked. Give a bank, and follow=True."
            )
        return self._choice

    def _added_samples(self, stages: Sequence[Stage]) -> dict[str, int]:
        """The delay of each step after the beams. The first that needs the frame bears it."""
        added: dict[str, int] = {}
        frame = self._path.delay_samples if isinstance(self._path, StageLoop) else 0
        for stage in stages:
            if stage.changes_frame and frame:
                # An adaptive beam dereverberates in its own solve, so that may have no stage.
                added[Dereverb.name if self._wanted.dereverb else stage.name], frame = frame, 0
            if stage not in (self._speech, self._level):
                added.setdefault(stage.name, 0)
        added |= {"gain": 0} if self._wanted.gain_db else {}
        return added | ({Level.name: self._level.delay_samples} if self._level else {})

    def _unlevelled(self, side_chain: Samples) -> Samples:
        """What the AGC would be given, if the side chain were the block."""
        if not self._twin:
            stages = self._wanted._replace(events=False, level_db=None).stages(self._beams)
            self._twin = _path_of(self._beams, stages)
            if self._choice and (choice := _one(Choice, stages)):
                choice.share_lock(self._choice)
        return _step_of(self._twin)[0](side_chain)


def inner_step(chain: Chain) -> tuple[Callable[[Samples], Samples], int]:
    """A step that allocates no audio, for callers that vouch for finite float32, and its capacity.

    Its block holds the mics and then any playback. Its result has shape (frames, channels), and
    lasts until the next call.
    """
    return _step_of(chain._path)


def echo_problem(chain: Chain) -> str | None:
    """Why the audio so far has had no echo cancelled, and the fix. Any thread may ask."""
    path = chain._path
    return path.echo.problem if isinstance(path, StageLoop) and path.echo else None


def take_over(new: Chain, old: Chain) -> None:
    """Start a fresh chain on another's clock, with its beam, its lock, its events and its gain."""
    if isinstance(new._path, StageLoop) and isinstance(old._path, StageLoop):
        new._path.samples = old._path.samples
        if new._path.echo and old._path.echo:
            new._path.echo.take_over(old._path.echo)
        if new._choice and old._choice:
            new._choice.take_over(old._choice, old._path.frame.time_s)
        if new._speech and old._speech:
            new._speech.take_over(old._speech)
        if new._reporter and old._reporter:
            new._reporter.take_over(old._reporter)
        if new._level and old._level:
            new._level.take_over(old._level)


def _path_of(beams: Beams, stages: Sequence[Stage]) -> Processor | StageLoop:
    if not stages:
        return Processor(beams.running)
    return StageLoop(beams.running, stages, beams.hz, beams.channels)


def _step_of(path: Processor | StageLoop) -> tuple[Callable[[Samples], Samples], int]:
    return unchecked(path) if isinstance(path, Processor) else (path.advance, path.capacity)


def _one(kind: type[_Kind], stages: Sequence[Stage]) -> _Kind | None:
    return next((stage for stage in stages if isinstance(stage, kind)), None)
