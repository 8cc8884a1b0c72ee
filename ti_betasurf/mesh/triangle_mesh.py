"""A triangle mesh, with what refinement needs of it worked out once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from ti_betasurf.mesh.vectors import TINY, columns, cross, length, unit

NEXT, PREVIOUS = [1, 2, 0], [2, 0, 1]


def apply(matrix: csr_array | csc_array, values: np.ndarray) -> np.ndarray:
    """The product with each row of `values`, or with a lone row."""
    return matrix @ values if values.ndim == 1 else np.stack([matrix @ row for row in values])


class Topology:
    """`faces` is (3, faces). Side k of a face runs from its corner k to the next."""

    def __init__(self, faces: np.ndarray, vertex_count: int) -> None:
        self.faces, self.vertex_count = faces, vertex_count

    @cached_property
    def sides(self) -> np.ndarray:
        """The two that meet at each edge, as flat indices. On a rim they are the same side."""
        order, keys = self._sorted_sides
        first = np.flatnonzero(np.diff(keys, prepend=-1))
        return order.take([first, np.append(first[1:], len(order)) - 1])

    @cached_property
    def edges(self) -> np.ndarray:
        return np.stack([x.take(self.sides[0]) for x in (self.faces, self.faces[NEXT])])

    @cached_property
    def edge_of_side(self) -> np.ndarray:
        order, keys = self._sorted_sides
        edges = np.empty_like(order)
        edges[order] = np.cumsum(np.diff(keys, prepend=keys[:1]) != 0)
        return edges.reshape(3, -1)

    @cached_property
    def faces_of_edge(self) -> np.ndarray:
        return self.sides % self.faces.shape[1]

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The face beyond each side."""
        return self.faces_of_edge.sum(axis=0)[self.edge_of_side] - np.arange(self.faces.shape[1])

    @cached_property
    def on_rim(self) -> np.ndarray:
        """The vertices along the boundary of an open mesh."""
        rim = self.edges[:, self.sides[0] == self.sides[1]]
        return np.bincount(rim.ravel(), minlength=self.vertex_count) > 0

    def are_joined(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        keys, known = self._key(a, b), self._sorted_sides[1]
        return known.take(known.searchsorted(keys), mode="clip") == keys

    def sum_at_vertices(self, per_face: np.ndarray) -> np.ndarray:
        return apply(self._incidence, per_face)

    def mean_on_faces(self, per_vertex: np.ndarray) -> np.ndarray:
        return per_vertex.take(self.faces, axis=-1).sum(axis=-2) / 3

    def blur(self, per_vertex: np.ndarray, rings: int = 1) -> np.ndarray:
        for _ in range(rings):
            per_vertex = apply(self._ring_mean, per_vertex)
        return per_vertex

    def blur_rows(self, rows: np.ndarray, rings: int) -> np.ndarray:
        """For (vertices, k) values, which is the faster way round when k is large."""
        for _ in range(rings):
            rows = self._ring_mean @ rows
        return rows

    def matrix(self, per_vertex: np.ndarray, per_edge: np.ndarray) -> csr_array:
        """The symmetric matrix with this diagonal, and these entries between an edge's ends."""
        layout = self._layout
        entries = np.concatenate([per_vertex, per_edge], dtype=np.float32).take(layout.data)
        return csr_array((entries, layout.indices, layout.indptr), shape=layout.shape)

    def laplacian(self, per_edge: np.ndarray, plus: np.ndarray) -> csr_array:
        """The graph's weighted Laplacian, plus a diagonal."""
        degree = sum(np.bincount(end, per_edge, self.vertex_count) for end in self.edges)
        return self.matrix(degree + plus, -per_edge)

    def _key(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.minimum(a, b) * self.vertex_count + np.maximum(a, b)

    @cached_property
    def _sorted_sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Their order by the keys of their edges, and those keys."""
        starts, ends = self.faces.ravel(), self.faces[NEXT].ravel()
        keys = self._key(starts, ends)
        order = np.argsort(2 * keys + (starts > ends))  # with no ties, it need not be stable
        return order, keys.take(order)

    @cached_property
    def _layout(self) -> csr_array:
        vertex = np.arange(self.vertex_count)
        edge = self.vertex_count + np.arange(self.edges.shape[1])
        rows, columns = np.hstack([[vertex, vertex], self.edges, self.edges[::-1]]).astype(np.int32)
        return csr_array((np.concatenate([vertex, edge, edge]), (rows, columns)))

    @cached_property
    def _ring_mean(self) -> csr_array:
        ring = self.matrix(np.ones(self.vertex_count), np.ones(self.edges.shape[1]))
        sizes = np.diff(ring.indptr)
        ring.data /= sizes.repeat(sizes)
        return ring

    @cached_property
    def _incidence(self) -> csc_array:
        corners = np.stack(list(self.faces), axis=1, dtype=np.int32).ravel()
        starts = np.arange(0, len(corners) + 1, 3, dtype=np.int32)
        shape = self.vertex_count, self.faces.shape[1]
        return csc_array((np.ones(len(corners), np.float32), corners, starts), shape)


@dataclass(frozen=True, eq=False)
class TriangleMesh:
    """The vertices of a relief stay on their lines to its `eye`."""

    vertices: np.ndarray
    topology: Topology
    eye: np.ndarray | None = None

    @staticmethod
    def of(vertices: np.ndarray, faces: np.ndarray) -> "TriangleMesh":
        """From rows, as trimesh has them."""
        return TriangleMesh(
            columns(vertices), Topology(np.ascontiguousarray(faces.T), len(vertices))
        )

    @cached_property
    def corners(self) -> np.ndarray:
        """(axis, corner, face)"""
        return self.vertices.take(self.topology.faces, axis=1)

    @cached_property
    def centres(self) -> np.ndarray:
        return self.corners.sum(axis=1) / 3

    @cached_property
    def areas(self) -> np.ndarray:
        return length(self._area_normals) + TINY

    @cached_property
    def normals(self) -> np.ndarray:
        return self._area_normals / self.areas

    @cached_property
    def vertex_areas(self) -> np.ndarray:
        return self.topology.sum_at_vertices(self.areas) / 3

    @cached_property
    def vertex_normals(self) -> np.ndarray:
        return unit(self.topology.sum_at_vertices(self._area_normals))

    @cached_property
    def move_directions(self) -> np.ndarray:
        """The ways that the vertices move: normals, smoothed so that neighbours do not cross."""
        if self.eye is not None:
            return unit(self.eye - self.vertices)
        return unit(self.topology.blur(self.vertex_normals))

    @cached_property
    def edge_lengths(self) -> np.ndarray:
        ends = self.vertices.take(self.topology.edges, axis=1)
        return length(ends[:, 1] - ends[:, 0])

    @cached_property
    def tangents(self) -> np.ndarray:
        """(axis, 2, face): the two directions along which a face's tilt is measured."""
        first = unit(self.corners[:, 1] - self.corners[:, 0])
        return np.stack([first, cross(self.normals, first)], axis=1)

    def mean_at_vertices(
        self, per_face: np.ndarray, weight: np.ndarray, rings: int = 0
    ) -> np.ndarray:
        """The mean by area and `weight` over the faces around a vertex, and `rings` more."""
        topology, weight = self.topology, weight * self.areas
        total, weights = (
            topology.blur(topology.sum_at_vertices(x), rings) for x in (per_face * weight, weight)
        )
        return total / (weights + TINY)

    def mean_nearby(self, per_face: np.ndarray, weight: np.ndarray, rings: int = 2) -> np.ndarray:
        return self.topology.mean_on_faces(self.mean_at_vertices(per_face, weight, rings))

    def moved(self, offsets: np.ndarray) -> "TriangleMesh":
        return TriangleMesh(self.vertices + offsets, self.topology, self.eye)

    def scaled(self, factor: float) -> "TriangleMesh":
        eye = None if self.eye is None else factor * self.eye
        return TriangleMesh(factor * self.vertices, self.topology, eye)

    @cached_property
    def _area_normals(self) -> np.ndarray:
        a, b, c = self.corners.swapaxes(0, 1)
        return cross(b - a, c - a) / 2
