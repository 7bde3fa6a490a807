"""Is a real array wired as its design assumes? Judge from a few seconds of speech."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from firbeam.core.acoustics.propagation import SoundField, angles_deg, towards
from firbeam.core.aliases import Floats
from firbeam.core.audio.channel_faults import Finding
from firbeam.core.audio.channels import Channels, as_option, counted, named, recorded_channels
from firbeam.core.audio.files import Paths, as_paths, open_audio, raw_format
from firbeam.core.beamformer import Beamformer
from firbeam.core.errors import InputError
from firbeam.core.mic_array import principal_axes
from firbeam.core.spec.ranges import show
from firbeam.measured.check.arrivals import longest_delay_s
from firbeam.measured.check.calibration import CalibrationEstimate
from firbeam.measured.check.channel_order import Delays, Order, Wiring
from firbeam.measured.check.direction import is_in_passband, locate, mirror_images
from firbeam.measured.check.excerpt import Excerpt
from firbeam.measured.check.order_verdict import find_mics, judge_order
from firbeam.measured.check.result import CheckResult
from firbeam.measured.check.talker_channels import TalkerChannels
from firbeam.measured.check.talker_grid import Expectation, TalkerGrid, about_centre, distances_m

_MOST_LEVEL_SPREAD_DB = 6
_MOST_SCATTER_S = 30e-6
_MOST_MIC_DELAY_US = 80  # more is a fault of wiring or geometry, and no mic's own error
_MOST_SPARE_CHANNELS = 2  # with more that hear the talker, the design is for part of an array


def check_recording(
    beamformer: Beamformer,
    recording: Paths,
    *,
    channels: Channels | None = None,
    expect_deg: float | None = None,
    expect_elevation_deg: float | None = None,
    raw: str | None = None,
    raw_rate_hz: int | None = None,
    raw_channels: int | None = None,
) -> CheckResult:
    """Look for bad channels, find the talker, and test the order of the channels.

    Parameters
    ----------
    beamformer : Beamformer
        It gives the mics' positions, and the passband if it has a spec.
    recording : path or list of paths
        A few seconds of speech: one file, one for each mic, or "-" for standard input.
    channels : str or list of int, optional
        The mics' channels, from 1. By default a preset array's, or else they are looked for.
    expect_deg, expect_elevation_deg : float, optional
        Where the talker really was, to within 20 degrees.
    raw, raw_rate_hz, raw_channels : optional
        The encoding, such as "s16", the rate and the channel count of audio with no header.

    Returns
    -------
    CheckResult
        Its `suggested_channels` are set only if one cure is far likelier than all others.

    Examples
    --------
    >>> beamformer = firbeam.Beamformer.load("speech.json")
    >>> firbeam.check_recording(beamformer, "mix.wav").findings
    ()
    """
    expectation = _expectation(beamformer, expect_deg, expect_elevation_deg)
    array, paths = beamformer.array, as_paths(recording)
    pcm = raw_format(raw, raw_rate_hz, raw_channels, array, beamformer.sample_rate_hz, len(paths))
    with open_audio(paths, None, None, None, pcm) as source:
        is_stream = array.stream is not None and array.stream.channels == source.channels
        given = None
        if channels is not None or is_stream or source.channels <= array.mics:
            given = tuple(recorded_channels(source.name, source.channels, channels, array))
        excerpt = Excerpt.of(source)
    usual = array.stream.mic_channels if array.stream and is_stream else range(1, array.mics + 1)
    check = _Check(beamformer, excerpt, expectation, tuple(usual))
    return check.of_channels(given) if given else check.of_unknown_channels()


def _expectation(
    beamformer: Beamformer, azimuth_deg: float | None, elevation_deg: float | None
) -> Expectation:
    if azimuth_deg is not None and not math.isfinite(azimuth_deg):
        raise InputError(f"The expected azimuth is {azimuth_deg}. Give a number of degrees.")
    if elevation_deg is None:
        spec = beamformer.spec
        return Expectation(azimuth_deg, spec.beam.look_elevation_deg if spec else 0.0, False)
    if not -90 <= elevation_deg <= 90 or azimuth_deg is None:
        raise InputError("Give the expected elevation from -90 to 90, and --expect-deg with it.")
    return Expectation(azimuth_deg, elevation_deg, True)


class _Check:
    """The steps of one check. Each adds what it finds to `result`."""

    def __init__(
        self, beamformer: Beamformer, excerpt: Excerpt, expectation: Expectation, usual: Order
    ) -> None:
        self.beamformer, self.excerpt, self.usual = beamformer, excerpt, usual
        self.statistics, self.expectation = excerpt.statistics, expectation
        levels_db = tuple(self.statistics.levels_db.tolist())
        self.result = CheckResult((), (), 0.0, recording_levels_db=levels_db)

    def of_unknown_channels(self) -> CheckResult:
        """Find the mics among more channels, and then check them."""
        count, mics = self.statistics.channels, self.beamformer.mics
        sounding = self.statistics.sounding(range(1, count + 1))
        found = tuple(sounding) if len(sounding) == mics else None
        talker = (
            self._find_talker(self.statistics.candidates())
            if self._can_locate(self.usual)
            else None
        )
        if talker and talker.scatter_s <= _MOST_SCATTER_S:
            found = find_mics(self._delays(talker), self._grid(), mics)
        elif talker and len(talker.channels) == mics:
            found = tuple(talker.channels)
        counts = f"The recording has {count} channels, and the design {counted(mics, 'mic')}."
        if found is None:
            text = f"It cannot tell which they are; there is sound on {named(sounding).lower()}."
            self._find("channels", sounding, f"{counts} {text} Give --channels.")
            return self.result
        self.of_channels(found)
        if self.result.order_fits is not False:
            self._set(suggested_channels=found)
        cure = self.result.suggested_channels
        text = f"The mics are on {named(sorted(cure or found)).lower()}"
        text += f": give --channels {as_option(cure)}." if cure else "."
        self._find("channels", (), f"{counts} {text}")
        return self.result

    def of_channels(self, given: Order) -> CheckResult:
        working = self._levels(given)
        if not self.beamformer.array.is_placed:
            self._note("Direction and order need the mics' positions, and the design has none.")
            return self.result
        talker = self._find_talker(working) if self._can_locate(working, given) else None
        wider = self._with_spare_channels(given, talker)
        if talker and wider and len(wider.channels) > len(talker.channels):
            self._name_odd_channels(wider, working)
        elif talker:
            self._name_odd_channels(talker, working)
        elif self._can_locate(working, given):
            self._note(
                "The channels share no talker, so polarity, direction and order cannot be checked. "
                "Record one person talking, about a metre away."
            )
        elif not wider:
            self._note("Direction and order cannot be checked without two working mics.")
        if talker and self._can_locate(talker.channels, given):
            self._direction(talker, given)
        if (evidence := wider or talker) and evidence.scatter_s > _MOST_SCATTER_S:
            self._note(
                "The delays between mics contradict each other, so the direction is doubtful and "
                "the order cannot be checked. Record one talker, nearer or in a drier room."
            )
        elif evidence:
            self._order(self._delays(evidence), given)
        if talker and talker.channels == list(given):
            self._calibration(talker)
        if self.result.order_fits is None and (rotation := self.statistics.rotation(given)):
            self._find("order", (), rotation.message)
        return self.result

    def _levels(self, given: Order) -> list[int]:
        """Judge each channel by its samples alone, and return those that may be working mics."""
        levels_db, faulty = self.statistics.levels_db, set()
        for finding in self.statistics.faults(given):
            faulty |= set(finding.channels)
            if finding.kind == "silent" and len(finding.channels) < len(given):
                self._add(*(self.statistics.silence([n], given) for n in finding.channels))
            else:
                self._add(finding)
        live = [number for number in given if number in self.statistics.sounding(given)]
        self._set(channels=given, levels_db=tuple(levels_db[np.subtract(given, 1)].tolist()))
        if live:
            live_db = levels_db[np.subtract(live, 1)]
            self._add(*self.statistics.clipped(live))
            self._set(level_spread_db=(spread_db := float(np.ptp(live_db))))
            if spread_db > _MOST_LEVEL_SPREAD_DB:
                low, high = live[int(live_db.argmin())], live[int(live_db.argmax())]
                text = f"Channel {low} is {spread_db:.1f} dB quieter than channel {high}."
                fix = "Check their gains, and that no mic is covered."
                self._find("level", (low, high), f"{text} {fix}")
        return [number for number in given if number not in faulty]

    def _with_spare_channels(
        self, given: Order, talker: TalkerChannels | None
    ) -> TalkerChannels | None:
        """The talker on every channel of the recording, if the cure may lie in the unused ones."""
        sounding = self.statistics.candidates()
        spare = len(set(sounding) - set(given))
        is_whole = talker is not None and len(talker.channels) == len(given)
        if not spare or (is_whole and spare > _MOST_SPARE_CHANNELS):
            return None
        wider = self._find_talker(sounding) if self._can_locate(self.usual) else None
        is_enough = wider and len(wider.channels) >= max(len(given) - 1, 2)
        if not (wider and is_enough and set(wider.channels) - set(given)):
            return None
        return wider if wider.scatter_s <= _MOST_SCATTER_S else None

    def _name_odd_channels(self, talker: TalkerChannels, working: list[int]) -> None:
        for number in working:
            if number not in talker.channels:
                text = "does not hear the talker. Check its mic, and that it is the right channel."
                self._find("unrelated", [number], f"Channel {number} {text}")
        for number in working:
            if number in talker.inverted:
                text = "is inverted against the others. Check its polarity."
                self._find("inverted", [number], f"Channel {number} {text}")

    def _direction(self, talker: TalkerChannels, given: Order) -> None:
        mics = [given.index(number) for number in talker.channels]
        field, spec = self._field(mics), self.beamformer.spec
        if not np.ptp(field.positions_m[:, :2], axis=0).any():
            self._note("An upright line of mics cannot tell the talker's azimuth.")
            if not self.expectation.is_elevation_stated:
                self.expectation = replace(self.expectation, azimuth_deg=None)
            return
        likely_deg = self.expectation.azimuth_deg
        if likely_deg is None:
            likely_deg = spec.beam.look_azimuth_deg if spec else 90
        likely = towards(likely_deg, self.expectation.elevation_deg)
        found = [self._locate(source.times_s, mics, likely) for source in talker.sources]
        if self.expectation.azimuth_deg is not None or spec:
            found.sort(key=lambda images: -images[0] @ likely)
        azimuth_deg, elevation_deg = angles_deg(found[0][0])
        azimuths_deg = tuple(round(angles_deg(images[0])[0], 1) % 360 for images in found)
        self._set(
            azimuth_deg=azimuths_deg[0],
            elevation_deg=round(elevation_deg, 1) if _dimensions(field) > 1 else None,
            source_azimuths_deg=azimuths_deg,
            in_passband=is_in_passband(found[0][0], spec) if spec else None,
        )
        if len(found) > 1:
            self._note(
                f"There are two sources, near {azimuths_deg[0]:.0f}° and {azimuths_deg[1]:.0f}°: "
                "two talkers, or one and a strong echo or noise."
            )
        mirror_deg = angles_deg(found[0][-1])[0]
        if abs((mirror_deg - azimuth_deg + 180) % 360 - 180) > 1 and abs(elevation_deg) < 80:
            self._note(f"This array cannot tell {azimuths_deg[0]:.0f}° from {mirror_deg:.0f}°.")
        if spec and not self.result.in_passband:
            height = f" at an elevation of {spec.beam.look_elevation_deg:g}°"
            height *= bool(spec.beam.look_elevation_deg)
            self._note(
                f"The talker is outside the passband, {show(spec.beam.sector_deg)}°{height}."
            )

    def _locate(self, times_s: Floats, mics: list[int], likely: Floats) -> list[Floats]:
        """On the measured responses if there are any, and else in free air at any distance."""
        if (model := self.beamformer.acoustics.far).geometry_m is None:
            azimuth_deg, elevation_deg = angles_deg(locate(times_s, [model], mics))
            return [towards(azimuth_deg, np.clip(elevation_deg, *model.coverage.elevation_deg))]
        centred = about_centre(self._field(mics))
        fields = [centred.at(each) for each in distances_m(centred)]
        found = locate(times_s - self._own_delays_s[mics], fields, range(len(mics)))
        return mirror_images(found, centred.positions_m, likely)

    def _order(self, delays: Delays, given: Order) -> None:
        grid, complaint = self._grid(), "The design's channels do not hear the talker."
        is_split = False
        if len(set(given) & set(delays.heard)) > 1:
            misfits_s = [grid.misfits_s(each) for each in delays.of(Wiring(given))]
            misfit_s, tolerance_s = max(map(np.min, misfits_s)), delays.tolerance_s(grid)
            self._set(delay_misfit_us=1e6 * float(misfit_s))
            if misfit_s > tolerance_s:
                complaint = f"The delays miss the geometry by {1e6 * misfit_s:.0f} µs."
                is_split = min(each.min() for each in misfits_s) <= tolerance_s
            elif min(each[grid.is_allowed].min() for each in misfits_s) > tolerance_s:
                complaint = self._heard_elsewhere()
            else:
                complaint = ""
        verdict = judge_order(delays, grid, given, self.usual, complaint or None)
        if is_split and not verdict.cure:
            self._note(
                "One source fits the order and the other does not, so this recording cannot tell. "
                "Record one talker alone."
            )
            return
        if verdict.cure and set(verdict.cure) != set(given):  # its mics were held against no mics
            cured = {number for number in verdict.cure if number in delays.heard}
            levels = [each for each in self.result.findings if each.kind in ("silent", "level")]
            moot = [each for each in levels if cured & set(each.channels)]
            self._set(findings=tuple(each for each in self.result.findings if each not in moot))
        self._add(*verdict.findings)
        self._note(*verdict.notes)
        self._set(
            order_fits=verdict.fits,
            suggested_channels=verdict.cure,
            early_channels=verdict.early,
            unresolved_pairs=verdict.unresolved_pairs,
        )
        if verdict.fits is False and self.result.azimuth_deg is not None:
            self._note("The direction is doubtful until the order fits.")
        if verdict.fits and self.expectation.azimuth_deg is None:
            self._note("A mirrored or turned order shows only against --expect-deg.")

    def _heard_elsewhere(self) -> str:
        heard, expected = self.result, self.expectation
        if heard.azimuth_deg is None:
            return "The talker is not heard where it was expected."
        is_steep = abs(heard.elevation_deg or 0) > 30 or expected.is_elevation_stated
        height = f" and {heard.elevation_deg or 0:.0f}° up" * is_steep
        place = f"{heard.azimuth_deg:.0f}°{height}"
        return f"The talker is heard at {place}, not at {expected.azimuth_deg:g}°."

    def _calibration(self, talker: TalkerChannels) -> None:
        """What a change of the talker's direction could explain is left out of the delays."""
        result, expected = self.result, self.expectation
        is_clean = len(talker.sources) == 1 and not (talker.inverted or result.suggested_channels)
        if not is_clean or not (result.delay_misfit_us or np.inf) < _MOST_MIC_DELAY_US:
            return
        field = self._field(range(self.beamformer.mics))
        is_found = result.elevation_deg is not None and not expected.is_elevation_stated
        elevation_deg = (result.elevation_deg or 0) if is_found else expected.elevation_deg
        if (azimuth_deg := expected.azimuth_deg) is None:
            azimuth_deg, unknown = result.azimuth_deg or 0, field.positions_m
        else:  # the azimuth is given, and a line is taken to hear the beam's elevation
            unknown = field.positions_m @ towards(azimuth_deg, [0, 90]).T * is_found
        direction, times_s = towards(azimuth_deg, elevation_deg), talker.sources[0].times_s
        estimate = CalibrationEstimate.of(talker.spectra, times_s, field, direction, unknown)
        self._set(calibration=estimate)

    def _find_talker(self, channels: Sequence[int]) -> TalkerChannels | None:
        beam = self.beamformer
        longest_s = longest_delay_s(beam.array.positions_m, beam.speed_of_sound_m_s)
        return TalkerChannels.of(self.excerpt, channels, longest_s) if len(channels) > 1 else None

    def _can_locate(self, channels: Sequence[int], order: Order | None = None) -> bool:
        """Whether these channels of an order, by default of the usual one, are mics apart."""
        mics = [(order or self.usual).index(number) for number in channels]
        is_placed = self.beamformer.array.is_placed
        return is_placed and len(mics) > 1 and _dimensions(self._field(mics)) > 0

    def _field(self, mics: Sequence[int]) -> SoundField:
        beam = self.beamformer
        distance_m = beam.spec.beam.distance_m if beam.spec else None
        return SoundField(beam.array.positions_m[list(mics)], beam.speed_of_sound_m_s, distance_m)

    def _grid(self) -> TalkerGrid:
        return TalkerGrid.of(self._field(range(self.beamformer.mics)), self.expectation)

    def _delays(self, talker: TalkerChannels) -> Delays:
        times_s, sample_s = (
            talker.times_s(self.statistics.channels),
            1 / self.excerpt.recorded_rate_hz,
        )
        processed = frozenset(talker.processed)
        return Delays(times_s, talker.scatter_s, processed, sample_s, self._own_delays_s)

    @property
    def _own_delays_s(self) -> Floats:
        spec = self.beamformer.spec
        delay_us = spec.calibration.delay_us if spec and spec.calibration else None
        return np.asarray(np.multiply(1e-6, delay_us or [0] * self.beamformer.mics))

    def _set(self, **fields: Any) -> None:
        self.result = replace(self.result, **fields)

    def _add(self, *findings: Finding) -> None:
        self._set(findings=self.result.findings + findings)

    def _find(self, kind: str, channels: Sequence[int], message: str) -> None:
        self._add(Finding(kind, tuple(channels), message))

    def _note(self, *notes: str) -> None:
        self._set(notes=self.result.notes + notes)


def _dimensions(field: SoundField) -> int:
    return principal_axes(field.positions_m)[1]
