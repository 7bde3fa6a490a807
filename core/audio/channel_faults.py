"""The one judgement of silent, noisy, clipped, copied and unused channels, in files and live."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats
from firbeam.core.audio.channels import as_option, mics_named, named, rotations
from firbeam.core.audio.level_history import NO_SIGNAL_DB as NO_SIGNAL_DB
from firbeam.core.audio.level_history import RUMBLE_HZ, Dropout, LevelHistory
from firbeam.core.dsp.clipping import MOST_CLIPPED, clipped_share
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import warn

_UNDER_MEDIAN_DB = 20
_UNDER_LOUDEST_DB = 35  # for when most channels are dead, and so is the median
_OVERDRIVEN_DB = -10  # such a channel is no measure for the others
_DITHER_DB = -85  # what an idle 16-bit channel may carry
_COPY_CORRELATION = 0.999995  # what is not shared is 50 dB down
_COHERENT_HZ = 500  # up to here, the mics of a small array hear much the same
_COHERENT_CORRELATION = 0.7
_UNRELATED_CORRELATION = 0.4
_WINDOW_S = 1.0
_WINDOWS_AT_START = 8
_SHORT_ROUND, _LONG_ROUND = 64, 512  # windows, before and after the first long round
_GLANCE_STRIDE = 61  # samples
_CHANGE = 10  # in power: 10 dB
_LEAST_SHARE, _NO_POWER = 10 ** (-_UNDER_LOUDEST_DB / 10), 1e-30


@dataclass(frozen=True)
class Finding:
    """Something wrong. `channels` are the recording's own, counted from 1."""

    kind: str
    channels: tuple[int, ...]
    message: str


