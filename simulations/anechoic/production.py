"""Measure many production units quickly, from responses that were simulated once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import starmap
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats, Indices
from firbeam.core.beamformer import Beamformer
from firbeam.core.spec.tables import Tolerance
from firbeam.simulations.anechoic import chamber
from firbeam.simulations.anechoic.acceptance import Gains, level_of, wng_of
from firbeam.simulations.anechoic.chamber import SourceGrid, SpecGrids
from firbeam.simulations.mic_errors import MicErrors

_CHUNK = 2**16  # terms at a time, so that the work stays in the cache
_MOST_SIMULATED = 2048  # pairs of a source and a mic, in one grid; each takes the simulator 0.15 ms
_NODE_ERROR = 1e-6

_Singles: TypeAlias = NDArray[np.complex64]


class UnitFigures(NamedTuple):
    """What one unit achieves."""

    gains: Gains
    min_wng_db: float


class Batch(NamedTuple):
    """What some trials gave."""

    figures: Floats  # a row for each: ripple, WNG, error power, the attenuations, the losses
    lowest: Floats  # of the pattern's magnitude: (frequencies, azimuths)
    highest: Floats


@dataclass(frozen=True, eq=False)
class _Terms:
    """Each mic's part of the beam on one grid of sources: the air's response times its filter's."""

    parts: _Singles  # (frequencies, directions, mics)
    rays_m: Floats  # from each mic to each source: (directions, mics, 3)
    paths_m: Floats  # their lengths
    wavenumbers: NDArray[np.float32]

    @classmethod
    def simulate(cls, beamformer: Beamformer, sources: SourceGrid) -> Self:
        """Of many directions only some are simulated, and their sources moved to the others."""
        rays_m, count = np.empty((0, 0, 3)), len(sources.azimuth_deg)
        stride = 1
        if beamformer.acoustics.is_free_field:  # only there can anything be moved
            rays_m = sources.positions_m(beamformer)[:, None, :] - beamformer.array.positions_m
            stride = math.ceil(count * beamformer.mics / _MOST_SIMULATED)
        paths_m = np.linalg.norm(rays_m, axis=2)
        wavenumbers = (2 * np.pi * sources.hz / beamformer.speed_of_sound_m_s).astype(np.float32)
        filters = chamber.filter_responses(beamformer, sources.hz)[:, None, :]
        parts = np.empty((len(sources.hz), count, beamformer.mics), np.complex64)
        simulated, done = parts[:, ::stride], 0
        for air in chamber.mic_responses(beamformer, sources.only(slice(None, None, stride))):
            np.multiply(air, filters, out=simulated[:, done : done + air.shape[1]])
            done += air.shape[1]
        for offset in range(1, stride):
            after_m = paths_m[offset::stride]
            moved = _moved(wavenumbers, paths_m[::stride][: len(after_m)], after_m)
            parts[:, offset::stride] = simulated[:, : len(after_m)] * moved
        return cls(parts, rays_m, paths_m, wavenumbers)

    def beam(self, errors: MicErrors) -> Complexes:
        """The unit's response, shape (frequencies, directions)."""
        if not errors.shifts_m.any():
            return np.asarray(self.parts @ errors.gains.astype(np.complex64))
        paths_m = np.linalg.norm(self.rays_m - errors.shifts_m, axis=2)
        beam, gains = (
            np.empty(self.parts.shape[:2], np.complex64),
            errors.gains.astype(np.complex64),
        )
        rows = max(1, _CHUNK // paths_m.size)
        for band in (slice(first, first + rows) for first in range(0, len(beam), rows)):
            moved = _moved(self.wavenumbers[band], self.paths_m, paths_m)
            np.matmul(moved * self.parts[band], gains, out=beam[band])
        return np.asarray(beam)

    def extremes(self, units: Sequence[MicErrors]) -> Floats:
        """Each unit's lowest and highest gain, shape (units, 2).

        What a small shift does changes slowly with frequency. So it is interpolated from a few
        frequencies, which makes all the units one matrix product in each direction.
        """
        gains = np.array([unit.gains for unit in units], np.complex64).T
        shifts_m = np.array([unit.shifts_m for unit in units]).transpose(1, 2, 0)
        nodes, shares = _nodes(self.wavenumbers, float(np.linalg.norm(shifts_m, axis=1).max()))
        frequencies, directions, mics = self.parts.shape
        step = max(1, _CHUNK // (frequencies * max(len(units), len(nodes) * mics)))
        lowest, highest = np.full(len(units), np.inf), np.zeros(len(units))
        for some in (slice(first, first + step) for first in range(0, directions, step)):
            parts, factors = self.parts[:, some].swapaxes(0, 1), gains
            if shifts_m.any():
                paths_m = self.paths_m[some, :, None]
                along = (self.rays_m[some].swapaxes(0, 1) @ shifts_m).swapaxes(0, 1)
                after_m = np.sqrt(paths_m**2 - 2 * along + np.sum(shifts_m**2, axis=1))
                factors = (_moved(nodes, paths_m, after_m) * gains).swapaxes(0, 1)
                factors = factors.reshape(len(parts), -1, len(units))
                parts = (parts[:, :, None] * shares[:, :, None]).reshape(
                    len(parts), frequencies, -1
                )
            sizes = np.abs(parts @ factors).reshape(-1, len(units))
            lowest, highest = np.minimum(lowest, sizes.min(0)), np.maximum(highest, sizes.max(0))
        return np.column_stack([lowest, highest])

    def telling(self, errors: MicErrors) -> Indices:
        """The directions in which a unit's gain goes lowest and highest, and some all over."""
        _, count, mics = self.parts.shape
        if count * mics <= _MOST_SIMULATED:
            return np.arange(count)
        gains, each = np.abs(self.beam(errors)), _MOST_SIMULATED // (4 * mics)
        lowest, highest = gains.min(axis=0).argsort()[:each], gains.max(axis=0).argsort()[-each:]
        return np.unique([lowest, highest, np.linspace(0, count - 1, each).astype(int)])


def _moved(wavenumbers: NDArray[np.float32], before_m: Floats, after_m: Floats) -> _Singles:
    """What a new length does to each path. The wavenumbers become the first axis."""
    phase = np.multiply.outer(wavenumbers, (before_m - after_m).astype(np.float32))
    # NumPy vectorises the real sine and cosine, but not the complex exponential.
    factors, louder = np.empty(phase.shape, np.complex64), (before_m / after_m).astype(np.float32)
    factors.real, factors.imag = louder * np.cos(phase), louder * np.sin(phase)
    return factors


def _nodes(
    wavenumbers: NDArray[np.float32], shift_m: float
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Chebyshev's, enough for such a shift, and their shares at each wavenumber."""
    low, high = float(wavenumbers.min()), float(wavenumbers.max())
    middle, half = (low + high) / 2, max((high - low) / 2, 1e-3)
    count, error = 1, half * shift_m
    while error > _NODE_ERROR:
        count += 1
        error *= half * shift_m / (2 * count)
        if count >= len(wavenumbers):
            return wavenumbers, np.eye(len(wavenumbers), dtype=np.float32)
    nodes = chebyshev.chebpts1(count)
    shares = chebyshev.chebvander((wavenumbers - middle) / half, count - 1)
    shares = shares @ np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    return (middle + half * nodes).astype(np.float32), shares.astype(np.float32)


class Rig:
    """Measures any unit built to one design."""

    def __init__(self, beamformer: Beamformer) -> None:
        self.beamformer, self.grids = beamformer, SpecGrids.of(beamformer)
        edges_and_middle_hz = np.linspace(self.grids.look.hz[0], self.grids.look.hz[-1], 3)
        self.circle = chamber.turntable(beamformer, edges_and_middle_hz)
        every = *self.grids.every, self.circle
        self._terms = {sources: _Terms.simulate(beamformer, sources) for sources in every}
        self._filters = chamber.filter_responses(beamformer, self.grids.look.hz)

    def figures(self, units: Sequence[MicErrors]) -> list[UnitFigures]:
        """With the errors applied in the frequency domain."""
        look = self._terms[self.grids.look]
        extremes = cache(lambda sources: self._terms[sources].extremes(units))

        def of(number: int, errors: MicErrors) -> UnitFigures:
            gains = Gains.measure(self.grids, lambda sources: extremes(sources)[number])
            return UnitFigures(gains, self._wng_db(errors, look.beam(errors)))

        return list(starmap(of, enumerate(units)))

    def figures_in_full(self, errors: MicErrors) -> UnitFigures:
        """With the mics really moved, and their audio coloured and then processed."""

        def beam(sources: SourceGrid) -> Complexes:
            telling = sources.only(self._terms[sources].telling(errors))
            return chamber.beam_response(self.beamformer, telling, errors)

        wng_db = self._wng_db(errors, beam(self.grids.look))
        return UnitFigures(Gains.measure(self.grids, beam), wng_db)

    def passband_level_db(self, errors: MicErrors) -> float:
        return level_of(self._terms[self.grids.passband].beam(errors))

    def pattern(self, errors: MicErrors) -> Floats:
        return np.abs(self._terms[self.circle].beam(errors))

    def run(self, tolerance: Tolerance, seed: int, trials: range) -> Batch:
        mics, look = self.beamformer.mics, self._terms[self.grids.look]
        nominal = look.beam(MicErrors.none(mics))
        nominal_power = np.maximum(np.abs(nominal) ** 2, 1e-30)
        rows, patterns = [], []
        units = [MicErrors.draw(mics, tolerance, seed, trial) for trial in trials]
        for errors, found in zip(units, self.figures(units), strict=True):
            (ripple_db, stops_db, losses_db), wng_db = found
            error_power = np.mean(np.abs(look.beam(errors) - nominal) ** 2 / nominal_power)
            rows.append((ripple_db, wng_db, error_power, *stops_db, *losses_db))
            patterns.append(self.pattern(errors))
        return Batch(np.array(rows), np.min(patterns, axis=0), np.max(patterns, axis=0))

    def _wng_db(self, errors: MicErrors, look: Complexes) -> float:
        return wng_of(look, self._filters * errors.gains)
