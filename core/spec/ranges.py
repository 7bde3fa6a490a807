"""Ranges of frequency, and sectors of azimuth."""

from firbeam.core.aliases import Range


def as_range(value: float | Range) -> Range:
    return value if isinstance(value, tuple) else (value, value)


def unwrap(sector: Range) -> Range:
    """A counter-clockwise sector as rising angles: [315, 45] becomes [315, 405]."""
    low, high = sector
    return low, high if high >= low else high + 360


def sectors_meet(first: Range, second: Range) -> bool:
    (a, a_end), (b, b_end) = unwrap(first), unwrap(second)
    rounding = 1e-9
    return (b - a + rounding) % 360 <= a_end - a + 2 * rounding or (a - b) % 360 <= b_end - b


def ranges_meet(first: Range, second: Range) -> bool:
    return first[0] <= second[1] and second[0] <= first[1]


def show(pair: Range) -> str:
    """A range as it is written in a spec."""
    return f"[{pair[0]:g}, {pair[1]:g}]"