class ChannelStatistics:
    """Sums over all the channels of a stream, from which faults in the mics' channels show."""

    def __init__(self, channels: int, sample_rate_hz: int, *, counts_clips: bool = True) -> None:
        self.channels, self.frames, self._rate_hz = channels, 0, sample_rate_hz
        self._counts_clips = counts_clips
        self._energy, self._clipped = np.zeros((2, channels))
        self._step_products, self._bass_products = np.zeros((2, channels, channels))
        self._history = LevelHistory(channels, sample_rate_hz)

    def add(self, block: NDArray[np.floating[Any]]) -> None:
        """Take in (frames, channels): a tenth of a second or more, if there is that much."""
        self._history.add(block)
        if (frames := len(block)) < 2:
            return
        audio = np.subtract(block.T, block[:1].T, dtype=float, order="C")
        # Differences weight the high frequencies, where mics are least alike.
        steps = np.diff(audio)
        self._step_products += steps @ steps.T
        edges_hz = np.minimum((RUMBLE_HZ, _COHERENT_HZ), (self._rate_hz / 16, self._rate_hz / 4))
        low, high = np.ceil(edges_hz * frames / self._rate_hz).astype(int)
        spectra = np.fft.rfft(audio)
        heard, bass = spectra[:, low:].view(float), spectra[:, low:high].view(float)
        self._energy += 2 * np.einsum("cf,cf->c", heard, heard) / frames
        self._bass_products += bass @ bass.T
        if self._counts_clips:
            self._clipped += frames * clipped_share(block)
        self.frames += frames

    @property
    def levels_db(self) -> Floats:
        """Each channel's RMS above the rumble, relative to full scale."""
        return to_db(np.sqrt(self._energy / max(self.frames, 1)))

    def sounding(self, mics: Sequence[int]) -> list[int]:
        """Every channel that is not silent beside the mics: a good recording can be very quiet."""
        levels_db = self.levels_db
        mics_db = levels_db[np.subtract(mics, 1)]
        if mics_db.max() < min(_DITHER_DB, levels_db.max() - _UNDER_LOUDEST_DB):
            mics_db = levels_db.max(keepdims=True)
        loudest_db = mics_db[mics_db < _OVERDRIVEN_DB].max(initial=NO_SIGNAL_DB)
        return self._above(
            max(np.median(mics_db) - _UNDER_MEDIAN_DB, loudest_db - _UNDER_LOUDEST_DB)
        )

    def candidates(self) -> list[int]:
        """Every channel that may be a mic, however loud a playback channel is beside it."""
        levels_db = self.levels_db[self.levels_db >= NO_SIGNAL_DB]
        if not len(levels_db):
            return []
        sounding = self._above(np.quantile(levels_db, 0.5, method="lower") - _UNDER_MEDIAN_DB)
        copied = {number for group in self.copies(sounding) for number in group}
        return [number for number in sounding if number not in copied]

    def copies(self, numbers: Sequence[int]) -> list[tuple[int, ...]]:
        """Groups that carry one signal, at any gain or sign. Real mics differ by their noise."""
        groups = _groups(self._step_products, numbers, _COPY_CORRELATION)
        return [group for group in groups if len(group) > 1]

    def mixes(self, numbers: Sequence[int]) -> list[int]:
        """A channel that is the sum of three or more others, as a board's own beam may be."""
        if len(numbers) < 4:
            return []
        powers, weights = np.linalg.eigh(_correlations(self._step_products, numbers))
        if powers[0] > min(1 - _COPY_CORRELATION, powers[1] / 30):
            return []
        weights = weights[:, 0] / weights[np.abs(weights[:, 0]).argmax(), 0]
        is_sum = np.sum(weights > 0.05) == 1 and np.sum(weights < -0.05) >= 3
        return [numbers[int(weights.argmax())]] * bool(is_sum)

    def strangers(self, numbers: Sequence[int]) -> list[int]:
        """Channels that share no bass with an array which most of them form.

        A board's own beam comes late, and its playback early. Mics far apart form no such array.
        """
        sounding = [number for number in numbers if self.levels_db[number - 1] >= NO_SIGNAL_DB]
        array = max(_groups(self._bass_products, sounding, _COHERENT_CORRELATION), key=len)
        if len(array) < max(3, 2 * (len(sounding) - len(array))):
            return []
        shared = np.abs(_correlations(self._bass_products, sounding))[np.isin(sounding, array)]
        return [sounding[n] for n in np.flatnonzero(shared.max(axis=0) < _UNRELATED_CORRELATION)]

    def faults(self, mics: Sequence[int]) -> list[Finding]:
        """The silent, the interrupted, the noisy and the duplicated among the mics' channels."""
        dropouts = self._history.dropouts(mics)
        steady = [number for number in mics if number not in dropouts]
        loud = self._history.noisy(steady)  # beside these, sound mics may look silent
        sounding = set(self.sounding([number for number in mics if number not in loud] or mics))
        silent = [number for number in mics if number not in sounding]
        findings = [self.silence(silent, mics)] if silent else []
        findings += [_dropout(n, when, mics) for n, when in dropouts.items() if n in sounding]
        noisy = self._history.noisy([number for number in steady if number in sounding])
        findings += [_noise(number, excess_db, mics) for number, excess_db in noisy.items()]
        for group in self.copies([number for number in mics if number in sounding]):
            fix = "Check the routing, and that the device was opened with all its channels."
            message = f"{named(group)} carry the same signal. {fix}"
            findings.append(Finding("duplicated", group, message))
        return findings

    def clipped(self, numbers: Sequence[int]) -> Iterator[Finding]:
        for number in numbers:
            if (share := self._clipped[number - 1] / max(self.frames, 1)) > MOST_CLIPPED:
                message = f"Channel {number} is clipped in {share:.1%} of its samples."
                yield Finding("clipped", (number,), f"{message} Lower the gain.")

    def silence(self, silent: Sequence[int], mics: Sequence[int]) -> Finding:
        """The finding for these channels, which names the unused ones that have sound."""
        levels_db = self.levels_db
        level_db = levels_db[np.subtract(silent, 1)].max()
        under = f"{levels_db.max() - level_db:.0f} dB under the loudest"
        message = f"{mics_named(silent, mics)} {'are' if silent[1:] else 'is'} silent: "
        message += f"{under if level_db > NO_SIGNAL_DB else 'no signal'}. "
        if unused := [number for number in self.sounding(mics) if number not in mics]:
            message += f"{named(unused)}, not in use, {'have' if unused[1:] else 'has'} sound. "
        fix = "Check --channels and the wiring, and that the input is not muted."
        return Finding("silent", tuple(silent), message + fix)

    def rotation(self, mics: Sequence[int]) -> Finding | None:
        """Where the mics are, if the channels that are no mics show that all have rotated."""
        candidates = self.candidates()
        for group in (candidates, *_groups(self._bass_products, candidates, _COHERENT_CORRELATION)):
            if len(group) != len(mics) or len(mics) < 2:
                continue
            if set(group) == set(mics):
                return None
            orders = [order for order in rotations(mics, self.channels) if set(order) == set(group)]
            if len(orders) == 1:
                return Finding(
                    "rotated",
                    orders[0],
                    f"The mics seem to be on channels {as_option(orders[0])}, not "
                    f"{as_option(mics)}, so the beam is wrong. Some boards rotate their channels "
                    "each time they are opened. Open the device again, or for a recording run "
                    "`firbeam check`.",
                )
        return None

    def _above(self, least_db: float) -> list[int]:
        return [int(n) + 1 for n in np.flatnonzero(self.levels_db >= max(least_db, NO_SIGNAL_DB))]


