"""Measure a bank: how alike its beams are, and what a talker loses between them."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from firbeam.core.acoustics.propagation import towards
from firbeam.core.aliases import Floats
from firbeam.core.analysis.figures import band_samples_hz
from firbeam.core.analysis.response import group_delay_samples, in_chunks, response
from firbeam.core.bank import check_bank, look_deg
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.brief import brief
from firbeam.core.dsp.decibels import to_db
from firbeam.core.threads import one_blas_thread

_STEP_DEG = 0.25
_OPEN_SIDE = 1.5  # a gap this much wider than all the others is outside the bank


@dataclass(frozen=True)
class Crossover:
    """Between two neighbours, the most that a talker loses in the better of them.

    `loss_db` is at the worst frequency of the band, and `mean_loss_db` over all of it.
    """

    looks_deg: tuple[float, float]
    loss_db: float
    hz: float
    azimuth_deg: float
    mean_loss_db: float


@dataclass(frozen=True)
class BankFigures:
    """How alike the beams of a bank are, and what a talker loses between them.

    Attributes
    ----------
    looks_deg
        Each beam's azimuth.
    levels_db, delays_samples
        Each beam's gain and group delay in its look direction, as means over the band.
    crossovers
        One for each pair of neighbours, with its `loss_db`, the `hz` and `azimuth_deg` of that, and
        its `mean_loss_db` over the band.

    Examples
    --------
    >>> from firbeam.design import design_bank, preset
    >>> bank = design_bank(preset("circular"), [0, 120, 240], baseline="delay-and-sum")
    >>> firbeam.core.measure_bank(bank).worst.loss_db > 3
    True
    """

    looks_deg: tuple[float, ...]
    levels_db: tuple[float, ...]
    delays_samples: tuple[float, ...]
    crossovers: tuple[Crossover, ...]

    __repr__ = brief

    @property
    def worst(self) -> Crossover | None:
        """The crossover with the most loss. One beam has none."""
        return max(self.crossovers, key=lambda each: each.loss_db, default=None)

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return {"worst_loss_db": self.worst and self.worst.loss_db} | asdict(self)


def measure_bank(beams: Sequence[Beamformer]) -> BankFigures:
    """Measure designs for one array together, each on its own model of the talker.

    Parameters
    ----------
    beams
        Designs that have look directions.

    Returns
    -------
    Their levels and delays in the order given, and the crossovers counter-clockwise.

    Examples
    --------
    >>> from firbeam.design import design_bank, preset
    >>> bank = design_bank(preset("circular"), range(0, 360, 60), baseline="delay-and-sum")
    >>> firbeam.core.measure_bank(bank).crossovers[-1].azimuth_deg
    330.0
    """
    check_bank(beams)
    with one_blas_thread():
        return BankFigures(
            looks_deg=tuple(map(look_deg, beams)),
            levels_db=tuple(map(look_level_db, beams)),
            delays_samples=tuple(map(look_delay_samples, beams)),
            crossovers=tuple(_crossover(*pair) for pair in _neighbours(beams)),
        )


def look_level_db(beam: Beamformer) -> float:
    spec = spec_of(beam)
    return float(talker_gains_db(beam, band_samples_hz(spec), spec.beam.look_direction).mean())


def look_delay_samples(beam: Beamformer) -> float:
    spec = spec_of(beam)
    hz, look = band_samples_hz(spec), spec.beam.look_direction
    return float(group_delay_samples(beam, beam.acoustics.talker, hz, look).mean())


def talker_gains_db(beam: Beamformer, hz: Floats, directions: Floats) -> Floats:
    """Shape (frequencies, directions)."""
    return to_db(in_chunks(response, beam, beam.acoustics.talker, hz, directions))


def _neighbours(beams: Sequence[Beamformer]) -> list[tuple[Beamformer, Beamformer]]:
    ring = sorted(beams, key=lambda beam: look_deg(beam) % 360)
    pairs = list(zip(ring, [*ring[1:], ring[0]], strict=True))
    gaps_deg = [(look_deg(second) - look_deg(first)) % 360 for first, second in pairs]
    limit_deg = _OPEN_SIDE * sorted([0, *gaps_deg])[-2]
    return [pair for pair, gap in zip(pairs, gaps_deg, strict=True) if 0 < gap <= limit_deg]


def _crossover(first: Beamformer, second: Beamformer) -> Crossover:
    specs = spec_of(first), spec_of(second)
    gap_deg = (look_deg(second) - look_deg(first)) % 360
    way = np.linspace(0, 1, 2 * min(math.ceil(gap_deg / _STEP_DEG / 2), 120) + 1)
    azimuth_deg = look_deg(first) + gap_deg * way
    elevation_deg = np.interp(way, (0, 1), [spec.beam.look_elevation_deg for spec in specs])
    hz = np.linspace(*specs[0].band_hz, min(8 * first.length + 100, 1000))
    directions = towards(azimuth_deg, elevation_deg)
    gains_db = np.array([talker_gains_db(beam, hz, directions) for beam in (first, second)])
    losses_db = -gains_db.max(axis=0)
    row, column = np.unravel_index(losses_db.argmax(), losses_db.shape)
    return Crossover(
        looks_deg=(look_deg(first), look_deg(second)),
        loss_db=float(losses_db.max()),
        hz=float(hz[row]),
        azimuth_deg=float(azimuth_deg[column] % 360),
        mean_loss_db=float(-gains_db.mean(axis=1).max(axis=0).min()),
    )
