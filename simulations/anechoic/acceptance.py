"""The ripple, loss and attenuation by which a simulated array passes or fails."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.analysis.figures import Figures
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import InputError
from firbeam.core.spec import Spec


def ripple_of(passband: Complexes) -> float:
    gain = np.abs(passband)
    return float(to_db(gain.max()) - to_db(gain.min()))


def attenuation_of(stopbands: Iterable[Complexes]) -> tuple[float, ...]:
    return tuple(-float(to_db(np.abs(each).max())) for each in stopbands)


def loss_of(passbands: Iterable[Complexes]) -> tuple[float, ...]:
    return tuple(-float(to_db(np.abs(each).min())) for each in passbands)


def wng_of(look: Complexes, filters: Complexes) -> float:
    """The least white noise gain, from (frequencies, 1) and (frequencies, mics)."""
    return float(np.min(to_db(look[:, 0]) - to_db(np.linalg.norm(filters, axis=1))))


@dataclass(frozen=True)
class Acceptance:
    """Limits on ripple, which is infinite if there is none, and on each stopband and passband."""

    max_ripple_db: float
    min_attenuation_db: tuple[float, ...]
    max_loss_db: tuple[float, ...] = ()

    @classmethod
    def of(
        cls,
        spec: Spec,
        max_ripple_db: float | None,
        min_attenuation_db: float | None,
        max_loss_db: float | None = None,
    ) -> Self:
        """The spec's limits, except where the user gives others."""
        if max_ripple_db is not None and not max_ripple_db > 0:
            raise InputError(f"The ripple limit is {max_ripple_db:g} dB. Give more than 0.")
        if min_attenuation_db is not None and not math.isfinite(min_attenuation_db):
            raise InputError(f"The attenuation limit is {min_attenuation_db:g}. Give a number.")
        if max_loss_db is not None and not 0 <= max_loss_db < math.inf:
            raise InputError(f"The loss limit is {max_loss_db:g} dB. Give 0 or more.")
        return cls(
            max_ripple_db or spec.max_ripple_db or math.inf,
            tuple(
                each.min_attenuation_db if min_attenuation_db is None else min_attenuation_db
                for each in spec.stopband
            ),
            tuple(
                each.max_loss_db if max_loss_db is None else max_loss_db for each in spec.passband
            ),
        )

    def eased(
        self,
        by_db: float,
        ripple_db: float,
        attenuation_db: Iterable[float],
        predicted: Figures,
        loss_db: Iterable[float] = (),
    ) -> Self:
        """Loosen by `by_db`, and by as much as the simulated figures are worse than the exact ones.

        An optimal design sits on its limits, so the simulator's own small error must not fail it.
        """
        leaks_db = np.maximum(np.subtract(predicted.attenuation_db, list(attenuation_db)), 0)
        dips_db = np.maximum(np.subtract(list(loss_db), predicted.loss_db), 0)
        return type(self)(
            self.max_ripple_db + by_db + max(ripple_db - predicted.ripple_db, 0),
            tuple(np.subtract(self.min_attenuation_db, by_db + leaks_db)),
            tuple(np.add(self.max_loss_db, by_db + dips_db)),
        )

    def ripple_holds(self, ripple_db: float | Floats) -> NDArray[np.bool_]:
        return np.asarray(np.less_equal(ripple_db, self.max_ripple_db))

    def stopbands_hold(self, attenuation_db: tuple[float, ...] | Floats) -> NDArray[np.bool_]:
        """The stopbands are on the last axis."""
        return np.asarray(np.greater_equal(attenuation_db, self.min_attenuation_db).all(axis=-1))

    def passbands_hold(self, loss_db: tuple[float, ...] | Floats) -> NDArray[np.bool_]:
        """The passbands are on the last axis."""
        return np.asarray(np.less_equal(loss_db, self.max_loss_db).all(axis=-1))

    def holds(
        self,
        ripple_db: float | Floats,
        attenuation_db: tuple[float, ...] | Floats,
        loss_db: tuple[float, ...] | Floats = (),
    ) -> NDArray[np.bool_]:
        return (
            self.ripple_holds(ripple_db)
            & self.stopbands_hold(attenuation_db)
            & self.passbands_hold(loss_db)
        )
