"""What `check` found."""

from dataclasses import asdict, dataclass
from typing import Any

from firbeam.core.audio.channel_faults import Finding
from firbeam.core.brief import brief
from firbeam.measured.check.calibration import CalibrationEstimate


@dataclass(frozen=True)
class CheckResult:
    """What a recording shows. Whatever it cannot show is None, and `notes` say why.

    Attributes
    ----------
    channels, levels_db : tuple
        For each mic, its channel and its RMS above 150 Hz in dBFS. Empty if they cannot be told.
    recording_levels_db : tuple of float
        The level of every channel, used or not.
    level_spread_db : float
        Over the mics that are not silent.
    azimuth_deg, elevation_deg, in_passband
        The talker, with the channels in the order given.
    source_azimuths_deg : tuple of float
        The talker's, and that of any second source.
    order_fits, delay_misfit_us
        The verdict on the delays, and the worst channel's error at the best fit.
    suggested_channels, early_channels : tuple of int
        The cure, and the channels that a slipped stream has made a sample early.
    unresolved_pairs : tuple of (int, int)
        Channels whose swap would not have shown.
    findings : tuple
        What is wrong, each with `kind`, `channels` and `message`.
    notes : tuple of str
        What could not be checked.
    calibration
        Each mic's own `gain_db` and `delay_us`, for a spec's `[calibration]`. None whenever it
        should not be pasted.
    no_calibration : str or None
        Why there is none.
    offsets_samples : tuple of int or None
        If the channels are out of step, how much later than the first each mic's is.
    recording_s, read_s, searched_s : float
        Its length, how much of it each channel was judged on, and how much the talker was.

    Examples
    --------
    >>> result = firbeam.check_recording(firbeam.Beamformer.load("speech.json"), "mix.wav")
    >>> result.channels
    (1, 2, 3, 4, 5, 6, 7)
    """

    channels: tuple[int, ...]
    levels_db: tuple[float, ...]
    level_spread_db: float
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    in_passband: bool | None = None
    order_fits: bool | None = None
    delay_misfit_us: float | None = None
    suggested_channels: tuple[int, ...] | None = None
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    calibration: CalibrationEstimate | None = None
    recording_levels_db: tuple[float, ...] = ()
    source_azimuths_deg: tuple[float, ...] = ()
    early_channels: tuple[int, ...] = ()
    unresolved_pairs: tuple[tuple[int, int], ...] = ()
    no_calibration: str | None = None
    offsets_samples: tuple[int | None, ...] | None = None
    recording_s: float | None = None
    read_s: float = 0.0
    searched_s: float = 0.0

    __repr__ = brief

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return asdict(self)
