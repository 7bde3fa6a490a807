"""What the samples alone show of the mics' channels."""

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.audio.channel_faults import ChannelStatistics, Finding
from firbeam.core.dsp.decibels import to_db
from firbeam.measured.check.array_model import ArrayModel
from firbeam.measured.check.channel_order import Order

_MOST_SPREAD_DB = 6
_VOICE_HZ = np.geomspace(200, 3200, 25)  # a voice has about as much power in each of these steps


def channel_findings(statistics: ChannelStatistics, given: Order) -> list[Finding]:
    """Each silent channel has a finding of its own, unless all are."""
    findings: list[Finding] = []
    for finding in statistics.faults(given):
        if finding.kind == "silent" and len(finding.channels) < len(given):
            findings += [statistics.silence([number], given) for number in finding.channels]
        else:
            findings.append(finding)
    silent = {number for each in findings if each.kind == "silent" for number in each.channels}
    return [*findings, *statistics.clipped([number for number in given if number not in silent])]


def uneven(numbers: list[int], heard_db: Floats, expected_db: Floats) -> list[Finding]:
    """A finding if channels differ by too much, unless the design expects it of them.

    Echoes fill a housing's shadow, so anything from none of it to all is in order.
    """
    if min(np.ptp(heard_db - share * expected_db) for share in (0, 0.5, 1)) <= _MOST_SPREAD_DB:
        return []
    low, high = (numbers[index] for index in (heard_db.argmin(), heard_db.argmax()))
    text = f"Channel {low} is {np.ptp(heard_db):.1f} dB quieter than channel {high}."
    fix = "Check their gains, and that no mic is covered or shaded by a housing."
    return [Finding("level", (low, high), f"{text} {fix}")]


def expected_levels_db(model: ArrayModel, direction: Floats | None) -> Floats:
    """Of a voice at each mic, by the design's calibration and responses."""
    if direction is None:
        return np.zeros(model.beamformer.mics)
    hz = np.minimum(_VOICE_HZ, 0.45 * model.beamformer.sample_rate_hz)
    steering = model.beamformer.acoustics.far.steering(hz, direction[None])[:, 0]
    return to_db(np.linalg.norm(steering, axis=0))
