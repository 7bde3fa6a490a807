"""Is a real array wired as its design assumes? Judge from a few seconds of speech."""

import math
from pathlib import Path

import numpy as np

from firbeam.core.audio.channels import Channels, as_option, counted, named
from firbeam.core.audio.decoders import AudioArray
from firbeam.core.audio.files import mic_channels, open_audio, raw_format
from firbeam.core.audio.sources import Audio, as_sources
from firbeam.core.beamformer import Beamformer
from firbeam.core.errors import InputError
from firbeam.measured.check.array_model import ArrayModel
from firbeam.measured.check.calibration import CalibrationEstimate, calibrate
from firbeam.measured.check.channel_order import Order
from firbeam.measured.check.draft import Draft
from firbeam.measured.check.excerpt import Excerpt
from firbeam.measured.check.levels import channel_findings, expected_levels_db, uneven
from firbeam.measured.check.offsets import lags_s, out_of_step
from firbeam.measured.check.result import CheckResult
from firbeam.measured.check.talker_channels import TalkerChannels
from firbeam.measured.check.talker_check import TalkerCheck
from firbeam.measured.check.talker_grid import Expectation


def check_recording(
    beamformer: Beamformer,
    recording: Audio,
    *,
    sample_rate_hz: int | None = None,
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
        It gives the mics' positions or measured responses, and the passband if it has a spec.
    recording : path, array of shape (frames, channels), (array, rate), or a list of these
        A few seconds of speech: all channels in one, or one for each mic. "-" is standard input.
    sample_rate_hz : int, optional
        That of arrays which bring none.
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
    array, parts = beamformer.array, as_sources(recording, sample_rate_hz, "recording")
    pcm = raw_format(raw, raw_rate_hz, raw_channels, array, beamformer.sample_rate_hz, len(parts))
    with open_audio(parts, None, None, None, pcm) as source:
        is_stream = array.stream is not None and array.stream.channels == source.channels
        given = None
        if channels is not None or is_stream or source.channels <= array.mics:
            given = tuple(mic_channels(source, channels, array))
        is_pipe = not all(isinstance(each, AudioArray) or Path(each).is_file() for each in parts)
        excerpt = Excerpt.of(source, is_one_file=len(parts) == 1, is_pipe=is_pipe)
    usual = array.stream.mic_channels if array.stream and is_stream else range(1, array.mics + 1)
    check = _Check(beamformer, excerpt, expectation, tuple(usual))
    if given:
        check.of_channels(given)
    else:
        check.of_unknown_channels()
    if excerpt.interruption and not check.draft.result.offsets_samples:
        raise excerpt.interruption
    return check.draft.result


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
    """The steps of one check."""

    def __init__(
        self, beamformer: Beamformer, excerpt: Excerpt, expectation: Expectation, usual: Order
    ) -> None:
        self.model = ArrayModel(beamformer)
        self.excerpt, self.statistics = excerpt, excerpt.statistics
        start = CheckResult(
            (),
            (),
            0.0,
            recording_levels_db=tuple(self.statistics.levels_db.tolist()),
            recording_s=excerpt.recorded_s,
            read_s=excerpt.read_s,
            searched_s=len(excerpt.audio) / excerpt.sample_rate_hz,
        )
        self.draft = Draft(start)
        self.talker = TalkerCheck(self.model, excerpt, expectation, usual, self.draft)

    def of_unknown_channels(self) -> None:
        """Find the mics among more channels, and then check them."""
        count, mics, draft = self.statistics.channels, self.model.beamformer.mics, self.draft
        sounding = self.statistics.sounding(range(1, count + 1))
        counts = f"The recording has {count} channels, and the design {counted(mics, 'mic')}."
        if (found := self.talker.find_mics(sounding)) is None:
            text = f"It cannot tell which they are; there is sound on {named(sounding).lower()}."
            draft.find("channels", sounding, f"{counts} {text} Give --channels.")
            draft.update(no_calibration="the mics' channels are not known.")
            return
        self.of_channels(found)
        if draft.result.order_fits is not False:
            draft.update(suggested_channels=found)
        cure = draft.result.suggested_channels
        text = f"The mics are on {named(sorted(cure or found)).lower()}"
        text += f": give --channels {as_option(cure)}." if cure else "."
        draft.find("channels", (), f"{counts} {text}")

    def of_channels(self, given: Order) -> None:
        draft, levels_db = self.draft, self.statistics.levels_db[np.subtract(given, 1)]
        draft.update(channels=given, levels_db=tuple(levels_db.tolist()))
        draft.add(*channel_findings(self.statistics, given))
        live = [n for n in given if n not in draft.channels_with("silent", "duplicated")]
        steady = [n for n in live if n not in draft.channels_with("dropout")]
        before = draft.result
        heard = self.talker.judge(steady, given)
        if not self._are_delays_explained(heard, live) and (offsets := self._offsets(live, given)):
            draft.result, self.talker.direction = before, None  # the delays meant nothing
            self._out_of_step(offsets, given)
        self._levels(given)
        if isinstance(found := self._calibration(heard), str):
            draft.update(no_calibration=found)
        else:
            draft.update(calibration=found)

    def _are_delays_explained(self, heard: TalkerChannels | None, live: list[int]) -> bool:
        """By a cure, or by a talker whom all hear. Two mics fit some talker by chance."""
        result = self.draft.result
        fits = result.delay_misfit_us is not None and result.order_fits is not False
        is_shared = heard is not None and heard.channels == live and len(live) > 2
        return bool(result.suggested_channels) or (fits and is_shared)

    def _offsets(self, live: list[int], given: Order) -> dict[int, int]:
        """In samples, less the delays from the likely direction. Empty if all are in step."""
        if not self.talker.can_locate(live, given):
            return {}
        # Within one file, a larger array is likelier than a small offset.
        reach_s = self.model.search_s if self.excerpt.is_one_file else self.model.housed_span_s
        found_s = lags_s(self.excerpt, live, reach_s)
        modelled_s = self.model.nominal().delays_s(self.talker.likely[None])[0]
        late_s = np.array([lag_s - modelled_s[given.index(n)] for n, lag_s in found_s.items()])
        samples = np.rint((late_s - late_s[:1]) * self.excerpt.recorded_rate_hz).astype(int)
        return dict(zip(found_s, samples.tolist(), strict=True))

    def _out_of_step(self, offsets: dict[int, int], given: Order) -> None:
        doubt = math.ceil(2 * self.model.span_s * self.excerpt.recorded_rate_hz)
        self.draft.withdraw(set(offsets), "noisy", "dropout")  # these compare the same moments
        self.draft.add(out_of_step(offsets, doubt, is_one_file=self.excerpt.is_one_file))
        self.draft.update(offsets_samples=tuple(map(offsets.get, given)))
        self.draft.note("Noise, polarity, direction and order cannot be checked while out of step.")

    def _levels(self, given: Order) -> None:
        """Compare the mics' levels, but for those that have a fault which explains theirs."""
        draft, levels_db = self.draft, np.array(self.draft.result.levels_db)
        if (is_live := ~np.isin(given, [*draft.channels_with("silent")])).any():
            draft.update(level_spread_db=float(np.ptp(levels_db[is_live])))
        is_live &= ~np.isin(given, [*draft.channels_with("noisy", "dropout")])
        if is_live.any() and set(draft.result.suggested_channels or given) == set(given):
            expected_db = expected_levels_db(self.model, self.talker.direction)
            numbers = np.array(given)[is_live].tolist()
            draft.add(*uneven(numbers, levels_db[is_live], expected_db[is_live]))

    def _calibration(self, heard: TalkerChannels | None) -> CalibrationEstimate | str:
        """The table, or the reason why there is none."""
        result, direction = self.draft.result, self.talker.direction
        if result.order_fits is False:
            return "the order does not fit, so the delays are not the mics' own."
        if faults := sorted({each.kind for each in result.findings} - {"level"}):
            return f"it would take a fault ({', '.join(faults)}) for the mics' own errors."
        if self.model.beamformer.acoustics.is_learned:
            return "the design was learned from recordings, which hold the mics' errors already."
        if not heard or direction is None or result.delay_misfit_us is None:
            return "it needs a talker whose direction is clear."
        if len(heard.sources) > 1:
            return "it needs one source alone."
        return calibrate(self.model, heard, direction)
