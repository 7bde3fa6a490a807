"""From a measurement as the rig left it to the responses that a design is made on."""

from dataclasses import replace

import numpy as np
import scipy  # loads its slow `signal` only on first use
from numpy.typing import NDArray
from scipy import fft

from firbeam.core.acoustics.propagation import angles_deg
from firbeam.core.acoustics.response_set import MAX_SAMPLES, ResponseSet
from firbeam.core.acoustics.sphere import Sphere
from firbeam.core.aliases import Complexes, Floats, Indices
from firbeam.core.dsp.bands import within
from firbeam.core.dsp.decibels import from_db, to_db
from firbeam.core.errors import InputError, notes, warn
from firbeam.measured.responses.delays import arrival_lags_s
from firbeam.measured.responses.measurement import Measurement

KEPT_S = (0.005, 0.02)  # at most, before and after the strongest sound
_HEADROOM = 1.25  # the stored rate over the design's, so that the filter between them is gentle
_RINGING = 32  # samples of that filter, on either side
_STEP = 2.0**-18  # of the highest sample; rounding to it halves the size of a design file
_SAME_DEG = 0.05
_SAME_DISTANCE = 0.03  # as a share of it
_LEVEL_HZ = (200, 1000)  # where a housing casts little shadow
_LEVEL_JUMP_DB = 2
_LATENCY_JUMP_S = 1e-3


