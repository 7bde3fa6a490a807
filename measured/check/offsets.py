"""Channels that are out of step by more than sound takes to cross the array."""

from collections.abc import Sequence

import numpy as np

from firbeam.core.aliases import Complexes, Indices
from firbeam.core.audio.channel_faults import Finding
from firbeam.core.audio.channels import named
from firbeam.core.dsp.bands import within
from firbeam.core.dsp.correlation import cross_correlation, peak_lag
from firbeam.core.dsp.windows import tukey
from firbeam.measured.check.arrivals import BAND_HZ
from firbeam.measured.check.excerpt import Excerpt

_TAPER = 0.02  # or else the files' common ends would correlate
_CLEAR = 12  # times the RMS of a correlation; the peak of unrelated noises reaches 6
_OVER_ECHO = 2  # a peak beyond the array is no echo if it is this much higher than any within


def lags_s(excerpt: Excerpt, channels: Sequence[int], reach_s: float) -> dict[int, float]:
    """How much later than the first of them each channel hears the same sound, by GCC-PHAT.

    Those that share no sound with it are left out. It is empty unless one lies beyond `reach_s`.
    """
    rate_hz, frames = excerpt.sample_rate_hz, len(excerpt.audio)
    size = 2 ** (2 * frames - 1).bit_length()
    is_used = within(np.linspace(0, rate_hz / 2, size // 2 + 1), (BAND_HZ[0], 0.45 * rate_hz))
    window = tukey(frames, _TAPER)

    def phasors(number: int) -> Complexes:
        return np.asarray(
            np.sign(np.fft.rfft(excerpt.audio[:, number - 1] * window, size)) * is_used
        )

    for first in channels[:2]:  # the very first may be no mic
        reference, found, is_beyond = phasors(first).conj(), {}, False
        for number in channels:
            correlation = np.abs(cross_correlation(phasors(number) * reference, size))
            (lag, peak), (near_lag, near) = (
                peak_lag(correlation, reach) for reach in (np.inf, reach_s * rate_hz)
            )
            if peak > _CLEAR * np.sqrt(np.mean(correlation**2)):
                is_far = bool(peak > _OVER_ECHO * near)
                found[number] = float(lag if is_far else near_lag) / rate_hz
                is_beyond |= is_far
        if len(found) > 1:
            return found if is_beyond else {}
    return {}


def out_of_step(offsets: dict[int, int], doubt: int, *, is_one_file: bool) -> Finding:
    """The finding for channels that hear the talker so many samples late, give or take `doubt`."""
    numbers, late = list(offsets), np.array(list(offsets.values()))
    is_earlier = late.max() <= doubt
    shown = f"{_listed(-late)} samples earlier" if is_earlier else f"{_listed(late)} samples later"
    what = "channels are out of step" if is_one_file else "files start at different times"
    message = (
        f"The {what}: {named(numbers).lower()} hear the talker {shown} than channel {numbers[0]} "
        f"does, give or take {doubt} for the talker's direction. That is more than sound takes to "
        "cross the array. Record all mics with one device and one program. If they were, check "
        f"the units of the positions{', and that each channel is a bare mic' * is_one_file}."
    )
    moved = tuple(number for number, offset in offsets.items() if abs(offset) > doubt)
    return Finding("unsynchronised", moved or tuple(numbers[1:]), message)


def _listed(values: Indices) -> str:
    return f"{', '.join(map(str, values[:-1]))} and {values[-1]}"
