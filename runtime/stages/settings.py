"""Which stages are wanted, whether they can run, and how they are put together."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import NamedTuple

from firbeam.core.audio.channels import counted
from firbeam.core.audio.playback import MOST_CHANNELS
from firbeam.core.bank import check_bank, gaps_deg, look_deg
from firbeam.core.beamformer import Beamformer, check_has_directions
from firbeam.core.errors import InputError
from firbeam.core.threads import one_blas_thread
from firbeam.runtime.stages.adaptive import AdaptiveBeams
from firbeam.runtime.stages.beams import Beams
from firbeam.runtime.stages.choice import Choice
from firbeam.runtime.stages.dereverb import Dereverb
from firbeam.runtime.stages.echo import TAIL_MS, Echo
from firbeam.runtime.stages.frame import HOP_S, Stage, frame_stft, speech_bins
from firbeam.runtime.stages.level import Level
from firbeam.runtime.stages.locator import LocatorTables
from firbeam.runtime.stages.plan import Plan
from firbeam.runtime.stages.post_filter import NoiseEstimator, PostFilter
from firbeam.runtime.stages.reporter import Reporter
from firbeam.runtime.stages.speech import Speech

_MOST_DB = 60
_LEVEL_DB = (-60, -6)  # any louder, and the limiter would do all the work
_MEMORY_S = (0.5, 600)
_TAIL_MS = (16, 1000)
_MOST_NUMBERS = 2**23  # beams × bins × mics²; adapting holds about 100 bytes for each
_MOST_FIXED_NUMBERS = 2**25  # and any other noise model about 40


class StageSettings(NamedTuple):
    echo: int  # how many playback channels there are
    echo_tail_ms: float | None
    dereverb: bool
    follow: bool
    events: bool
    memory_s: float | None  # of the adaptive beam, if there is one
    depth_db: float | None  # of the post-filter, if there is one
    gain_db: float
    level_db: float | None  # of the AGC, if there is one

    def beams(self, given: Sequence[Beamformer], rate_hz: int, *, align: bool) -> Beams:
        """Or an `InputError`, if these settings cannot run on these designs."""
        self._check_echo()
        self._check_ranges()
        self._check_designs(given)
        align = align or self._needs_looks or self.dereverb
        beams = Beams.of(given, rate_hz, self.gain_db, follow=self.follow, align=align)
        self._check_memory(beams.designs)
        return beams

    def plan(self, beams: Beams) -> Plan:
        """With fresh stages."""
        with one_blas_thread():
            stages = list(self._stages(beams))
            return Plan.of(beams.running, stages, beams.hz, beams.channels, int(self.echo))

    def added_samples(self, plan: Plan) -> dict[str, int]:
        """The delay of each step after the beams. The first that needs the frame bears it."""
        added: dict[str, int] = {}
        frame = plan.frame_delay
        for stage in plan.listed:
            if stage.changes_frame and frame:
                # An adaptive beam dereverberates in its own solve, so that may have no stage.
                added[Dereverb.name if self.dereverb else stage.name], frame = frame, 0
            if not isinstance(stage, Speech | Level):
                added.setdefault(stage.name, 0)
        added |= {"gain": 0} if self.gain_db else {}
        return added | {s.name: s.delay_samples for s in plan.stages if isinstance(s, Level)}

    def _stages(self, beams: Beams) -> Iterator[Stage]:
        bank, designs, running = beams
        if self.echo:
            yield Echo(beams.mics, int(self.echo), beams.rate_hz, self.echo_tail_ms or TAIL_MS)
        if self.dereverb and self.memory_s is None:
            yield Dereverb(len(beams.hz), beams.mics)
        if self.memory_s is not None:
            yield AdaptiveBeams(designs, running, beams.hz, bank, self.memory_s, self.dereverb)
        if self.follow:
            yield Choice(designs, bank, beams.hz, frame_stft(beams.rate_hz).hop)
        if self.events or self.level_db is not None:
            yield (speech := Speech(designs[0], beams.hz))
        if self.events:
            yield Reporter(speech, LocatorTables.of(bank or designs, beams.hz, speech.bins))
        if self.depth_db is not None:
            fixed = zip(designs, running, strict=True) if self.memory_s is None else ()
            estimators = [NoiseEstimator(*pair, beams.hz, bank) for pair in fixed]
            bins = speech_bins(designs[0], beams.hz)
            yield PostFilter(estimators, beams.hz, bins, beams.mics, beams.channels, self.depth_db)
        if self.level_db is not None:
            yield Level(speech, self.level_db, beams.channels, beams.rate_hz)

    @property
    def changes_audio(self) -> bool:
        """Beyond what the taps do."""
        return self._needs_looks or self.dereverb or self.echo > 0 or self.level_db is not None

    @property
    def _needs_looks(self) -> bool:
        return self.follow or self.memory_s is not None or self.depth_db is not None

    def _check_ranges(self) -> None:
        for value, (low, high), refusal in (
            (self.depth_db, (0, _MOST_DB), "The post-filter cannot turn noise down by {:g} dB"),
            (self.memory_s, _MEMORY_S, "The beam cannot adapt over {:g} s"),
            (self.gain_db, (-_MOST_DB, _MOST_DB), "The gain cannot be {:g} dB"),
            (self.level_db, _LEVEL_DB, "Speech cannot be brought to {:g} dBFS"),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"{refusal.format(value)}. Give {low} to {high}.")

    def _check_designs(self, designs: Sequence[Beamformer]) -> None:
        if self.follow:
            check_has_directions(designs[0], "Following")
        if self.follow and len(designs) == 1:
            raise InputError(
                "Following needs several beams to choose from, and there is one. Make a folder of "
                "them with `firbeam design SPEC --steer 0:360:45 -o FOLDER`, and give that."
            )
        if self._needs_looks:
            check_bank(designs, may_be_blind=not self.follow)
            if designs[0].mics == 1:
                raise InputError(
                    "One mic cannot tell directions apart. Use a design for two or more."
                )
        if self.follow and not len(gaps_deg(designs[0], designs)):
            raise InputError(
                f"All {len(designs)} beams look at {look_deg(designs[0]):g}°, so there is nothing "
                "to follow. Give beams that look in different directions."
            )

    def _check_memory(self, designs: Sequence[Beamformer]) -> None:
        mics, rate_hz = designs[0].mics, designs[0].sample_rate_hz
        learning = len(designs) if self.memory_s is not None else self.dereverb
        if learning * HOP_S * rate_hz * mics**2 > _MOST_NUMBERS:
            raise InputError(
                f"{counted(learning, 'beam')} of {mics} mics at {rate_hz} Hz would take too much "
                "memory to adapt or dereverberate. Use fewer, or design for a lower rate."
            )
        models = len(designs) if self.depth_db is not None else int(self.follow or self.events)
        if (numbers := round(models * HOP_S * rate_hz * mics**2)) > _MOST_FIXED_NUMBERS:
            raise InputError(
                f"The noise models of {counted(models, 'beam')} of {mics} mics at {rate_hz} Hz "
                f"would be {numbers:,} numbers, over the limit of {_MOST_FIXED_NUMBERS:,} to "
                "post-filter, follow or give events. Use fewer, or design for a lower rate."
            )

    def _check_echo(self) -> None:
        if not isinstance(self.echo, Integral) or not 0 <= self.echo <= MOST_CHANNELS:
            raise InputError(
                f"The echo of {self.echo!r} playback channels cannot be cancelled. Give 1 or 2, "
                "and mix any more down to the loudspeakers that play them."
            )
        if (tail_ms := self.echo_tail_ms) is None:
            return
        if not self.echo:
            raise InputError(
                "The echo's tail is given, but no playback to cancel. Turn echo cancelling on, or "
                "leave the tail out."
            )
        if not _TAIL_MS[0] <= tail_ms <= _TAIL_MS[1]:
            raise InputError(
                f"The echo's tail cannot be {tail_ms:g} ms. Give {_TAIL_MS[0]} to {_TAIL_MS[1]}."
            )
