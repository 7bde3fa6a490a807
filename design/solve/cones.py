"""The algebra of second-order cones, for all of a program's cones at once.

A vector holds one cone after another. Each has a head v₀ and a tail v₁, and is inside when
v₀ > ‖v₁‖. A linear inequality is a cone with no tail, so one set of formulas serves both.
J is the matrix that negates the tails.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from firbeam.core.aliases import Floats, Indices


class Cones:
    """A product of second-order cones with these numbers of rows."""

    def __init__(self, sizes: Indices) -> None:
        self.sizes, self.count, self.rows = sizes, len(sizes), int(sizes.sum())
        self.bounds = np.concatenate([[0], np.cumsum(sizes)])
        self.heads = self.bounds[:-1]
        self.owner = np.repeat(np.arange(self.count), sizes)  # each row's cone
        self.identity = np.zeros(self.rows)
        self.identity[self.heads] = 1
        self.signs = 2 * self.identity - 1  # the diagonal of J
        self.sums = self.weighted_sums(np.ones(self.rows))

    def weighted_sums(self, weights: Floats) -> sparse.csr_array:
        """The matrix that adds up each cone's rows with these weights."""
        entries = weights, np.arange(self.rows), self.bounds
        return sparse.csr_array(entries, shape=(self.count, self.rows))

    def dot(self, u: Floats, v: Floats) -> Floats:
        """One inner product for each cone."""
        return np.asarray(self.sums @ (u * v))

    def each(self, values: Floats) -> Floats:
        """One value for each cone, repeated over its rows."""
        return values.take(self.owner)

    def tail_norm(self, v: Floats) -> Floats:
        squares = v * v
        squares[self.heads] = 0
        return np.asarray(np.sqrt(self.sums @ squares))

    def depth(self, v: Floats) -> Floats:
        """v₀ - ‖v₁‖: negative outside."""
        return np.asarray(v[self.heads] - self.tail_norm(v))

    def norm(self, v: Floats) -> Floats:
        """√(vᵀJv), factored so that it keeps its digits near the boundary."""
        head, tail = v[self.heads], self.tail_norm(v)
        return np.asarray(np.sqrt((head - tail) * (head + tail)))

    def product(self, u: Floats, v: Floats) -> Floats:
        """The Jordan product u ∘ v = (uᵀv, u₀v₁ + v₀u₁)."""
        result = self.each(u[self.heads]) * v + self.each(v[self.heads]) * u
        result[self.heads] = self.dot(u, v)
        return result


@dataclass(frozen=True, eq=False)
class Scaling:
    """The Nesterov-Todd scaling W, which takes a slack s and its dual z to one point.

    That point is λ = W⁻¹s = Wz. In each cone, W⁻² = (2aaᵀ - J) / η² and W⁻¹ = (2bbᵀ - J) / η.
    """

    cones: Cones
    a: Floats
    b: Floats
    gain: Floats  # 1 / η, for each row
    point: Floats
    point_norm: Floats

    @classmethod
    def between(cls, cones: Cones, slack: Floats, dual: Floats) -> Self:
        slack_norm, dual_norm = cones.norm(slack), cones.norm(dual)
        s, z = slack / cones.each(slack_norm), dual / cones.each(dual_norm)
        a = (cones.signs * s + z) / cones.each(np.sqrt(2 + 2 * cones.dot(s, z)))
        b = (a + cones.identity) / cones.each(np.sqrt(2 + 2 * a[cones.heads]))
        gain = cones.each(np.sqrt(dual_norm / slack_norm))
        point = _reflect(cones, b, slack) * gain
        return cls(cones, a, b, gain, point, np.sqrt(slack_norm * dual_norm))

    def inverse(self, v: Floats) -> Floats:
        """W⁻¹v."""
        return _reflect(self.cones, self.b, v) * self.gain

    def divide(self, v: Floats) -> Floats:
        """The u for which λ ∘ u = v."""
        cones, point = self.cones, self.point
        head = cones.dot(cones.signs * point, v) / self.point_norm**2
        result = (v - cones.each(head) * point) / cones.each(point[cones.heads])
        result[cones.heads] = head
        return result

    def longest_step(self, *directions: Floats) -> float:
        """How far λ can move along each direction and stay inside every cone."""
        cones, worst = self.cones, 1e-12
        unit = self.point / cones.each(self.point_norm)
        mirrored = cones.signs * unit
        for direction in directions:
            # In the frame where λ is the identity, the answer is one eigenvalue.
            head = cones.dot(mirrored, direction)
            along = (head + direction[cones.heads]) / (unit[cones.heads] + 1)
            tail = cones.tail_norm(direction - cones.each(along) * unit)
            worst = max(worst, float(((tail - head) / self.point_norm).max()))
        return 1 / worst


def _reflect(cones: Cones, axis: Floats, v: Floats) -> Floats:
    return cones.each(2 * cones.dot(axis, v)) * axis - cones.signs * v
