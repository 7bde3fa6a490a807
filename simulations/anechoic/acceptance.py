"""The ripple, loss and attenuation by which a simulated array passes or fails."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.analysis.figures import MIN_GAIN_DB, Figures
from firbeam.core.dsp.decibels import from_db, to_db
from firbeam.core.errors import InputError
from firbeam.core.spec import Spec
from firbeam.simulations.anechoic.chamber import SourceGrid, SpecGrids

SIMULATOR_ERROR_DB = -45  # of unity gain; the tests hold the simulator to this
ALLOWANCE_DB = 0.15  # a simulated figure counts as meeting its limit up to this much beyond it


class Gains(NamedTuple):
    """The figures that are judged."""

    ripple_db: float
    attenuation_db: tuple[float, ...]  # for each stopband
    loss_db: tuple[float, ...]  # for each `[[passband]]`

    @classmethod
    def measure(cls, grids: SpecGrids, beam: Callable[[SourceGrid], Complexes | Floats]) -> Self:
        """`beam` gives the response on a grid, or just its extremes."""

        def gains(sources: SourceGrid) -> Floats:
            return np.abs(beam(sources))

        passband = gains(grids.passband)
        return cls(
            float(to_db(passband.max()) - to_db(passband.min())),
            tuple(-float(to_db(gains(each).max())) for each in grids.stopbands),
            tuple(-float(to_db(gains(each).min())) for each in grids.passbands),
        )


def wng_of(look: Complexes, filters: Complexes) -> float:
    """The least white noise gain, from (frequencies, 1) and (frequencies, mics)."""
    return float(np.min(to_db(look[:, 0]) - to_db(np.linalg.norm(filters, axis=1))))


def level_of(passband: Complexes) -> float:
    """In dB, midway between the highest and the lowest gain."""
    return float(to_db((np.abs(passband).max() + np.abs(passband).min()) / 2))


def passes_talker(spec: Spec, level_db: float, ripple_db: float) -> bool:
    """Whether the passband has the level that every spec implies.

    Ripple and attenuation alone would pass a beam that is mute.
    """
    if spec.max_ripple_db is not None:
        return abs(level_db) <= spec.max_offset_db + ALLOWANCE_DB
    lowest_db = level_db - to_db((1 + from_db(ripple_db)) / 2)
    return bool(lowest_db >= MIN_GAIN_DB - ALLOWANCE_DB)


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
        stops_db = tuple(_given_or(min_attenuation_db, z.floor_db) for z in spec.stopband)
        losses_db = tuple(_given_or(max_loss_db, z.max_loss_db) for z in spec.passband)
        return cls(max_ripple_db or spec.max_ripple_db or math.inf, stops_db, losses_db)

    def eased(self, by_db: float, simulated: Gains, predicted: Figures) -> Self:
        """Loosen by `by_db`, and by what the simulator's own error may have cost.

        An optimal design sits on its limits, so that error must not fail it. Any wider gap between
        the simulated figures and the exact ones is a fault, and counts in full.
        """

        def excused_db(worse_db: ArrayLike, under_unity_db: ArrayLike) -> Floats:
            most_db = to_db(1 + from_db(np.add(SIMULATOR_ERROR_DB, under_unity_db)))
            return np.asarray(by_db + np.clip(worse_db, 0, most_db))

        ripple_db = simulated.ripple_db - predicted.ripple_db
        leaks_db = np.subtract(predicted.attenuation_db, simulated.attenuation_db)
        dips_db = np.subtract(simulated.loss_db, predicted.loss_db)
        return type(self)(
            self.max_ripple_db + float(excused_db(ripple_db, 6)),  # at a peak and at a dip
            tuple(self.min_attenuation_db - excused_db(leaks_db, self.min_attenuation_db)),
            tuple(self.max_loss_db + excused_db(dips_db, self.max_loss_db)),
        )

    def holds(
        self, ripple_db: ArrayLike, stops_db: ArrayLike, loss_db: ArrayLike
    ) -> NDArray[np.bool_]:
        """Whether the ripple, the stopbands and the passbands do, on the first axis.

        It takes the `Gains` of one array, or tables of them with a row for each unit.
        """
        ripple = np.less_equal(ripple_db, self.max_ripple_db)
        stopbands = np.greater_equal(stops_db, self.min_attenuation_db).all(axis=-1)
        passbands = np.less_equal(loss_db, self.max_loss_db).all(axis=-1)
        return np.array([ripple, stopbands, passbands])


def _given_or(given_db: float | None, own_db: float) -> float:
    return own_db if given_db is None else given_db
