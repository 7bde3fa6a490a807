"""A tighter bound on a passband's gain, for mics that are off in phase more than in gain.

The usual bound lets each mic's error point any way. But a phase error only turns that mic's term of
B, so it hardly changes |B| if the term is in phase with B. Here the error lies in a box, which is
narrow along the term and wide across it.
"""

from typing import NamedTuple

import numpy as np

from firbeam.core.acoustics.propagation import Propagation
from firbeam.core.aliases import Floats
from firbeam.core.analysis.response import Filters, filters, worst_gain
from firbeam.core.dsp.decibels import from_db
from firbeam.core.spec import Spec
from firbeam.core.spec.tables import Tolerance


class ErrorBox(NamedTuple):
    """Each mic's factor is within centre ± along ± j across: (frequencies, directions, mics)."""

    centre: Floats
    along: Floats
    across: Floats

    @classmethod
    def of(
        cls, field: Propagation, tolerance: Tolerance, hz: Floats, directions: Floats
    ) -> "ErrorBox":
        turn = np.radians(tolerance.phase_deg)
        chords = field.error_radii(hz, directions, 1, turn, tolerance.position_m)
        chords = chords / np.maximum(np.abs(field.steering(hz, directions)), 1e-30)
        phase, gain = 2 * np.arcsin(np.minimum(chords / 2, 1)), from_db(tolerance.gain_db)
        least = np.minimum(np.cos(phase) / gain, np.cos(phase) * gain)
        across = gain * np.sin(np.minimum(phase, np.pi / 2))
        return cls((gain + least) / 2, (gain - least) / 2, across)


def is_mostly_phase(spec: Spec) -> bool:
    """Whether the box is the better bound. Near a talker, a displaced mic is off in gain too."""
    if (errors := spec.tolerance) is None:
        return False
    is_near = spec.beam.distance_m or any(each.distance_m for each in spec.passband)
    if errors.position_m and is_near:
        return False
    shift = 2 * np.pi * spec.band_hz[1] * errors.position_m / spec.speed_of_sound_m_s
    return bool(from_db(errors.gain_db) - 1 < (np.radians(errors.phase_deg) + shift) / 4)


def guaranteed_gain(
    beamformer: Filters, spec: Spec, field: Propagation, hz: Floats, directions: Floats, side: int
) -> Floats:
    """The highest (`side` = 1) or lowest (-1) gain within the tolerance, by the better bound."""
    usual = worst_gain(beamformer, field, hz, directions, spec.tolerance, side)
    if spec.tolerance is None or not is_mostly_phase(spec):
        return usual
    box = ErrorBox.of(field, spec.tolerance, hz, directions)
    terms = field.steering(hz, directions) * filters(beamformer, hz)[:, None]
    terms *= np.exp(-1j * np.angle(terms.sum(axis=2, keepdims=True)))
    real, imaginary = np.abs(terms.real), np.abs(terms.imag)
    middle = np.sum(box.centre * terms, axis=2)
    along = np.sum(box.along * real + box.across * imaginary, axis=2)
    if side < 0:
        return np.asarray(np.maximum(usual, middle.real - along))
    across = np.sum(box.across * real + box.along * imaginary, axis=2)
    corner = np.hypot(np.abs(middle.real) + along, np.abs(middle.imag) + across)
    return np.asarray(np.minimum(usual, corner))
