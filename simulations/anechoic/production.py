"""Measure many production units quickly, from responses that were simulated once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.beamformer import Beamformer
from firbeam.core.spec.tables import Tolerance
from firbeam.simulations.anechoic import chamber
from firbeam.simulations.anechoic.acceptance import Gains, level_of, wng_of
from firbeam.simulations.anechoic.chamber import SourceGrid, SpecGrids
from firbeam.simulations.mic_errors import MicErrors

_CHUNK = 2**16  # terms at a time, so that the work stays in the cache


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

    parts: NDArray[np.complex64]  # (frequencies, directions, mics)
    rays_m: Floats  # from each mic to each source: (directions, mics, 3)
    paths_m: Floats  # their lengths
    wavenumbers: NDArray[np.float32]

    @classmethod
    def simulate(cls, beamformer: Beamformer, sources: SourceGrid) -> Self:
        filters = chamber.filter_responses(beamformer, sources.hz)[:, None, :]
        parts = np.empty((len(sources.hz), len(sources.azimuth_deg), beamformer.mics), np.complex64)
        done = 0
        for air in chamber.mic_responses(beamformer, sources):
            np.multiply(air, filters, out=parts[:, done : done + air.shape[1]])
            done += air.shape[1]
        rays_m = np.empty((0, 0, 3))  # only bare mics can be moved
        if beamformer.acoustics.is_free_field:
            rays_m = sources.positions_m(beamformer)[:, None, :] - beamformer.array.positions_m
        wavenumbers = (2 * np.pi * sources.hz / beamformer.speed_of_sound_m_s).astype(np.float32)
        return cls(parts, rays_m, np.linalg.norm(rays_m, axis=2), wavenumbers)

    def beam(self, errors: MicErrors) -> Complexes:
        """The unit's response, shape (frequencies, directions)."""
        if not errors.shifts_m.any():
            return np.asarray(self.parts @ errors.gains.astype(np.complex64))
        paths_m = np.linalg.norm(self.rays_m - errors.shifts_m, axis=2)
        gains = (errors.gains * self.paths_m / paths_m).astype(np.complex64)
        nearer_m = (self.paths_m - paths_m).astype(np.float32)
        beam = np.empty(self.parts.shape[:2], np.complex64)
        rows = max(1, _CHUNK // nearer_m.size)
        for band in (slice(first, first + rows) for first in range(0, len(beam), rows)):
            phase = self.wavenumbers[band, None, None] * nearer_m
            # NumPy vectorises the real sine and cosine, but not the complex exponential.
            turns = np.empty(phase.shape, np.complex64)
            turns.real, turns.imag = np.cos(phase), np.sin(phase)
            turns *= gains
            turns *= self.parts[band]
            np.matmul(turns, np.ones(len(errors.gains), np.complex64), out=beam[band])
        return np.asarray(beam)


class Rig:
    """Measures any unit built to one design."""

    def __init__(self, beamformer: Beamformer) -> None:
        self.beamformer, self.grids = beamformer, SpecGrids.of(beamformer)
        edges_and_middle_hz = np.linspace(self.grids.look.hz[0], self.grids.look.hz[-1], 3)
        self.circle = chamber.turntable(beamformer, edges_and_middle_hz)
        every = *self.grids.every, self.circle
        self._terms = {sources: _Terms.simulate(beamformer, sources) for sources in every}
        self._filters = chamber.filter_responses(beamformer, self.grids.look.hz)

    def figures(self, errors: MicErrors) -> UnitFigures:
        """With the errors applied in the frequency domain."""
        return self._figures(errors, lambda sources: self._terms[sources].beam(errors))

    def figures_in_full(self, errors: MicErrors) -> UnitFigures:
        """With the mics really moved, and their audio coloured and then processed."""
        return self._figures(errors, partial(chamber.beam_response, self.beamformer, errors=errors))

    def passband_level_db(self, errors: MicErrors) -> float:
        return level_of(self._terms[self.grids.passband].beam(errors))

    def pattern(self, errors: MicErrors) -> Floats:
        return np.abs(self._terms[self.circle].beam(errors))

    def run(self, tolerance: Tolerance, seed: int, trials: range) -> Batch:
        mics, look = self.beamformer.mics, self._terms[self.grids.look]
        nominal = look.beam(MicErrors.none(mics))
        nominal_power = np.maximum(np.abs(nominal) ** 2, 1e-30)
        rows, patterns = [], []
        for trial in trials:
            errors = MicErrors.draw(mics, tolerance, seed, trial)
            (ripple_db, stops_db, losses_db), wng_db = self.figures(errors)
            error_power = np.mean(np.abs(look.beam(errors) - nominal) ** 2 / nominal_power)
            rows.append((ripple_db, wng_db, error_power, *stops_db, *losses_db))
            patterns.append(self.pattern(errors))
        return Batch(np.array(rows), np.min(patterns, axis=0), np.max(patterns, axis=0))

    def _figures(self, errors: MicErrors, beam: Callable[[SourceGrid], Complexes]) -> UnitFigures:
        wng_db = wng_of(beam(self.grids.look), self._filters * errors.gains)
        return UnitFigures(Gains.measure(self.grids, beam), wng_db)
