"""The solver's unknowns: taps with their symmetries built in, and preconditioned."""

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import sparse

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.analysis.figures import wanted_response
from firbeam.core.analysis.response import tap_phasors
from firbeam.core.beamformer import Beamformer
from firbeam.core.spec import Spec
from firbeam.design.problem.symmetry import Mode, modes


@dataclass(frozen=True, eq=False)
class Family:
    """The modes of one parity, whose filters are all made of the same shapes in time."""

    parity: int
    patterns: Floats  # across the mics, with a column for each mode
    shapes: Floats  # taps, with a column for each of a mode's unknowns
    unknowns: slice
    weights: slice

    @property
    def parts(self) -> tuple[complex, ...]:
        """The phase of each of a mode's weights."""
        return _PARTS[self.parity]

    @property
    def modes(self) -> int:
        return int(self.patterns.shape[1])

    @property
    def length(self) -> int:
        return int(self.shapes.shape[1])

    @property
    def has_middle_tap(self) -> bool:
        return self.parity == 1 and len(self.shapes) % 2 == 1


class Basis:
    """Maps the unknowns to taps, and to the filters' responses at chosen frequencies.

    At one frequency, with the wanted delay taken out, the filters are `mixing @ weights`. The
    weights are real, and have the same norm as the filters.
    """

    def __init__(self, spec: Spec, gram_floor: float = 1e-4) -> None:
        self.spec, self.is_preconditioned = spec, not is_bounded_everywhere(spec)
        every = modes(spec, linear_phase=spec.delay_samples == (spec.length - 1) / 2)
        self.mixing = mixing(every)
        self.families: list[Family] = []
        columns, unknowns, weights = [], slice(0), slice(0)
        for parity, group in groupby(every, key=lambda mode: mode.parity):
            patterns = np.column_stack([mode.pattern for mode in group])
            count, shapes = patterns.shape[1], _time_shapes(spec.length, parity)
            if self.is_preconditioned:
                shapes = _preconditioned(spec, shapes, gram_floor)
            unknowns = slice(unknowns.stop, unknowns.stop + count * shapes.shape[1])
            weights = slice(weights.stop, weights.stop + count * len(_PARTS[parity]))
            self.families.append(Family(parity, patterns, shapes, unknowns, weights))
            columns.append(sparse.kron(sparse.coo_array(patterns), sparse.coo_array(shapes), "coo"))
        self.to_taps = sparse.hstack(columns, format="csr")
        self.size = int(self.to_taps.shape[1])

    def responses(self, family: Family, hz: Floats) -> Floats:
        """From one mode's unknowns to its weights: a row for each frequency of each in turn."""
        spec = self.spec
        advance = wanted_response(spec, hz).conj()
        phasors = advance[:, None] * tap_phasors(hz, spec.length, spec.sample_rate_hz)
        return np.vstack([(phasors / part).real for part in family.parts]) @ family.shapes

    def to_weights(self, hz: Floats) -> sparse.csr_array:
        """The matrix from unknowns to weights: a row for each frequency of each weight in turn."""
        blocks = []
        for family in self.families:
            blocks += family.modes * [sparse.coo_array(self.responses(family, hz))]
        return sparse.block_diag(blocks, format="csr")

    def beamformer(self, unknowns: Floats) -> Beamformer:
        return with_taps(self.spec, (self.to_taps @ unknowns).reshape(-1, self.spec.length))


# With its delay taken out, a symmetric filter is real and an antisymmetric one imaginary.
_PARTS: dict[int, tuple[complex, ...]] = {0: (1, 1j), 1: (1,), -1: (1j,)}


def mixing(modes: list[Mode]) -> Complexes:
    """Each weight's share of each mic's filter, shape (mics, weights)."""
    columns = [part * mode.pattern for mode in modes for part in _PARTS[mode.parity]]
    return np.array(columns, dtype=complex).T


def with_taps(spec: Spec, taps: Floats) -> Beamformer:
    """The beamformer of a spec with these taps."""
    return Beamformer(
        taps=taps,
        positions_m=spec.array.positions_m if spec.array and not spec.is_blind else None,
        sample_rate_hz=spec.sample_rate_hz,
        speed_of_sound_m_s=spec.speed_of_sound_m_s,
        delay_samples=spec.delay_samples,
        spec=spec,
    )


def is_bounded_everywhere(spec: Spec) -> bool:
    """Whether anything holds the filters down outside the band."""
    return math.isfinite(spec.beam.max_gain_db) or spec.minimize == "noise"


def _time_shapes(length: int, parity: int) -> Floats:
    """Orthonormal columns that span the filters of one parity."""
    identity = np.eye(length)
    if not parity:
        return identity
    shapes = (identity + parity * identity[::-1])[:, : (length + (parity > 0)) // 2]
    return np.asarray(shapes / np.linalg.norm(shapes, axis=0))


def _preconditioned(spec: Spec, shapes: Floats, floor: float) -> Floats:
    """shapes · (G + εI)^(-1/2), where G is their Gram matrix over the band.

    On a partial band, very different taps give nearly the same response, which stalls a solver.
    The floor ε keeps the weakest directions from being magnified without end.
    """
    hz = np.linspace(*spec.band_hz, 8 * spec.length)
    responses = tap_phasors(hz, spec.length, spec.sample_rate_hz) @ shapes
    powers, axes = np.linalg.eigh((responses.conj().T @ responses).real / len(hz))
    return np.asarray(shapes @ axes / np.sqrt(powers + floor))