class ChannelMonitor:
    """Judges a stream as it passes, a second at a time, and warns of each fault once.

    A fault must last two seconds, so that a tap on one mic or a late start is none. Unless
    `is_continuous`, only two seconds in each round are judged after the first few with sound,
    and two more whenever a glance at a few samples shows that the mics' balance has changed.
    """

    def __init__(
        self, channels: int, sample_rate_hz: int, mics: Sequence[int], *, is_continuous: bool
    ) -> None:
        self.findings: list[Finding] = []
        self._layout, self._mics = (channels, sample_rate_hz), tuple(mics)
        self._is_continuous, self._columns = is_continuous, np.subtract(mics, 1)
        self._window_frames = min(round(_WINDOW_S * sample_rate_hz), 2**22 // channels)
        self._held: list[NDArray[np.floating[Any]]] = []
        self._frames = self._windows = 0
        self._due_until, self._balance = _WINDOWS_AT_START, np.ones(len(mics))
        self._glance = np.zeros(channels)  # this window's energy, from a few of its samples
        self._previous: list[Finding] | None = None
        self._silence: Finding | None = None  # of every channel, so far

    def add(self, block: NDArray[np.floating[Any]]) -> None:
        """Take in (frames, channels)."""
        while len(block):
            room = self._window_frames - self._frames
            part, block = block[:room], block[room:]
            a_round = _SHORT_ROUND if self._windows < _LONG_ROUND else _LONG_ROUND
            if (
                self._windows < self._due_until
                or self._windows % a_round < 2
                or self._is_continuous
            ):
                self._held.append(part.copy())
            steps = part[1::_GLANCE_STRIDE] - part[:-1:_GLANCE_STRIDE]
            self._glance += np.einsum("fc,fc->c", steps, steps)
            self._frames += len(part)
            if self._frames == self._window_frames:
                self._end_window()

    def finish(self) -> None:
        """Judge a stream that was too short for two windows, or had no sound at all."""
        if self._windows == 0 and self._frames >= self._window_frames / 4:
            self._end_window()
        if self._windows == 1:
            self._report(self._previous or [])
        elif self._windows == 0 and self._silence:
            self._report([self._silence])

    def _end_window(self) -> None:
        held, self._held, self._frames = self._held, [], 0
        self._wake_on_change(is_judged=bool(held))
        if not held:
            self._windows, self._previous = self._windows + 1, None
            return
        statistics = ChannelStatistics(*self._layout, counts_clips=False)
        audio = np.concatenate(held)
        if (audio == audio[0]).all():  # a pause in a file, but a muted input on a device
            if not self._is_continuous:
                self._silence = statistics.silence(self._mics, self._mics)
                return
        else:
            statistics.add(audio)
        has_spare = statistics.channels > len(self._mics)
        rotation = statistics.rotation(self._mics) if has_spare else None
        # A dropout that lasts is a silent channel in the next windows.
        findings = [each for each in statistics.faults(self._mics) if each.kind != "dropout"]
        findings += filter(None, [rotation])
        before = _subjects(self._previous or [])
        for finding in findings:
            lasting = [number for number in finding.channels if (finding.kind, number) in before]
            if finding.kind == "silent" and lasting:
                self._report([statistics.silence(lasting, self._mics)])
            elif len(lasting) == len(finding.channels):
                self._report([finding])
        self._windows, self._previous = self._windows + 1, findings

    def _wake_on_change(self, *, is_judged: bool) -> None:
        powers = self._glance[self._columns] + _NO_POWER
        self._glance.fill(0)
        balance = np.maximum(powers / powers.max(), _LEAST_SHARE)
        if is_judged:
            self._balance = balance
        elif np.maximum(balance / self._balance, self._balance / balance).max() > _CHANGE:
            self._due_until = self._windows + 3

    def _report(self, findings: list[Finding]) -> None:
        for finding in findings:
            if not _subjects([finding]) <= _subjects(self.findings):
                self.findings.append(finding)
                warn(finding.message)


def _dropout(number: int, when: Dropout, mics: Sequence[int]) -> Finding:
    start, end = (f"{round(time_s or 0, 1):g} s" for time_s in when)
    what = f"dies at {start}" if when.end_s is None else f"drops out from {start} to {end}"
    fix = "Check its cable and its power, and record again."
    message = f"{mics_named([number], mics)} {what}, while other mics have sound. {fix}"
    return Finding("dropout", (number,), message)


def _noise(number: int, excess_db: float, mics: Sequence[int]) -> Finding:
    message = (
        f"{mics_named([number], mics)} is noisy: in the pauses it is up to {excess_db:.0f} dB "
        "louder than the other mics, and a beam passes that on. Check its cable and its power, "
        "and keep wind and fans off it; or design without it."
    )
    return Finding("noisy", (number,), message)


def _subjects(findings: Iterable[Finding]) -> set[tuple[str, int]]:
    return {(finding.kind, number) for finding in findings for number in finding.channels}


def _correlations(products: Floats, numbers: Sequence[int]) -> Floats:
    columns = np.subtract(numbers, 1).astype(int)
    sizes = np.sqrt(np.diag(products)[columns]) + 1e-100
    return np.asarray(products[np.ix_(columns, columns)] / np.outer(sizes, sizes))


def _groups(products: Floats, numbers: Sequence[int], least: float) -> list[tuple[int, ...]]:
    """The channels that are joined by correlations above `least`."""
    is_joined = np.abs(_correlations(products, numbers)) > least
    labels = np.arange(len(numbers))
    for row in is_joined[is_joined.sum(axis=1) > 1]:
        labels[np.isin(labels, labels[row])] = labels[row].min()
    return [tuple(np.array(numbers)[labels == label].tolist()) for label in np.unique(labels)]
