"""One round's cone program: the beam's response at chosen points, as CVXPY expressions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from firbeam.core.acoustics.propagation import Propagation
from firbeam.core.aliases import Complexes, Floats, Indices
from firbeam.core.analysis.figures import look_steering
from firbeam.core.analysis.peaks import Points
from firbeam.core.analysis.phase_errors import ErrorBox
from firbeam.core.analysis.response import error_radii
from firbeam.core.beamformer import Beamformer
from firbeam.core.dsp.covariance import array_gain_db
from firbeam.core.spec import Spec

_Pair: TypeAlias = tuple[cp.Expression, cp.Expression]

NEPERS_PER_DB = float(np.log(10) / 20)


@dataclass(frozen=True, eq=False)
class Solution:
    """What one round found."""

    unknowns: Floats
    beamformer: Beamformer
    slack_db: float  # by how much every limit had to give way
    level: float  # the largest error at the sampled points, for a minimax objective


class Program(ABC):
    """What constraints are written in. Every response has the wanted delay taken out."""

    def __init__(self, spec: Spec, mixing: Complexes, hz: Floats) -> None:
        self.spec = spec
        self.hz = np.unique(hz)
        self.ties: list[cp.Constraint] = []  # what defines the helper variables
        self._mixing = mixing

    @abstractmethod
    def _apply(self, rows: sparse.csr_array) -> cp.Expression:
        """`rows` times the weights, which run through every frequency of each weight in turn."""

    def response(
        self, points: Points, field: Propagation, phase: Complexes | None = None
    ) -> tuple[cp.Expression, cp.Expression | None]:
        """The real and imaginary parts of B / phase. None stands for a part that is always zero."""
        rows = points.steering(field)
        rows = (rows if phase is None else rows / phase[:, None]) @ self._mixing
        is_real = np.abs(rows.imag).max() < 1e-9
        imaginary = None if is_real else self._at(points.hz, rows.imag)
        return self._at(points.hz, rows.real), imaginary

    def along_passband_phase(self, points: Points, field: Propagation) -> cp.Expression:
        """The part of B that has the passband's expected phase: a convex lower bound on |B|."""
        return self.response(points, field, self._passband_phase(points))[0]

    def weights(self, points: Points) -> cp.Expression:
        """Columns with the norm of the filters at each point's frequency."""
        count = self._mixing.shape[1]
        rows = self._at(np.repeat(points.hz, count), np.tile(np.eye(count), (len(points), 1)))
        return cp.reshape(rows, (count, len(points)), order="F")

    def spread(self, points: Points, field: Propagation) -> cp.Expression | float:
        """Σ_n ε_n |H_n|: the most that mics within the spec's tolerance can move B."""
        if self.spec.tolerance is None:
            return 0.0
        radii = error_radii(field, self.spec.tolerance, points.hz, points.directions[:, None])[:, 0]
        return _by_frequency(self.index(points.hz), radii, len(self.hz)) @ self._filter_sizes

    def error_box(self, points: Points, field: Propagation) -> tuple[_Pair, _Pair]:
        """The middle and half the size of a box that holds B for all mics within the tolerance.

        Each is a pair: along the passband's phase, and across it.
        """
        assert self.spec.tolerance
        box = ErrorBox.of(field, self.spec.tolerance, points.hz, points.directions[:, None])
        centre, along, across = (each[:, 0] for each in box)
        steering = points.steering(field) / self._passband_phase(points)[:, None]
        middle = centre * steering @ self._mixing
        index, (real, imaginary) = self.index(points.hz), self._look_term_sizes
        turned = steering / self._look_phases[index]
        cos, sin = np.abs(turned.real), np.abs(turned.imag)

        def half_size(own: Floats, other: Floats) -> cp.Expression:
            shares = own * cos + other * sin, own * sin + other * cos
            first, second = (_by_frequency(index, each, len(self.hz)) for each in shares)
            return first @ real + second @ imaginary

        parts = self._at(points.hz, middle.real), self._at(points.hz, middle.imag)
        return parts, (half_size(along, across), half_size(across, along))

    def index(self, hz: Floats) -> Indices:
        return np.searchsorted(self.hz, hz)

    def _passband_phase(self, points: Points) -> Complexes:
        """Flat when the objective asks for that; otherwise that of the middle of the array."""
        spec = self.spec
        if spec.minimize != "noise":
            return np.ones(len(points), dtype=complex)
        middle, look = spec.acoustics.talker.middle_phase, spec.look_direction
        return (middle(points.hz, points.directions[:, None]) / middle(points.hz, look))[:, 0]

    @cached_property
    def _filter_sizes(self) -> cp.Variable:
        """Upper bounds on |H_n|, through every frequency of each mic in turn."""
        hz = np.tile(self.hz, len(self._mixing))
        rows = np.repeat(self._mixing, len(self.hz), axis=0)
        sizes = cp.Variable(len(hz))
        self.ties += within((self._at(hz, rows.real), self._at(hz, rows.imag)), sizes)
        return sizes

    @cached_property
    def _look_phases(self) -> Complexes:
        """Of each mic in the look direction, against the passband's: (frequencies, mics)."""
        look = Points(self.hz, np.repeat(self.spec.look_direction, len(self.hz), axis=0))
        steering = look.steering(self.spec.acoustics.talker) / self._passband_phase(look)[:, None]
        return np.asarray(np.exp(1j * np.angle(steering)))

    @cached_property
    def _look_term_sizes(self) -> list[cp.Variable]:
        """Upper bounds on the real and imaginary size of each filter times `_look_phases`."""
        hz = np.tile(self.hz, len(self._mixing))
        rows = np.repeat(self._mixing, len(self.hz), axis=0) * self._look_phases.T.reshape(-1, 1)
        sizes = [cp.Variable(len(hz)) for _ in range(2)]
        for size, part in zip(sizes, (rows.real, rows.imag), strict=True):
            self.ties += within((self._at(hz, part), None), size)
        return sizes

    def _at(self, hz: Floats, rows: Floats) -> cp.Expression:
        """Each row times the weights at its own frequency."""
        return self._apply(_by_frequency(self.index(hz), rows, len(self.hz)))


