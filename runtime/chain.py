"""The signal path that files, pipes, live audio and simulations share.

    channels → rate → echo → dereverb → beams, fixed or adaptive → choice → post-filter → gain → AGC

The source picks the channels as it reads them. The rate and the gain are folded into the taps.
The stages vary in time, and share one frame of spectra: see `stages/frame.py`. They run in C
where that is built, and else in NumPy.
"""

import math
from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from firbeam.core import Beamformer, InputError
from firbeam.core.audio.files import checked_rate
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.events import Event
from firbeam.runtime.processor import Processor, as_beams, checked_block
from firbeam.runtime.stages.adaptive import MEMORY_S
from firbeam.runtime.stages.choice import Choice
from firbeam.runtime.stages.echo import Echo
from firbeam.runtime.stages.inputs import check_frames, joined
from firbeam.runtime.stages.level import AGC_DB
from firbeam.runtime.stages.loop import Kind, StageLoop
from firbeam.runtime.stages.native_loop import NativeLoop, can_run_in_c
from firbeam.runtime.stages.plan import Plan
from firbeam.runtime.stages.reporter import Reporter
from firbeam.runtime.stages.settings import StageSettings
from firbeam.runtime.stages.tracing import TracingLoop
from firbeam.runtime.track import Switch

POST_FILTER_DB = 10.0

_PIECE_FRAMES = 2**15  # so that Ctrl-C is heard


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
    stages
        The names of those in use, in their order.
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

        self._plan = wanted.plan(beams)
        self._is_in_c = can_run_in_c(self._plan)
        # The stages work in float32 and silence NaNs, but listening must change no sample.
        self._exact = None if wanted.changes_audio else Processor(beams.running)
        self._loop: StageLoop | NativeLoop | None = self._new_loop() if self._plan.stages else None
        self._is_fresh = True
        self._lock_deg: list[float | None] = []  # what `lock` was last given, while it holds

        added = wanted.added_samples(self._plan)
        self.stages = tuple("follow" if name == Choice.name else name for name in added)
        self.delays_ms = beams.delays_ms | {
            name: 1000 * samples / self.sample_rate_hz for name, samples in added.items()
        }
        self.delay_samples = beams.delay_samples + sum(added.values())
        self.memory_samples = max(beam.length for beam in beams.running) + 2 * sum(added.values())

    @property
    def track(self) -> list[Switch]:
        """When following, a `Switch` at time 0 and one for each change of beam."""
        return choice.track if (choice := self._stage(Choice)) else []

    @property
    def followed(self) -> Switch | None:
        """When following, the latest `Switch`."""
        return choice.latest if (choice := self._stage(Choice)) else None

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
            So one part of a mix can be traced through what is done to the whole mix. With
            `adapt`, `dereverb`, `echo` or `agc`, give it from the first block on.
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
        if self._exact and not self._plan.stages:
            return self._exact.process(block)[:, self._column]
        audio, steering = joined(block, playback, self.mics, self.echo), None
        if side_chain is not None:
            check_frames("side_chain", checked_block(np.asarray(side_chain), self.mics), audio)
            played = playback if side_playback is None else side_playback
            steering = joined(side_chain, played, self.mics, self.echo)
            self._prepare_to_trace()
        is_single = np.asarray(block).dtype == np.float32
        loop = loop_of(self)
        out = np.empty((len(audio), self.channels), np.float32 if is_single else float)
        for start in range(0, len(audio), _PIECE_FRAMES):
            part = slice(start, start + _PIECE_FRAMES)
            out[part] = loop.advance(audio[part], None if steering is None else steering[part])
            self._is_fresh = False
        return (self._exact.process(block) if self._exact else out)[:, self._column]

    def events(self, *, end: bool = False) -> list[Event]:
        """Take the events since the last call, oldest first. Any thread may.

        Parameters
        ----------
        end
            The audio has stopped for good, so speech that is still open gets its "silence".
        """
        if not (reporter := self._stage(Reporter)):
            raise InputError("This chain gives no events. Make it with events=True.")
        if end:
            reporter.end_speech()
        return reporter.drained()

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
        if look_deg is not None or not self._lock_deg:
            self._lock_deg = [look_deg]

    def unlock(self) -> None:
        """Follow the talker again. Any thread may."""
        self._following().unlock()
        self._lock_deg = []

    def reset(self) -> None:
        """Forget all audio so far, and all that the stages have learned from it. It unlocks."""
        for each in (self._loop, self._exact):
            if each:
                each.reset()
        if isinstance(self._loop, StageLoop) and self._is_in_c:
            self._loop = self._new_loop()
        self._is_fresh, self._lock_deg = True, []

    def _stage(self, kind: type[Kind]) -> Kind | None:
        return self._loop.stage(kind) if self._loop else None

    def _following(self) -> Choice:
        if not (choice := self._stage(Choice)):
            raise InputError(
                "Only a beam that follows the talker can be locked. Give a bank, and follow=True."
            )
        return choice

    def _new_loop(self) -> StageLoop | NativeLoop:
        return NativeLoop(self._plan) if self._is_in_c else self._model()

    def _model(self) -> StageLoop:
        unlevelled = self._wanted._replace(events=False, level_db=None)
        return TracingLoop(self._plan, partial(unlevelled.plan, self._beams))

    def _prepare_to_trace(self) -> None:
        """C takes a side chain only beside FIR beams. Any other needs NumPy, from the start."""
        if not isinstance(self._loop, NativeLoop) or self._loop.can_trace:
            return
        if not self._is_fresh:
            raise InputError(
                "With adapt, dereverb, echo or agc, a side_chain cannot begin in mid-stream. Give "
                "it from the first block on, or call reset() first."
            )
        self._loop = self._model()
        for look_deg in self._lock_deg:
            self.lock(look_deg)


def plan_of(chain: Chain) -> Plan:
    return chain._plan


def loop_of(chain: Chain) -> StageLoop | NativeLoop:
    """What runs it, for callers that vouch for their blocks: float32 of the mics and playback."""
    chain._loop = chain._loop or chain._new_loop()  # plain beams have none until now
    return chain._loop


def echo_problem(chain: Chain) -> str | None:
    """Why the audio so far has had no echo cancelled, and the fix. Any thread may ask."""
    return echo.problem if (echo := chain._stage(Echo)) else None


def take_over(new: Chain, old: Chain) -> None:
    """Start a fresh chain on another's clock, with its beam, its lock, its events and its gain."""
    loops: list[Any] = [loop_of(new), loop_of(old)]  # both in C, or both in NumPy
    loops[0].take_over(loops[1])
