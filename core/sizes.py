"""Is an array's size believable for its band, or were its positions given in another unit?"""

import math

import numpy as np

from firbeam.core.aliases import Floats, Range
from firbeam.core.errors import InputError

SPEECH_WAVELENGTH_M = 0.343
LEAST_EXTENT_M = 0.002

# A size is doubted only if it is odd both in wavelengths and as a number that someone would type.
_REFUSED_GAP_M = 1.0
_DOUBTED_GAP_M = 0.35
_REFUSED_RADIUS_M = 10.0
_MOST_JUDGED = 256  # a file may list far more than an array can have
_QUESTION = (
    "Are these millimetres or centimetres? Give metres: 40 mm is 0.04. A geometry file can state "
    'its unit instead, with a line "# unit: mm", or with the key "unit": "mm".'
)


def middle_wavelength_m(band_hz: Range, speed_of_sound_m_s: float) -> float:
    """At the geometric mean of a band, of which two decades at most count."""
    low_hz, high_hz = band_hz
    return speed_of_sound_m_s / math.sqrt(max(low_hz, high_hz / 100, 1e-9) * max(high_hz, 1e-9))


def gaps_m(positions_m: Floats) -> Floats:
    """The distance between each pair of mics, shape (mics, mics)."""
    return np.asarray(np.linalg.norm(positions_m[:, None] - positions_m, axis=2))


def may_be_metres(numbers: Floats) -> bool:
    """Whether these positions are believable as metres, whatever the band."""
    is_near = np.abs(numbers).max() <= _REFUSED_RADIUS_M
    return bool(is_near and _closest_m(numbers[:_MOST_JUDGED]) < _REFUSED_GAP_M)


def check_size(positions_m: Floats, wavelength_m: float) -> None:
    """Refuse an array that aliases over most of its band, and is metres across."""
    gap_m = _closest_m(positions_m)
    radius_m = np.linalg.norm(positions_m - np.median(positions_m, axis=0), axis=1).max()
    if gap_m >= max(_REFUSED_GAP_M, wavelength_m):
        raise InputError(f"{_too_sparse(gap_m, wavelength_m)} {_QUESTION}")
    if radius_m > max(_REFUSED_RADIUS_M, len(positions_m) * wavelength_m):
        raise InputError(f"A mic is {radius_m:.4g} m from the middle of the array. {_QUESTION}")


def size_warning(positions_m: Floats, wavelength_m: float) -> str | None:
    """A question about a size that is possible, but more often a slip."""
    gap_m, extent_m = _closest_m(positions_m), gaps_m(positions_m).max()
    if gap_m >= max(_DOUBTED_GAP_M, wavelength_m):
        return f"{_too_sparse(gap_m, wavelength_m)} {_QUESTION}"
    if 0 < extent_m < min(LEAST_EXTENT_M, wavelength_m / 50):
        return (
            f"The whole array is {1000 * extent_m:.2g} mm across, too small for a wavelength of "
            f"{wavelength_m:.2g} m. Check the unit of its positions."
        )
    return None


def _closest_m(positions_m: Floats) -> float:
    gaps = gaps_m(positions_m)
    return float(gaps[gaps > 0].min()) if gaps.any() else 0.0


def _too_sparse(gap_m: float, wavelength_m: float) -> str:
    return (
        f"The closest mics are {gap_m:.4g} m apart, which is {gap_m / wavelength_m:.3g} "
        "wavelengths in the middle of the band."
    )
