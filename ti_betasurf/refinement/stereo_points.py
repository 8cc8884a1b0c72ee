"""Holding the surface to the points that stereo has measured.

Those come from fine texture and sharp edges alone, so wrong lights cannot mislead them, as they do
the other terms.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import TINY, columns, dot
from ti_betasurf.refinement.step import Step

REACH = 0.04  # in object sizes: a point that is further off is another part's
HALF_COVERED = 8000  # points on a square of the object's size, which count for half
NO_POINTS = np.zeros((0, 3))


class Trust(NamedTuple):
    noise: float  # in object sizes
    strength: float
    rings: int  # over which the points' pull is averaged


ON_TEXTURE = Trust(0.008, 0.5, 6)  # the photographs themselves tell finer shapes better
ON_EDGES = Trust(0.02, 8.0, 0)


class StereoPointsTerm:
    """`points` are rows, in the mesh's frame."""

    def __init__(self, mesh: TriangleMesh, points: np.ndarray, trust: Trust) -> None:
        self._size, self._trust = float(np.ptp(mesh.vertices, axis=1).max()), trust
        tree = KDTree(mesh.vertices.T, balanced_tree=False, compact_nodes=False)
        distance, vertex = tree.query(points, eps=0.5, distance_upper_bound=REACH * self._size)
        is_near = np.isfinite(distance)
        self._points, self._vertex = columns(points[is_near]), vertex[is_near]

    def add_to(self, step: Step) -> None:
        mesh, vertex, noise = step.mesh, self._vertex, self._trust.noise * self._size
        ways, level = mesh.move_directions, dot(mesh.vertices, mesh.move_directions)
        height = dot(self._points, ways.take(vertex, axis=1)) - level.take(vertex)
        weight = 1 / (1 + (height / noise) ** 2)
        sums = [
            np.bincount(vertex, x, mesh.topology.vertex_count) for x in (weight, weight * height)
        ]
        total, pull = mesh.topology.blur(np.array(sums, np.float32), self._trust.rings)
        half = HALF_COVERED * mesh.vertex_areas / self._size**2
        scale = self._trust.strength / noise**2 * mesh.vertex_areas / (total + half + TINY)
        step.move_vertices(scale * total, scale * pull)
