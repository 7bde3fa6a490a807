"""What the talker's delays show: odd channels, the direction, and the order of the channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firbeam.core.acoustics.propagation import angles_deg, towards
from firbeam.core.aliases import Floats
from firbeam.core.spec.ranges import show
from firbeam.measured.check.array_model import ArrayModel
from firbeam.measured.check.channel_order import Delays, Order, Wiring
from firbeam.measured.check.direction import is_in_passband
from firbeam.measured.check.draft import Draft
from firbeam.measured.check.excerpt import Excerpt
from firbeam.measured.check.order_verdict import find_mics, judge_order
from firbeam.measured.check.talker_channels import TalkerChannels
from firbeam.measured.check.talker_grid import Expectation

_MOST_SCATTER_S = 30e-6
_MOST_SPARE_CHANNELS = 2  # with more that hear the talker, the design is for part of an array


@dataclass
class TalkerCheck:
    """Each step adds what it finds to `draft`."""

    model: ArrayModel
    excerpt: Excerpt
    expectation: Expectation
    usual: Order  # where the board puts its mics, or else 1, 2, 3 …
    draft: Draft
    direction: Floats | None = None  # the talker's, once it is found

    def find_mics(self, sounding: list[int]) -> Order | None:
        """Which of the recording's channels are the mics, if it shows that."""
        mics, candidates = len(self.usual), self.excerpt.statistics.candidates()
        talker = self._find_talker(candidates) if self.can_locate(self.usual) else None
        if talker and talker.scatter_s <= _MOST_SCATTER_S:
            return find_mics(self._delays(talker), self.model.grid(self.expectation), mics)
        if talker and len(talker.channels) == mics:
            return tuple(talker.channels)
        return tuple(sounding) if len(sounding) == mics else None

    def judge(self, working: list[int], given: Order) -> TalkerChannels | None:
        """Find the talker, and by it judge each channel, the direction and the order."""
        if not (self.model.beamformer.array.is_placed or self.model.measured):
            self.draft.note(
                "Direction and order need the mics' positions, and the design has none."
            )
            return None
        talker = self._find_talker(working) if self.can_locate(working, given) else None
        wider = self._with_spare_channels(given, talker)
        if talker and wider and len(wider.channels) > len(talker.channels):
            self._name_odd_channels(wider, working)
        elif talker:
            self._name_odd_channels(talker, working)
        elif self.can_locate(working, given):
            self.draft.note(
                "The channels share no talker, so polarity, direction and order cannot be checked. "
                "Record one person talking, about a metre away."
            )
        elif not wider:
            self.draft.note("Direction and order cannot be checked without two working mics.")
        if talker and self.can_locate(talker.channels, given):
            self._direction(talker, given)
        if (evidence := wider or talker) and evidence.scatter_s > _MOST_SCATTER_S:
            self.draft.note(
                "The delays between mics contradict each other, so the direction is doubtful and "
                "the order cannot be checked. Record one talker, nearer or in a drier room."
            )
        elif evidence:
            self._order(self._delays(evidence), given)
        if self.draft.result.order_fits is None and (
            rotation := self.excerpt.statistics.rotation(given)
        ):
            self.draft.find("order", (), rotation.message)
        return talker

    def _with_spare_channels(
        self, given: Order, talker: TalkerChannels | None
    ) -> TalkerChannels | None:
        """The talker on every channel of the recording, if the cure may lie in the unused ones."""
        sounding = self.excerpt.statistics.candidates()
        spare = len(set(sounding) - set(given))
        is_whole = talker is not None and len(talker.channels) == len(given)
        if not spare or (is_whole and spare > _MOST_SPARE_CHANNELS):
            return None
        wider = self._find_talker(sounding) if self.can_locate(self.usual) else None
        is_enough = wider and len(wider.channels) >= max(len(given) - 1, 2)
        if not (wider and is_enough and set(wider.channels) - set(given)):
            return None
        return wider if wider.scatter_s <= _MOST_SCATTER_S else None

    def _name_odd_channels(self, talker: TalkerChannels, working: list[int]) -> None:
        for number in working:
            if number not in talker.channels:
                noisy = self.draft.withdraw({number}, "noisy")
                text = "is noisy, and " * noisy + "does not hear the talker. "
                text += "Check its mic, and that it is the right channel."
                self.draft.find("unrelated", [number], f"Channel {number} {text}")
        for number in working:
            if number in talker.inverted:
                text = "is inverted against the others. Check its polarity."
                self.draft.find("inverted", [number], f"Channel {number} {text}")

    def _direction(self, talker: TalkerChannels, given: Order) -> None:
        mics = [given.index(number) for number in talker.channels]
        spec, likely = self.model.beamformer.spec, self.likely
        if self.model.is_upright_line(mics):
            self.draft.note("An upright line of mics cannot tell the talker's azimuth.")
            if not self.expectation.is_elevation_stated:
                self.expectation = replace(self.expectation, azimuth_deg=None)
            return
        found = [self.model.locate(source.times_s, mics, likely) for source in talker.sources]
        if self.expectation.azimuth_deg is not None or spec:
            found.sort(key=lambda images: -images[0] @ likely)
        self.direction = found[0][0]
        azimuth_deg, elevation_deg = angles_deg(self.direction)
        azimuths_deg = tuple(round(angles_deg(images[0])[0], 1) % 360 for images in found)
        self.draft.update(
            azimuth_deg=azimuths_deg[0],
            elevation_deg=round(elevation_deg, 1) if self.model.dimensions(mics) > 1 else None,
            source_azimuths_deg=azimuths_deg,
            in_passband=is_in_passband(found[0][0], spec) if spec else None,
        )
        if len(found) > 1:
            self.draft.note(
                f"There are two sources, near {azimuths_deg[0]:.0f}° and {azimuths_deg[1]:.0f}°: "
                "two talkers, or one and a strong echo or noise."
            )
        mirror_deg = angles_deg(found[0][-1])[0]
        if abs((mirror_deg - azimuth_deg + 180) % 360 - 180) > 1 and abs(elevation_deg) < 80:
            self.draft.note(
                f"This array cannot tell {azimuths_deg[0]:.0f}° from {mirror_deg:.0f}°."
            )
        if spec and not self.draft.result.in_passband:
            height = f" at an elevation of {spec.beam.look_elevation_deg:g}°"
            height *= bool(spec.beam.look_elevation_deg)
            self.draft.note(
                f"The talker is outside the passband, {show(spec.beam.sector_deg)}°{height}."
            )

    def _order(self, delays: Delays, given: Order) -> None:
        grid, is_split = self.model.grid(self.expectation), False
        complaint = "The design's channels do not hear the talker."
        if len(set(given) & set(delays.heard)) > 1:
            misfits_s = [grid.misfits_s(each) for each in delays.of(Wiring(given))]
            misfit_s, tolerance_s = max(map(np.min, misfits_s)), delays.tolerance_s(grid)
            self.draft.update(delay_misfit_us=1e6 * float(misfit_s))
            if misfit_s > tolerance_s:
                complaint = f"The delays miss the geometry by {1e6 * misfit_s:.0f} µs."
                is_split = min(each.min() for each in misfits_s) <= tolerance_s
            elif min(each[grid.is_allowed].min() for each in misfits_s) > tolerance_s:
                complaint = self._heard_elsewhere()
            else:
                complaint = ""
        verdict = judge_order(delays, grid, given, self.usual, complaint or None)
        if is_split and not verdict.cure:
            self.draft.note(
                "One source fits the order and the other does not, so this recording cannot tell. "
                "Record one talker alone."
            )
            return
        if verdict.cure and set(verdict.cure) != set(given):  # its mics were held against no mics
            self.draft.withdraw(set(verdict.cure) & set(delays.heard), "silent")
            self.draft.withdraw(set(given), "noisy", "dropout")
        self.draft.add(*verdict.findings)
        self.draft.note(*verdict.notes)
        self.draft.update(
            order_fits=verdict.fits,
            suggested_channels=verdict.cure,
            early_channels=verdict.early,
            unresolved_pairs=verdict.unresolved_pairs,
        )
        if verdict.fits is False and self.draft.result.azimuth_deg is not None:
            self.draft.note("The direction is doubtful until the order fits.")
        if verdict.fits and self.expectation.azimuth_deg is None:
            self.draft.note("A mirrored or turned order shows only against --expect-deg.")

    def _heard_elsewhere(self) -> str:
        heard, expected = self.draft.result, self.expectation
        if heard.azimuth_deg is None:
            return "The talker is not heard where it was expected."
        is_steep = abs(heard.elevation_deg or 0) > 30 or expected.is_elevation_stated
        height = f" and {heard.elevation_deg or 0:.0f}° up" * is_steep
        place = f"{heard.azimuth_deg:.0f}°{height}"
        return f"The talker is heard at {place}, not at {expected.azimuth_deg:g}°."

    @property
    def likely(self) -> Floats:
        """The direction in which the talker was said to be, or else the beam's."""
        spec, azimuth_deg = self.model.beamformer.spec, self.expectation.azimuth_deg
        if azimuth_deg is None:
            azimuth_deg = spec.beam.look_azimuth_deg if spec else 90
        return towards(azimuth_deg, self.expectation.elevation_deg)

    def _find_talker(self, channels: Sequence[int]) -> TalkerChannels | None:
        longest_s = self.model.search_s
        return TalkerChannels.of(self.excerpt, channels, longest_s) if len(channels) > 1 else None

    def can_locate(self, channels: Sequence[int], order: Order | None = None) -> bool:
        """Whether these channels of an order, by default of the usual one, are mics apart."""
        return self.model.dimensions([(order or self.usual).index(n) for n in channels]) > 0

    def _delays(self, talker: TalkerChannels) -> Delays:
        times_s, sample_s = (
            talker.times_s(self.excerpt.statistics.channels),
            1 / self.excerpt.recorded_rate_hz,
        )
        processed = frozenset(talker.processed)
        return Delays(times_s, talker.scatter_s, processed, sample_s, self.model.own_delays_s)
