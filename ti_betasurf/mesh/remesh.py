"""Better and finer triangles for the same surface. A closed, manifold mesh stays so."""

import numpy as np

from ti_betasurf.mesh.triangle_mesh import NEXT, PREVIOUS, Topology, TriangleMesh
from ti_betasurf.mesh.vectors import across, dot, unit

RELAX = 0.5  # the share of the way that a vertex slides at once
OBTUSE = 0.1  # how far past Delaunay's rule an edge must be to flip, so that it does not flip back


def relaxed(mesh: TriangleMesh) -> TriangleMesh:
    """Each vertex slides along the surface, toward the middle of its faces."""
    if mesh.eye is not None:
        return mesh
    middle = mesh.mean_at_vertices(mesh.centres, np.ones_like(mesh.areas))
    is_free = ~mesh.topology.on_rim & (mesh.vertex_areas > 1e-4)
    return mesh.moved(RELAX * across(middle - mesh.vertices, mesh.vertex_normals) * is_free)


def flipped(mesh: TriangleMesh) -> TriangleMesh:
    """Edges that face two wide angles become their quadrilateral's other diagonal."""
    if mesh.eye is not None:
        return mesh
    topology = mesh.topology
    ways = unit(mesh.corners[:, NEXT] - mesh.corners)
    facing = np.array([dot(ways[:, k - 2], ways[:, k - 1]) for k in range(3)])  # an angle's −cos
    width = facing.take(topology.sides).sum(axis=0)
    chosen = np.flatnonzero(width > OBTUSE)
    chosen = chosen[np.argsort(-width[chosen], kind="stable")]
    tips = topology.faces[PREVIOUS].take(topology.sides[:, chosen])
    quads = np.vstack([topology.edges[:, chosen], tips])
    is_new = ~topology.are_joined(*tips)
    chosen, quads = chosen[is_new], quads[:, is_new]
    # Of the flips that share a vertex, only the widest is made.
    rank, first = np.arange(len(chosen)), np.full(topology.vertex_count, len(chosen))
    np.minimum.at(first, quads.ravel(), np.tile(rank, 4))
    is_made = (first[quads] == rank).all(axis=0)

    faces, (a, b, c, d) = topology.faces.copy(), quads[:, is_made]
    left, right = topology.sides[:, chosen[is_made]] % faces.shape[1]
    faces[:, left], faces[:, right] = (a, d, c), (b, c, d)
    return TriangleMesh(mesh.vertices, Topology(faces, topology.vertex_count))


def with_midpoints(per_vertex: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.concatenate([per_vertex, per_vertex.take(edges, axis=-1).mean(axis=-2)], axis=-1)


def split(mesh: TriangleMesh, chosen: np.ndarray) -> TriangleMesh:
    """The `chosen` edges get a vertex in the middle, numbered as `with_midpoints` does."""
    topology = mesh.topology
    midpoint = np.where(chosen, topology.vertex_count + np.cumsum(chosen) - 1, -1)
    midpoints = midpoint[topology.edge_of_side]
    count = (midpoints >= 0).sum(axis=0)
    # Each face is turned so that its split sides come first.
    first = np.where(count == 2, midpoints.argmin(axis=0) + 1, midpoints.argmax(axis=0))
    turn = (first + np.arange(3)[:, None]) % 3
    a, b, c = np.take_along_axis(topology.faces, turn, axis=0)
    ab, bc, ca = np.take_along_axis(midpoints, turn, axis=0)
    patterns = (
        [(a, b, c)],
        [(a, ab, c), (ab, b, c)],
        [(ab, b, bc), (a, ab, bc), (a, bc, c)],
        [(a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca)],
    )
    pieces = [(face, count == sides) for sides, faces in enumerate(patterns) for face in faces]
    faces = np.hstack([np.stack(face)[:, where] for face, where in pieces])
    parents = np.concatenate([np.flatnonzero(where) for _, where in pieces])
    faces = faces.take(np.argsort(parents, kind="stable"), axis=1)  # neighbours stay near in memory
    vertices = with_midpoints(mesh.vertices, topology.edges[:, chosen])
    return TriangleMesh(vertices, Topology(faces, vertices.shape[1]), mesh.eye)
