"""What a chain heard and when, for other programs."""

from typing import Literal, NamedTuple


class Event(NamedTuple):
    """Speech has started, speech has ended, or the talker's direction is known or has changed.

    Attributes
    ----------
    time_s
        When it happened, in the input. That is a little before it could be known.
    event
        "speech", "silence" or "direction".
    azimuth_deg, elevation_deg
        Of a direction, and else None. The azimuth runs from 0 to 360.

    Examples
    --------
    >>> firbeam.runtime.Event(1.25, "speech").as_dict()
    {'time_s': 1.25, 'event': 'speech'}
    """

    time_s: float
    event: Literal["speech", "silence", "direction"]
    azimuth_deg: float | None = None
    elevation_deg: float | None = None

    def as_dict(self) -> dict[str, float | str]:
        """The keys that apply, ready for JSON."""
        return {key: value for key, value in self._asdict().items() if value is not None}
