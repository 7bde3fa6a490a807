"""One limit of a spec, beside what a design achieves."""

from dataclasses import dataclass

SLACK_DB = 0.005  # a limit counts as met up to this much beyond it


@dataclass(frozen=True)
class Limit:
    """One limit of a spec beside what was achieved, at the place where it is tightest.

    Attributes
    ----------
    name, unit : str
        The unit is "dB" or "samples".
    is_floor : bool
        Whether `required` is a least value.
    required, achieved : float
    hz, azimuth_deg, elevation_deg : float
        Where it is tightest. The angles are None if it does not depend on direction, or if
        the design knows none.
    model : str
        What said how the sound reaches the mics.
    kind : str
        "ripple", "offset", "gain", "loss", "attenuation", "wng", "cap" or "delay".
    whose : str
        "spec" if the spec states it, else "default", or "loosened" where the default gave way.

    Examples
    --------
    >>> beamformer = firbeam.design(firbeam.preset("speech"))
    >>> limit = beamformer.figures.limits[0]
    >>> limit.name, limit.required, limit.met
    ('ripple', 1.0, True)
    """

    name: str
    unit: str
    is_floor: bool
    required: float
    achieved: float
    hz: float
    azimuth_deg: float | None
    elevation_deg: float | None
    model: str = "geometry"
    kind: str = ""
    whose: str = "spec"

    @property
    def shortfall(self) -> float:
        """How far the limit is missed; negative when there is room to spare."""
        return self.required - self.achieved if self.is_floor else self.achieved - self.required

    @property
    def met(self) -> bool:
        return self.shortfall <= (SLACK_DB if self.unit == "dB" else 0)

    @property
    def where(self) -> str:
        azimuth = "" if self.azimuth_deg is None else f", {self.azimuth_deg:.0f}°"
        elevation = f", elevation {self.elevation_deg:.0f}°" if self.elevation_deg else ""
        return f"{self.hz:.0f} Hz{azimuth}{elevation}"

    def __str__(self) -> str:
        return (
            f"{self.name} is {self.achieved:.3f} {self.unit} at {self.where}, "
            f"{abs(self.shortfall):.3f} {'under' if self.achieved < self.required else 'over'} "
            f"its limit of {self.required:g}"
        )
