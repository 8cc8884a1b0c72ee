"""Moving the vertices of a closed mesh until it no longer passes through itself."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ti_betasurf.mesh.components import adjacency
from ti_betasurf.mesh.intersections import CrossingFinder, Crossings

STEPS = 12
RINGS = 12  # around the crossings, within which a patch that has gone through must close
CLEARANCE = 0.1  # of an edge's length, left between sheets that are parted
LONGEST_PUSH = 0.5  # of an edge's length, in one step
SMOOTHING = 0.5
PATIENCE = 4  # steps that a vertex is at fault for, before it is smoothed, and then its ring
HASH = 0x9E3779B97F4A7C15  # odd, and with well-mixed bits


def untangled(
    vertices: np.ndarray, faces: np.ndarray, part: np.ndarray, doubtful: np.ndarray, has_sole: bool
) -> tuple[np.ndarray, np.ndarray, bool]:
    """New vertices in single precision, which are still at fault, and whether parts overlap.

    Vertices of different `part` may pass each other. Only `doubtful` faces can cross.
    """
    vertices = vertices.astype(np.float32).astype(float)
    tangle = _Tangle(vertices, faces, has_sole)
    finder = CrossingFinder(vertices, faces)
    chosen = np.union1d(doubtful, tangle.faces_at(np.flatnonzero(_coincide(vertices))))
    if has_sole:
        chosen = np.union1d(chosen, tangle.upturned(np.arange(len(faces))))
    overlap = False
    for step in range(STEPS + 1):
        found = finder.crossings(chosen)
        is_own = part[found.front] == part[faces[found.face, 0]]
        found, overlap = found.where(is_own), overlap or not is_own.all()
        near = np.unique(faces[chosen])
        faulty = np.unique(
            np.r_[
                found.front,
                found.back,
                faces[np.r_[found.face, tangle.upturned(chosen)]].ravel(),
                near[_coincide(vertices[near])],
            ]
        )
        if not len(faulty) or step == STEPS:
            break
        chosen = tangle.faces_at(tangle.loosen(found, faulty))
        finder.moved(chosen)
    return vertices, faulty, overlap


def _coincide(vertices: np.ndarray) -> np.ndarray:
    """Which a reader would merge with another."""
    bits = (vertices.astype(np.float32) + 0).view(np.uint32).astype(np.uint64)
    keys = bits @ np.array([HASH**2 % 2**64, HASH, 1], np.uint64)
    order = np.argsort(keys)
    same = np.flatnonzero(np.diff(keys[order]) == 0)
    return np.isin(np.arange(len(keys)), order[np.r_[same, same + 1]])


class _Tangle:
    def __init__(self, vertices: np.ndarray, faces: np.ndarray, has_sole: bool) -> None:
        self.vertices, self.faces, self.has_sole = vertices, faces, has_sole
        self.links = adjacency(faces, len(vertices))
        places = faces.ravel(), np.arange(faces.size) // 3
        self.incidence = csr_array((np.ones(faces.size, bool), places))
        self.age = np.zeros(len(vertices), int)

    def faces_at(self, chosen: np.ndarray) -> np.ndarray:
        return _distinct(self.incidence[chosen].indices, len(self.faces))

    def upturned(self, chosen: np.ndarray) -> np.ndarray:
        """Those that are folded over within the sole, where they overlap without crossing."""
        if not self.has_sole:
            return chosen[:0]
        chosen = chosen[~self.vertices[:, 2][self.faces[chosen]].any(axis=1)]
        a, b, c = self.vertices[self.faces[chosen].T]
        return chosen[np.cross(b - a, c - a)[:, 2] >= 0]

    def loosen(self, found: Crossings, faulty: np.ndarray) -> np.ndarray:
        """Push back what has gone through, and smooth out folds. Returns the vertices to check."""
        vertices = self.vertices
        self.age[faulty] += 1
        size = self._patch_sizes(found, faulty)
        is_through = size[found.front] != size[found.back]
        pushed, pushes = self._pushes(found.where(is_through), size)

        rough = self._grown(faulty[self.age[faulty] > 2 * PATIENCE])
        folded = np.setdiff1d(faulty, pushed)
        enclosed = np.flatnonzero(size < len(size))
        rough = np.unique(np.r_[rough, folded, enclosed, faulty[self.age[faulty] > PATIENCE]])

        moving = np.unique(np.r_[rough, pushed])
        height = vertices[moving, 2]
        around = self.links[rough]
        middle = around @ vertices / around.sum(axis=1)[:, None]
        vertices[rough] += SMOOTHING * (middle - vertices[rough])
        vertices[pushed] += pushes
        if self.has_sole:
            vertices[moving, 2] = np.maximum(vertices[moving, 2], height / 2) * (height > 0)
        vertices[moving] = vertices[moving].astype(np.float32)
        return moving

    def _grown(self, chosen: np.ndarray) -> np.ndarray:
        return _distinct(np.r_[chosen, self.links[chosen].indices], len(self.vertices))

    def _patch_sizes(self, found: Crossings, faulty: np.ndarray) -> np.ndarray:
        """How many vertices share each one's patch, where crossings enclose it. Elsewhere, all."""
        count = len(self.vertices)
        is_near = np.zeros(count, bool)
        is_near[rim := faulty] = True
        for _ in range(RINGS):
            rim = self.links[rim].indices
            is_near[rim := _distinct(rim[~is_near[rim]], count)] = True
        near, index = np.flatnonzero(is_near), np.cumsum(is_near) - 1
        links = self.links[near][:, near]
        ends = index[np.r_[found.front, found.back]], index[np.r_[found.back, found.front]]
        cut = csr_array((np.ones(len(ends[0]), bool), ends), shape=links.shape)
        patch = connected_components(links - links * cut, directed=False)[1]
        sizes = np.bincount(patch)
        sizes[patch[index[rim]]] = count
        # On a small part no patch reaches the rim. The largest is the part itself.
        region = connected_components(links, directed=False)[1]
        largest = np.zeros(len(near), int)
        np.maximum.at(largest, region, sizes[patch])
        size = np.full(count, count)
        size[near] = np.where(sizes[patch] == largest[region], count, sizes[patch])
        return size

    def _pushes(self, found: Crossings, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The edge's end in the smaller patch and the face each go half of the way to part."""
        vertices, corners = self.vertices, self.faces[found.face].T
        is_front = size[found.front] < size[found.back]
        end = np.where(is_front, found.front, found.back)
        a, b, c = vertices[corners]
        way = np.cross(b - a, c - a) * np.where(is_front, -1, 1)[:, None]
        way /= np.linalg.norm(way, axis=1, keepdims=True)
        length = np.linalg.norm(vertices[found.front] - vertices[found.back], axis=1)
        depth = np.einsum("ij,ij->i", a - vertices[end], way)
        push = way * np.minimum(depth + CLEARANCE * length, LONGEST_PUSH * length)[:, None] / 2
        pushed, index, counts = np.unique(
            np.r_[end, corners.ravel()], return_inverse=True, return_counts=True
        )
        total = np.zeros((len(pushed), 3))
        np.add.at(total, index, np.vstack([push, -push, -push, -push]))
        return pushed, total / counts[:, None]


def _distinct(indices: np.ndarray, count: int) -> np.ndarray:
    is_listed = np.zeros(count, bool)
    is_listed[indices] = True
    return np.flatnonzero(is_listed)
