"""Where a mesh passes through itself."""

from typing import NamedTuple

import numpy as np

from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import NEXT, TriangleMesh
from ti_betasurf.threads import each, together

OFFSET = 5e-7  # of the mesh's size: a few times single precision's step
CELL = 1.5  # times the size of a usual box
COARSE_CELLS = 128  # along a side, at most
BATCH = 3000  # faces, whose pairs stay in the cache


class Crossings(NamedTuple):
    """Edges that pass through a face. Each is listed once for each of its own faces."""

    front: np.ndarray  # the edge's vertex that the face faces
    back: np.ndarray
    owner: np.ndarray  # the face whose side the edge is
    face: np.ndarray

    def where(self, chosen: np.ndarray) -> "Crossings":
        return Crossings(*(column[chosen] for column in self))


def suspects(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The indices of the faces of a closed mesh that may cross another, as found by rays.

    The rays run along the edges, just outside and just inside, so as to miss their own faces.
    """
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    mesh = TriangleMesh.of((vertices - (low + high) / 2) / (high - low).max() * 1e3, faces)
    tracer, lift = together(lambda: Tracer(mesh), lambda: 1e3 * OFFSET * mesh.vertex_normals)
    sides = np.stack([mesh.topology.faces, mesh.topology.faces[NEXT]])
    edges = sides.reshape(2, -1).compress((sides[0] < sides[1]).ravel(), axis=1)

    def is_blocked(side: int) -> np.ndarray:
        ends = (mesh.vertices + side * lift).take(edges, axis=1)
        return tracer.is_blocked(ends[:, 0], ends[:, 1])

    crossing = edges[:, np.logical_or(*each(is_blocked, (1, -1)))]
    is_end = np.bincount(crossing.ravel(), minlength=len(vertices)) > 0
    near = np.flatnonzero(is_end.take(mesh.topology.faces).any(axis=0))
    low, high = np.sort(sides[..., near], axis=0)
    return near[np.isin(low * len(vertices) + high, [len(vertices), 1] @ crossing).any(axis=0)]


class CrossingFinder:
    """Exact tests of a few faces against all, for a mesh whose vertices move a few at a time."""

    def __init__(self, vertices: np.ndarray, faces: np.ndarray) -> None:
        self._vertices, self._faces = vertices, faces
        self._low, self._high = _boxes(vertices, faces)
        self._origin, span = self._low.min(axis=0), np.ptp(vertices, axis=0).max()
        self._reach = (self._high - self._low).max()
        self._spacing = max(self._reach, span / COARSE_CELLS)
        self._cell = self._coarse(self._low) @ self._strides

    def moved(self, chosen: np.ndarray) -> None:
        """Take note that the vertices of these faces were changed in place."""
        low, high = _boxes(self._vertices, self._faces[chosen])
        self._low[chosen], self._high[chosen] = low, high
        self._reach = (high - low).max(initial=self._reach)
        self._cell[chosen] = self._coarse(low) @ self._strides

    def crossings(self, chosen: np.ndarray) -> Crossings:
        """All in which one of the `chosen` faces takes part."""
        if not len(chosen):
            return Crossings(*np.zeros((4, 0), np.intp))
        is_chosen = np.zeros(len(self._faces), bool)
        is_chosen[chosen] = True
        batches = np.array_split(chosen, -(-len(chosen) // BATCH))
        found = each(lambda some: self._crossings(some, is_chosen), batches)
        return Crossings(*np.hstack(found))

    def _crossings(self, chosen: np.ndarray, is_chosen: np.ndarray) -> Crossings:
        low, high = self._low[chosen], self._high[chosen]
        is_near = np.zeros(COARSE_CELLS**3, bool)
        cells = _cells_between(self._coarse(low - self._reach), self._coarse(high))[1]
        is_near[cells @ self._strides] = True
        near = np.flatnonzero(is_near[self._cell])
        first, second = _overlaps(low, high, self._low[near], self._high[near])
        first, second = chosen[first], near[second]
        once = (first < second) | ~is_chosen[second]
        first, second = first[once], second[once]
        return _pierced(self._vertices, self._faces, np.r_[first, second], np.r_[second, first])

    _strides = COARSE_CELLS ** np.arange(3)

    def _coarse(self, points: np.ndarray) -> np.ndarray:
        return ((points - self._origin) / self._spacing).astype(np.intp).clip(0, COARSE_CELLS - 1)


def _boxes(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    corners = vertices.take(faces.T, axis=0)
    return corners.min(axis=0), corners.max(axis=0)


def _runs(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these lengths, laid end to end: each item's run, and its place in that."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def _cells_between(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every cell of every box of cells: the box's index, and the cell."""
    sides = last - first + 1
    box, place = _runs(sides.prod(axis=1))
    place, x = np.divmod(place, sides[box, 0])
    z, y = np.divmod(place, sides[box, 1])
    return box, first.take(box, axis=0) + np.column_stack([x, y, z])


def _overlaps(
    low: np.ndarray, high: np.ndarray, other_low: np.ndarray, other_high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of one box and one other box that overlap, by spatial hashing."""
    origin = other_low.min(axis=0)
    spacing = CELL * np.cbrt(np.mean((other_high - other_low) ** 3)) + 1e-30

    def entries(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        first, last = (((x - origin) / spacing).astype(np.int64) for x in (low, high))
        box, cells = _cells_between(first, last)
        begins = (cells == first.take(box, axis=0)) @ np.array([1, 2, 4], np.uint8)
        return box, cells @ (1 << np.array([0, 21, 42])), begins

    box, key, begins = entries(low, high)
    other, other_key, other_begins = entries(other_low, other_high)
    order = np.argsort(key, kind="stable")
    start, stop = (key[order].searchsorted(other_key, side) for side in ("left", "right"))
    j, place = _runs(stop - start)
    i = order[start[j] + place]
    # A pair counts only in the first cell that it shares: one of the two begins there on each axis.
    once = (begins[i] | other_begins[j]) == 7
    i, j = box[i[once]], other[j[once]]
    for axis in range(3):
        meet = (low[i, axis] <= other_high[j, axis]) & (other_low[j, axis] <= high[i, axis])
        i, j = i[meet], j[meet]
    return i, j


def _pierced(
    vertices: np.ndarray, faces: np.ndarray, owner: np.ndarray, face: np.ndarray
) -> Crossings:
    """The sides of each `owner` that pass through its `face`, by signed volumes."""
    own, other = faces.take(owner, axis=0).T, faces.take(face, axis=0).T
    a, b, c = vertices.take(other, axis=0)
    heights = np.einsum("kij,ij->ki", vertices.take(own, axis=0) - a, np.cross(b - a, c - a))
    heights[(own == other[0]) | (own == other[1]) | (own == other[2])] = 0
    side, pair = np.nonzero(heights * heights[NEXT] < 0)
    start, end = own[side, pair], own[(side + 1) % 3, pair]
    is_front = heights[side, pair] > 0
    front, back = np.where(is_front, start, end), np.where(is_front, end, start)
    spokes = vertices[other[:, pair]] - vertices[front]
    turns = np.einsum(
        "kij,ij->ki", np.cross(spokes, spokes[NEXT]), vertices[back] - vertices[front]
    )
    return Crossings(front, back, owner[pair], face[pair]).where((turns <= 0).all(axis=0))
