"""What a valid spec may still have got wrong: the unit of its sizes or angles, or its origin."""

import math

import numpy as np

from firbeam.core.errors import warn
from firbeam.core.sizes import size_warning
from firbeam.core.spec.origin import settled
from firbeam.core.spec.spec import Spec


def reviewed(spec: Spec) -> Spec:
    """Warn of likely slips, and settle where the origin is."""
    if spec.learned or spec.measured:
        return spec  # it has been designed before, and its angles may have been found
    if _has_radians(spec):
        largest = max(_angles_deg(spec), key=abs)
        warn(
            f"Every angle is under 7 degrees. Are these radians? firbeam takes degrees: "
            f"{largest:g} rad is {math.degrees(largest):.0f}."
        )
    if spec.array is None or spec.responses or spec.is_blind:
        return spec
    if doubt := size_warning(spec.array.positions_m, spec.wavelength_m):
        warn(doubt)
    return settled(spec)


def _has_radians(spec: Spec) -> bool:
    """Small angles, and not round ones: 5 and 2.5 are believable as degrees."""
    angles = _angles_deg(spec)
    is_small = all(abs(angle) <= 2 * math.pi + 0.02 for angle in angles)
    return is_small and any(angle % 1 and angle % 2.5 for angle in angles)


def _angles_deg(spec: Spec) -> list[float]:
    return [
        float(angle)
        for table in (spec.beam, *spec.zones.values())
        for key, value in table
        if key.endswith("_deg") and value is not None
        for angle in np.ravel(value)
    ]
