"""A `[calibration]` table from one talker, offered only if pasting it is safe.

A talker shows the mics' errors together with the room's, the housing's and those of its own place.
So the design's beam is tried, with and without the table, on many arrays that would all have given
much the same recording. The table must help on nearly all of them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import robust_mvdr
from firbeam.core.dsp.decibels import from_db, to_db
from firbeam.core.dsp.fourier import phasors, unit_phasors
from firbeam.measured.check.array_model import ArrayModel
from firbeam.measured.check.arrivals import BAND_HZ
from firbeam.measured.check.mic_errors import MicErrors
from firbeam.measured.check.talker_channels import TalkerChannels

_DISTANCES_M = (None, 2.0, 1.0, 0.6)  # where a talker "about a metre away" may be
_LEAST_BANDS = 3  # to tell the mics from the room
_MOST_TILT_DB = 2.0  # rooms seldom tilt the levels by more
_ARRAYS, _UNLUCKY = 200, 0.02  # how many are tried, and the share that may be ignored
_LEAST_GAIN_DB = 0.05  # less is not worth a risk
_FREQUENCIES = 24
_HISS = 0.01  # each mic's own noise, against the diffuse noise


@dataclass(frozen=True)
class CalibrationEstimate:
    """Numbers for a `[calibration]` table, with a mean of zero, and about two standard errors."""

    gain_db: tuple[float, ...]
    delay_us: tuple[float, ...]
    gain_uncertainty_db: float
    delay_uncertainty_us: float

    @classmethod
    def of(cls, errors: MicErrors) -> Self:
        return cls(
            tuple((errors.gain_db.round(2) + 0.0).tolist()),
            tuple((errors.delay_us.round(1) + 0.0).tolist()),
            round(2 * float(errors.gain_error_db.max()), 2),
            round(2 * float(errors.delay_error_us.max()), 1),
        )

    @property
    def is_significant(self) -> bool:
        """Whether the errors stand clear of their uncertainty."""
        return bool(
            np.abs(self.gain_db).max() > 2 * self.gain_uncertainty_db
            or np.abs(self.delay_us).max() > 2 * self.delay_uncertainty_us
        )

    def as_toml(self) -> str:
        return f"[calibration]\ngain_db = {list(self.gain_db)}\ndelay_us = {list(self.delay_us)}"


def calibrate(
    model: ArrayModel, talker: TalkerChannels, direction: Floats
) -> CalibrationEstimate | str:
    """The table, or the reason why there is none. The talker is alone, and reaches every mic."""
    readings = [
        MicErrors.of(talker.spectra, talker.sources[0].times_s, model.nominal(each), direction)
        for each in ((None,) if model.measured else _DISTANCES_M)
    ]
    errors = min(readings, key=lambda each: each.size)
    estimate = CalibrationEstimate.of(errors)
    if len(errors.gains_db) < _LEAST_BANDS:
        return "the talker stands clear of the noise in too few bands. Record in a quieter room."
    if errors.tilt_db > _MOST_TILT_DB:
        return (
            f"the mics' balance changes by {errors.tilt_db:.1f} dB from bass to treble, as in a "
            "housing's shadow or with unlike capsules, and one gain for each cannot undo that. "
            "Design from a recording with --talker, which can."
        )
    if not estimate.is_significant:
        return (
            "the mics match as closely as this recording can show, to about "
            f"±{estimate.gain_uncertainty_db:.1f} dB."
        )
    if np.quantile(_gains_db(model, direction, errors, readings), _UNLUCKY) < _LEAST_GAIN_DB:
        return (
            f"the mics differ by {np.ptp(estimate.gain_db):.1f} dB and "
            f"{np.ptp(estimate.delay_us):.0f} µs, but undoing that is not sure to help this beam."
        )
    return estimate


def _gains_db(
    model: ArrayModel, direction: Floats, errors: MicErrors, readings: list[MicErrors]
) -> Floats:
    """What the table gains over diffuse noise on each array, in the worse of two means."""
    spec = model.beamformer.spec
    low_hz, high_hz = spec.band_hz if spec else BAND_HZ
    hz = np.geomspace(max(low_hz, high_hz / 100), high_hz, _FREQUENCIES)
    nominal = model.nominal(spec.beam.distance_m if spec else None)
    look = nominal.steering(hz, spec.beam.look_direction if spec else direction[None])[:, 0]
    noise = nominal.diffuse_coherence(hz)
    if spec:
        old = spec.calibration.response(hz) if spec.calibration else np.ones_like(look)
        filters = phasors(hz / spec.sample_rate_hz, spec.length) @ model.beamformer.taps.T
    else:  # the taps have no known purpose, so take the usual beam at the talker
        old, filters = np.ones_like(look), robust_mvdr(look, noise, 0 * hz).conj()
    arrays = _possible_arrays(hz, readings)
    table = _responses(hz, errors.gain_db, errors.delay_us)

    def snr_db(filters: Complexes) -> Floats:
        real = arrays * filters[:, None]  # (frequencies, arrays, mics)
        diffuse = np.vecdot(real, real @ noise).real
        hiss = _HISS * np.sum(np.abs(filters) ** 2, axis=1, keepdims=True)
        return to_db((real @ look[..., None])[..., 0]) - to_db(diffuse + hiss) / 2

    gains_db = snr_db(filters * old / table) - snr_db(filters)
    return np.asarray(np.minimum(gains_db.mean(axis=0), hz @ gains_db / hz.sum()))


def _possible_arrays(hz: Floats, readings: list[MicErrors]) -> Complexes:
    """The mics' responses, (frequencies, arrays, mics), each with the talker at some distance.

    The gains are those of one band, the rest being the room's, or else each band's own. Half of
    the arrays have a housing, whose shadow is no error of the mics.
    """
    rng, arrays = np.random.default_rng(0), []
    for index in rng.integers(len(readings), size=_ARRAYS):
        read = readings[index]
        if (band := rng.integers(len(read.band_hz) + 1)) < len(read.band_hz):
            gains_db = read.gains_db[band] - read.shadow_db * rng.integers(2)
        else:
            gains_db = read.gains_db[np.abs(np.log(hz[:, None] / read.band_hz)).argmin(axis=1)]
        doubt, unseen = rng.standard_normal((2, len(read.gain_db)))
        delays_us = read.delay_us + doubt * read.delay_error_us
        arrays.append(
            _responses(hz, gains_db, delays_us + read.unseen_us * unseen @ read.like_direction)
        )
    return np.stack(arrays, axis=1)


def _responses(hz: Floats, gains_db: Floats, delays_us: Floats) -> Complexes:
    return from_db(gains_db) * unit_phasors(-2e-6 * np.pi * np.outer(hz, delays_us))
