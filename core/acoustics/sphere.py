"""Scattered directions: how to interpolate between them, and how much each stands for."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from firbeam.core.aliases import Floats, Indices

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_GAP_DEG = 35  # an axis that is further than this from every direction gets a stand-in
# A corner with less weight than this gets none. Each direction then sits on a small plateau, and a
# search for the highest gain finds it there, where it would slip off a kink.
_SNAP = 0.02
_CANDIDATES = 6  # triangles to try; those of a regular grid tie in pairs


class Sphere:
    """Unit vectors, shape (directions, 3), joined into triangles."""

    def __init__(self, directions: Floats) -> None:
        from scipy.spatial import KDTree  # slow to import, and most designs need none

        self.directions = directions
        self._tree = KDTree(directions)

    def nearest(self, directions: Floats, count: int = 1) -> tuple[Floats, Indices]:
        """The angles in degrees to the nearest few, and their indices: (..., count) each."""
        ranks = range(1, min(count, len(self.directions)) + 1)
        chords, indices = self._tree.query(directions, ranks)
        return np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1))), indices

    def corners(self, directions: Floats) -> tuple[Indices, Floats]:
        """Three directions around each one, and weights that sum to 1: heaviest first, (..., 3)."""
        triangles, inverses, facing = self._triangles
        flat = directions.reshape(-1, 3)
        tried = facing.query(np.pad(flat, ((0, 0), (0, 1))), _CANDIDATES)[1]
        weights = np.einsum("dk,dtkc->dtc", flat, inverses[tried])
        inside = np.arange(len(flat)), weights.min(axis=2).argmax(axis=1)
        corners, weights = triangles[tried[inside]], (weights[inside] - _SNAP).clip(0)
        is_stand_in = corners >= len(self.directions)
        weights = np.where(is_stand_in, 0, weights) + 1e-12
        corners = np.where(is_stand_in, self.nearest(flat)[1], corners)
        order = np.argsort(-weights, axis=1)
        corners, weights = (np.take_along_axis(each, order, axis=1) for each in (corners, weights))
        weights /= weights.sum(axis=1, keepdims=True)
        return np.reshape(corners, directions.shape), np.reshape(weights, directions.shape)

    def shares(self, probes: Floats, within_deg: float) -> Floats:
        """How much of some evenly spread directions each one interpolates, where one is near."""
        corners, weights = self.corners(probes[self.nearest(probes)[0][:, 0] <= within_deg])
        shares = np.bincount(corners.ravel(), weights.ravel(), len(self.directions))
        return np.asarray(shares / shares.sum())

    @cached_property
    def _triangles(self) -> tuple[Indices, Floats, "KDTree"]:
        """Their corners, the inverses of those, and a tree that finds the triangle a ray hits.

        Stand-ins close the surface about the origin, even for a ring. A ray u leaves it by the
        face with the highest u · normal / offset, which is a nearest neighbour in four dimensions.
        """
        from scipy.spatial import ConvexHull, KDTree

        axes = np.vstack([np.eye(3), -np.eye(3)])
        points = np.vstack([self.directions, axes[self.nearest(axes)[0][:, 0] > _GAP_DEG]])
        while (hull := ConvexHull(points, qhull_options="QJ")).equations[:, 3].max() > -0.05:
            points = np.vstack([points, hull.equations[hull.equations[:, 3].argmax(), :3]])
        poles = hull.equations[:, :3] / -hull.equations[:, 3:]
        sizes = np.sum(poles**2, axis=1)
        tree = KDTree(np.column_stack([poles, np.sqrt(sizes.max() - sizes)]))
        return hull.simplices, np.linalg.pinv(points[hull.simplices]), tree


def even_directions(count: int) -> Floats:
    """A Fibonacci lattice over the whole sphere."""
    z, turn = 1 - (2 * np.arange(count) + 1) / count, np.pi * (1 + 5**0.5) * np.arange(count)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
