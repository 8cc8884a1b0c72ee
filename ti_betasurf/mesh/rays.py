"""What a mesh hides from a camera or a lamp, by Embree."""

from typing import NamedTuple

import numpy as np
from embreex.mesh_construction import TriangleMesh as EmbreeMesh
from embreex.rtcore_scene import EmbreeScene

from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import dot, unit

LIFT = 0.3  # of a ray's start above the surface, to clear its own faces


class Hits(NamedTuple):
    face: np.ndarray  # −1 where a ray misses
    shares: np.ndarray  # (3, n): of the face's corners
    distance: np.ndarray  # in lengths of the ray's way


class Tracer:
    """Threads may share one."""

    def __init__(self, mesh: TriangleMesh) -> None:
        self.mesh, self._scene = mesh, EmbreeScene(robust=True)
        faces = np.ascontiguousarray(mesh.topology.faces.T, np.int32)
        EmbreeMesh(self._scene, _rows(mesh.vertices), faces)
        self.is_blocked(np.zeros((3, 1)), np.ones((3, 1)))  # the first ray builds the tree

    def is_blocked(self, starts: np.ndarray, ends: np.ndarray, reach: float = 1.0) -> np.ndarray:
        """Whether the mesh lies within `reach` times the way from each start to its end."""
        origins, ways = map(_rows, np.broadcast_arrays(starts, ends - starts))
        if not len(ways):
            return np.zeros(0, bool)
        reaches = np.full(len(ways), reach, np.float32)
        return self._scene.run(origins, ways, dists=reaches, query="OCCLUDED") != -1

    def first_faces(self, starts: np.ndarray, ways: np.ndarray) -> np.ndarray:
        """The face that each ray meets, or −1. This is quicker than `first_hits`."""
        return self._scene.run(*map(_rows, np.broadcast_arrays(starts, ways)))

    def first_hits(self, starts: np.ndarray, ways: np.ndarray) -> Hits:
        hits = self._scene.run(*map(_rows, np.broadcast_arrays(starts, ways)), output=1)
        shares = np.stack([1 - hits["u"] - hits["v"], hits["u"], hits["v"]])
        return Hits(hits["primID"], shares, hits["tfar"])

    def is_enclosed(self, points: np.ndarray, up: np.ndarray) -> np.ndarray:
        """Whether the mesh lies on all four sides of each point. `up` is a world axis."""
        ways = (sign * np.roll(up, shift)[:, None] for sign in (1, -1) for shift in (1, 2))
        return np.all([self.is_blocked(points, points + way, np.inf) for way in ways], axis=0)

    def open_to(self, point: np.ndarray, wanted: np.ndarray, least_cosine: float) -> np.ndarray:
        """Which of the `wanted` vertices face `point`, and have a clear line to it."""
        vertices, normals = self.mesh.vertices, self.mesh.vertex_normals
        clear = wanted & (dot(unit(point - vertices), normals) > least_cosine)
        starts = (vertices + LIFT * normals).compress(clear, axis=1)
        clear[clear] = ~self.is_blocked(starts, point)
        return clear


def _rows(vectors: np.ndarray) -> np.ndarray:
    return np.stack(list(vectors), axis=1, dtype=np.float32)
