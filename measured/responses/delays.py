"""When each mic hears a source, and whether a file's directions and positions explain that."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from firbeam.core.aliases import Complexes, Floats, Indices
from firbeam.core.dsp.correlation import cross_correlation, peak_lag
from firbeam.core.dsp.windows import hann
from firbeam.core.errors import InputError, warn
from firbeam.measured.responses.measurement import Measurement

_MOST_MISFIT = 0.45  # of directions that are right, where sound bends round a housing
_CLEARLY = 0.6  # of one reading's misfit, for another to be the better
_LEAST_TURN_DEG = 10
_MOST_DIRECTIONS = 200
_WINDOW_S = 0.01


def arrival_lags_s(spectra: Complexes, hz: Floats) -> Floats:
    """When each mic of one direction hears the sound, with a mean of zero."""
    power = np.abs(spectra) ** 2
    levelling = 1 / (power.mean(axis=0) + 0.01 * np.median(power.mean(axis=0)) + 1e-30)
    strongest = (power @ levelling).argmax()
    size = 32 * (len(hz) - 1)
    fade = hann(2 * len(hz))[len(hz) :]
    correlation = cross_correlation(
        (spectra * spectra[strongest].conj() * levelling * fade).T, size
    )
    # A mic's own phase can make a trough a little deeper than the peak; an inverted one, by far.
    lags_s = peak_lag(np.maximum(correlation, -0.7 * correlation))[0] / (size * hz[1])
    return np.asarray(lags_s - lags_s.mean())


def sampled_delays_s(found: Measurement) -> tuple[Indices, Floats]:
    """Some of a raw measurement's directions, and their delays. It skips those with no sound."""
    size = max(2 * round(_WINDOW_S * found.sample_rate_hz / 2), 16)
    hz = np.linspace(0, found.sample_rate_hz / 2, size // 2 + 1)
    delays_s = {}
    for index in _sample(len(found.directions)):
        impulses = found.impulses[index]
        if 0 < (peak := float(np.abs(impulses).max())) < np.inf:
            start = max(int(np.abs(impulses).max(axis=0).argmax()) - size // 2, 0)
            spectra = np.fft.rfft(impulses[:, start : start + size].astype(float) / peak, size)
            delays_s[index] = arrival_lags_s(spectra, hz) + found.delays_s[index]
    return np.array(list(delays_s), np.intp), np.array(list(delays_s.values()))


def misfit(directions: Floats, positions_m: Floats, delays: Floats) -> float | None:
    """The share of the delays that plane waves leave unexplained. None if they predict none.

    Their scale is free, since a housing lengthens them, and so is each mic's own latency.
    """
    if len(directions) < 3:
        return None
    expected, heard = (_centred(each) for each in (-directions @ positions_m.T, delays))
    if np.abs(expected).max() < 1e-4:
        return None
    likeness = np.sum(expected * heard) / (np.linalg.norm(expected) * np.linalg.norm(heard) + 1e-30)
    return float(np.sqrt(1 - np.clip(likeness, 0, 1) ** 2))


def check_directions(
    path: Path, directions: Floats, delays: Floats, positions_m: Floats, whose: str
) -> bool:
    """Warn, and return False, unless the delays are those of these mics and these directions."""
    chosen = _sample(len(directions))
    x, y, z = directions[chosen].T

    def misfit_if(sign_y: int, sign_z: int, turn_deg: int) -> float | None:
        level = (x + 1j * sign_y * y) * np.exp(1j * np.radians(turn_deg))
        moved = np.column_stack([level.real, level.imag, sign_z * z])
        return misfit(moved, positions_m, delays[chosen])

    if (stated := misfit_if(1, 1, 0)) is None:
        return True
    # The simplest slip comes first, since a flat or straight array cannot tell some apart.
    turns_deg = sorted(range(-175, 181, 5), key=abs)
    slips = [(sign_y, sign_z, at) for at in turns_deg for sign_z in (1, -1) for sign_y in (1, -1)]
    misfits = {slip: found for slip in slips if (found := misfit_if(*slip)) is not None}
    sign_y, sign_z, turn_deg = best = min(misfits, key=lambda slip: round(misfits[slip], 3))
    changes = [
        *["the azimuths run clockwise"] * (sign_y < 0),
        *["the elevations are upside down"] * (sign_z < 0),
        *[f"{turn_deg:+}° is added to the azimuths"] * (abs(turn_deg) >= _LEAST_TURN_DEG),
    ]
    is_cured = changes and misfits[best] < min(_CLEARLY * stated - 0.02, _MOST_MISFIT)
    if not is_cured and stated <= _MOST_MISFIT:
        return True
    cure = f" They would if {' and '.join(changes)}." if is_cured else ""
    warn(
        f"The delays in {path} do not fit its directions and {whose}.{cure} The directions were "
        "used as they stand, so the beam may look elsewhere. Check them, the positions, and the "
        "order of the channels."
    )
    return False


def is_colatitude(
    path: Path,
    azimuth_deg: Floats,
    second_deg: Floats,
    misfit_if: Callable[[bool], float | None] = lambda _: None,
) -> bool:
    """Whether what should be elevations are angles down from straight up. Says so if they are.

    Beyond 90° they may also be an arc that goes on past the pole. The delays decide if they can.
    """
    low, high = second_deg.min(), second_deg.max()
    is_usual, may_be = max(-low, high) <= 90.001, low > -0.001 and 0 < high < 180.001
    if is_usual and not may_be:
        return False
    plain, from_top = misfit_if(False), misfit_if(True) if may_be else None
    if (
        plain is not None
        and from_top is not None
        and from_top < min(_CLEARLY * plain, _MOST_MISFIT)
    ):
        warn(f"The elevations in {path} were read as colatitude, as its delays show: 0° is up.")
        return True
    if is_usual or (plain is not None and plain < min(_CLEARLY * (from_top or 1), _MOST_MISFIT)):
        return False
    if not may_be:
        raise InputError(
            f"The elevations in {path} run from {low:g}° to {high:g}°. Give them from -90 to 90, "
            "and check that they are not swapped with the azimuths."
        )
    around_deg = np.unique(azimuth_deg % 360)
    is_arc = np.diff(around_deg, append=around_deg[0] + 360).max() > 180.001
    reading = "an arc past the pole: 90° is up" if is_arc else "colatitude: 0° is up"
    warn(f"The elevations in {path} reach {high:g}°, so they were read as {reading}.")
    return not is_arc


def _sample(count: int) -> Indices:
    """At random, since any stride may pick one ring of a grid."""
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_DIRECTIONS])


def _centred(table: Floats) -> Floats:
    rows = table - table.mean(axis=1, keepdims=True)
    return np.asarray(rows - rows.mean(axis=0))