def condition(
    found: Measurement, design_rate_hz: int, distance_m: float | None = None
) -> ResponseSet:
    """Cut, aligned, levelled and brought down to about the design's rate."""
    found = found.selected(_at_one_distance(found, distance_m))
    _check_sound(found)
    found = _trimmed(found.selected(_distinct(found)))
    rate_hz = round(min(found.sample_rate_hz, _HEADROOM * design_rate_hz))
    span_s = found.impulses.shape[2] / found.sample_rate_hz + np.ptp(found.delays_s, axis=1).max()
    samples = 2 * (int(span_s * rate_hz / 2) + _RINGING)
    found = found.selected(_spread(found, MAX_SAMPLES // (samples * found.impulses.shape[1])))

    hz = fft.rfftfreq(samples, 1 / rate_hz)
    spectra = scipy.signal.zoom_fft(
        found.impulses, hz[-1], len(hz), fs=found.sample_rate_hz, endpoint=True
    )
    edge_hz = design_rate_hz / 2 if rate_hz < round(found.sample_rate_hz) else hz[-1]
    spectra *= np.cos(np.pi / 2 * (hz - edge_hz).clip(0) / max(hz[-1] - edge_hz, 1)) ** 2
    stated_s = found.delays_s - found.delays_s.mean(axis=1, keepdims=True)
    lags_s = np.array([arrival_lags_s(each, hz) for each in spectra])
    spectra *= np.exp(2j * np.pi * hz * (lags_s[..., None] - _RINGING / rate_hz))
    impulses = fft.irfft(spectra * _level_corrections(found, spectra, hz)[:, None, None], samples)
    return ResponseSet(
        sample_rate_hz=rate_hz,
        angles_deg=np.array([angles_deg(each) for each in found.directions]),
        impulses=np.round(impulses / np.abs(impulses).max() / _STEP) * _STEP,
        delays_us=1e6 * (stated_s + lags_s),
    )


def _check_sound(found: Measurement) -> None:
    peaks = np.maximum(found.impulses.max(axis=2), -found.impulses.min(axis=2))
    if not (peaks < 1e15).all():
        raise InputError(f"The responses in {found.path} hold NaN or infinity. Measure them again.")
    if not (heard := peaks.max(axis=1) > 1e-4 * np.median(peaks.max(axis=1))).all():
        raise InputError(
            f"{found.path} is silent for {_named(found, ~heard)}. Remove or measure again."
        )
    if (dead := peaks.max(axis=0) < 1e-3 * peaks.max()).any():
        raise InputError(
            f"Mic {dead.argmax() + 1} is silent in every direction of {found.path}. Leave its "
            "channel out of responses.channels."
        )


def _at_one_distance(found: Measurement, wanted_m: float | None) -> Indices:
    """Those at a distance. With none, all but the nearer where a direction has several."""
    if (distances_m := found.distances_m) is None:
        if wanted_m:
            raise InputError(f"{found.path} states no distances. Leave out responses.distance_m.")
        return np.arange(len(found.directions))
    if wanted_m:
        if not (is_kept := abs(distances_m - wanted_m) <= _SAME_DISTANCE * wanted_m).any():
            raise InputError(
                f"{found.path} has no source at {wanted_m:g} m. Give a responses.distance_m that "
                f"it has: {_listed_m(distances_m)}."
            )
        return np.flatnonzero(is_kept)
    apart_deg, near = Sphere(found.directions).nearest(found.directions, 64)
    farthest_m = np.where(apart_deg < _SAME_DEG, distances_m[near], 0).max(axis=1)
    is_nearer = distances_m < (1 - _SAME_DISTANCE) * farthest_m
    # A nearer set goes whole, also where it has directions of its own.
    is_dropped = np.isin(distances_m.round(3), distances_m[is_nearer].round(3))
    is_dropped &= distances_m < distances_m.max()
    if is_dropped.any():
        notes.info(
            "%s has sources at %s. The farthest were used; responses.distance_m picks others.",
            found.path,
            _listed_m(distances_m),
        )
    return np.flatnonzero(~is_dropped)


def _listed_m(distances_m: Floats) -> str:
    each = list(dict.fromkeys(f"{distance_m:.3g}" for distance_m in np.unique(distances_m)))
    return (", ".join(each) if len(each) <= 10 else f"{each[0]} to {each[-1]}") + " m"


def _distinct(found: Measurement) -> Indices:
    count = len(found.directions)
    apart_deg, near = Sphere(found.directions).nearest(found.directions, 64)
    is_repeat = np.where(apart_deg < _SAME_DEG, near, count).min(axis=1) < np.arange(count)
    if is_repeat.any():
        warn(f"{found.path} repeats {_named(found, is_repeat)}. The first of each was used.")
    return np.flatnonzero(~is_repeat)


def _spread(found: Measurement, most: int) -> Indices:
    """All the directions, or as many as fit in a design file, each the furthest from the rest."""
    directions = found.directions
    if len(directions) <= most:
        return np.arange(len(directions))
    chosen, cosines = [], np.full(len(directions), -2.0)
    for _ in range(max(most, 1)):
        chosen.append(int(cosines.argmin()))
        cosines = np.maximum(cosines, directions @ directions[chosen[-1]])
    warn(
        f"To keep the design file small, {len(chosen)} of the {len(directions)} directions in "
        f"{found.path} are used. The others are within "
        f"{np.degrees(np.arccos(cosines.min())):.1f}° of one."
    )
    return np.sort(chosen)


def _trimmed(found: Measurement) -> Measurement:
    """Each direction cut about its own strongest sound, which takes out the rig's latency."""
    energy = np.einsum("dms,dms->ds", found.impulses, found.impulses, dtype=float)
    peaks = energy.argmax(axis=1)
    so_far = np.cumsum(energy, axis=1) / energy.sum(axis=1, keepdims=True)
    reach = (
        np.max(peaks - np.sum(so_far < 1e-9, axis=1)),
        np.max(np.sum(so_far < 1 - 1e-9, axis=1) - peaks),
    )
    most = np.multiply(KEPT_S, found.sample_rate_hz).astype(int)
    before, after = np.minimum(reach, most)
    lags = np.arange(-before, after + 1)
    index = peaks[:, None] + lags
    window = np.ones(len(lags))
    for side, needed, allowed in zip((-1, 1), reach, most, strict=True):
        if needed > allowed:
            window *= np.sin(np.pi / 2 * (4 * (1 - side * lags / max(allowed, 1))).clip(0, 1)) ** 2
    window = window * ((index >= 0) & (index < energy.shape[1]))
    index = index.clip(0, energy.shape[1] - 1)
    kept = np.sum(np.take_along_axis(energy, index, axis=1) * window**2) / energy.sum()
    if kept < 0.95:
        warn(
            f"{1 - kept:.0%} of the sound in {found.path} comes over {1000 * KEPT_S[1]:g} ms late "
            "or early, and was cut off. Check that these are impulse responses from a dry room."
        )
    apart_deg, near = Sphere(found.directions).nearest(found.directions, 2)
    jumps_s = np.abs(peaks[near[:, -1]] - peaks) / found.sample_rate_hz * (apart_deg[:, -1] <= 30)
    if jumps_s.max() > _LATENCY_JUMP_S:
        warn(
            f"The latency in {found.path} jumps by up to {1000 * jumps_s.max():.1f} ms between "
            "directions. It was taken out."
        )
    impulses = np.take_along_axis(found.impulses, index[:, None], axis=2) * window[:, None]
    return replace(found, impulses=impulses.astype(np.float32))


def _level_corrections(found: Measurement, spectra: Complexes, hz: Floats) -> Floats:
    """Gains that undo jumps in level between neighbouring directions, which no housing makes."""
    band = within(hz, _LEVEL_HZ) if within(hz, _LEVEL_HZ).any() else hz > 0
    levels_db = to_db(np.linalg.norm(spectra[..., band], axis=1)).mean(axis=1)
    apart_deg, near = Sphere(found.directions).nearest(found.directions, 9)
    judged = np.flatnonzero(np.sum(apart_deg <= 35, axis=1) > 2)
    around_db = np.where(apart_deg <= 35, levels_db[near], np.nan)[judged]
    corrections_db = np.zeros(len(levels_db))
    if len(judged):
        closest_db = around_db[:, 1:5]
        jumps_db = levels_db[judged] - np.nanmedian(closest_db, axis=1)
        if np.median(np.abs(jumps_db)) > _LEVEL_JUMP_DB / 4:  # as if each file had its own gain
            corrections_db[judged] = np.nanmean(around_db, axis=1) - levels_db[judged]
        else:
            usual_db = np.nanmedian(closest_db, axis=1, keepdims=True)
            least_db = _LEVEL_JUMP_DB + 2 * np.nanmedian(np.abs(closest_db - usual_db), axis=1)
            corrections_db[judged] = -jumps_db * (np.abs(jumps_db) > least_db)
    if corrections_db.any():
        warn(
            f"The level in {found.path} jumps by up to {np.abs(corrections_db).max():.1f} dB at "
            f"{_named(found, corrections_db != 0)}, and was set to that of the directions around. "
            "Check that all were measured and saved at one gain."
        )
    return from_db(corrections_db)


def _named(found: Measurement, chosen: NDArray[np.bool_]) -> str:
    azimuth_deg, elevation_deg = angles_deg(found.directions[chosen.argmax()])
    first = f"{azimuth_deg:.4g}°" + (f", elevation {elevation_deg:.4g}°" if elevation_deg else "")
    return first + (f" and {chosen.sum() - 1} more" if chosen.sum() > 1 else "")