class FreeProgram(Program):
    """A program in which each frequency has weights of its own, as if filters had no end."""

    def __init__(
        self, spec: Spec, mixing: Complexes, hz: Floats, centre_mic: int | None = None
    ) -> None:
        """With a `centre_mic`, the passband has that mic's phase."""
        super().__init__(spec, mixing, hz)
        self._centre_mic = centre_mic
        self._variables = cp.Variable(mixing.shape[1] * len(self.hz))

    def noise_power(self, shares: Floats) -> cp.Expression:
        """Σ_f shares · Hᴴ R* H, for the model's noise."""
        coherence = self.spec.acoustics.noise(self.hz).conj() * shares[:, None, None]
        blocks = (self._mixing.conj().T @ coherence @ self._mixing).real
        order = np.arange(blocks[:, 0].size).reshape(len(self.hz), -1).T.ravel()
        by_frequency = sparse.block_diag(list(map(sparse.coo_array, blocks)), format="csr")
        matrix = by_frequency[order][:, order]
        return cp.quad_form(self._variables, (matrix + matrix.T) / 2, assume_PSD=True)

    def directivity_db(self) -> Floats:
        """Of the solution, at each frequency."""
        filters = (self._mixing @ self._variables.value.reshape(-1, len(self.hz))).T
        diffuse = self.spec.acoustics.talker.diffuse_coherence(self.hz)
        return array_gain_db(filters.conj(), look_steering(self.spec, self.hz), diffuse)

    def _apply(self, rows: sparse.csr_array) -> cp.Expression:
        return rows @ self._variables

    def _passband_phase(self, points: Points) -> Complexes:
        if self._centre_mic is None:
            return super()._passband_phase(points)
        at_mic = points.steering(self.spec.acoustics.talker)[:, self._centre_mic]
        return np.asarray(np.exp(1j * np.angle(at_mic)))


def within(
    parts: tuple[cp.Expression, cp.Expression | None], radius: cp.Expression, *, centre: float = 0
) -> list[cp.Constraint]:
    """|B - centre| ≤ radius: two linear inequalities when B is real, and else a cone."""
    real, imaginary = parts
    if imaginary is None:
        return [real - centre <= radius, centre - real <= radius]
    return [cp.SOC(radius, cp.vstack([real - centre, imaginary]))]


def _by_frequency(index: Indices, rows: Floats, frequencies: int) -> sparse.csr_array:
    """Spread each row's entries over the columns that belong to its frequency."""
    row, column = np.nonzero(np.abs(rows) > 1e-13)
    entries = rows[row, column], (row, column * frequencies + index[row])
    return sparse.csr_array(entries, shape=(len(rows), rows.shape[1] * frequencies))
