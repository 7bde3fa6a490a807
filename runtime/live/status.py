"""How a live run is going."""

from dataclasses import dataclass, field

from firbeam.core.audio.channel_faults import Finding
from firbeam.core.errors import warn


@dataclass(frozen=True)
class LiveStatus:
    """How a live run is going, or how it went. `docs/live.md` has the details.

    Attributes
    ----------
    sample_rate_hz, frames, seconds
        The audio so far.
    latency_ms, delays_ms
        The delay from input to output, if it is known, and that of each stage.
    load, dropouts
        The callback's share of the time, and how many calls the host flagged.
    unrecorded_frames, skipped_frames
        What the recorder, and `blocks` or the pipe, were too slow to take.
    non_finite_samples, limited_samples
        Input samples that were silenced, and played ones that were limited.
    swaps
        Finished crossfades to new designs.
    mic_levels_db, playback_levels_db, beam_levels_db
        RMS in dBFS: lately, and after the run over all of it.
    silent_mics, clipping_mics, findings
        The mics that were warned of, counting from 1, and each fault that was found.
    beam, look_deg
        When following, the current beam, counted from 1, and its azimuth.
    mic_channels, playback_channels, device_channels
        The device's channels that hold the mics and the playback, and how many it was opened with.
    playback_jumps
        How often the playback of a second input was shifted, to keep it in step with the mics.

    Examples
    --------
    >>> live.status().unrecorded_frames  # doctest: +SKIP
    0
    """

    sample_rate_hz: int
    frames: int
    seconds: float
    latency_ms: float | None
    load: float
    dropouts: int | None
    unrecorded_frames: int
    skipped_frames: int
    non_finite_samples: int
    limited_samples: int
    swaps: int
    mic_levels_db: tuple[float, ...]
    beam_levels_db: tuple[float, ...]
    silent_mics: tuple[int, ...]
    clipping_mics: tuple[int, ...]
    delays_ms: dict[str, float] = field(default_factory=dict, hash=False)
    beam: int | None = None
    look_deg: float | None = None
    mic_channels: tuple[int, ...] = ()
    device_channels: int = 0
    findings: tuple[Finding, ...] = ()
    playback_channels: tuple[int, ...] = ()
    playback_levels_db: tuple[float, ...] = ()
    playback_jumps: int = 0


def warn_of_losses(status: LiveStatus) -> None:
    losses = {
        "frames are missing from the recording. Use a faster disk.": status.unrecorded_frames,
        "frames were skipped by blocks() or the pipe. Take them sooner.": status.skipped_frames,
        "NaN or infinite input samples were replaced with silence.": status.non_finite_samples,
        "played samples were limited. Lower the input gain.": status.limited_samples,
    }
    for loss, count in losses.items():
        if count:
            warn(f"{count} {loss}")
