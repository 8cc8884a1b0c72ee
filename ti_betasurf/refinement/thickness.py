"""Keeping the two sides of a thin part from passing through each other."""

import numpy as np
from trimesh import Trimesh

from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import dot
from ti_betasurf.scene.frame import Frame

THINNEST = 0.5
VOXEL = 2.0  # of the grid that a coarse mesh came from: a thinner wall would have holes on the next
THIN = 12.0  # a thicker part cannot close before it is measured again
WITHIN = 0.02  # how far below its vertex a ray starts


def thickened(mesh: Trimesh, voxel: float) -> Trimesh:
    """With no wall thinner than a voxel."""
    frame = Frame(mesh.vertices[0], voxel / VOXEL)
    scaled = TriangleMesh.of(frame.points(mesh.vertices), mesh.faces)
    moves = np.zeros(len(mesh.vertices), np.float32)
    ThicknessConstraint(Tracer(scaled), VOXEL).keep_apart(moves, np.ones_like(moves))
    offsets = scaled.move_directions * scaled.topology.blur(moves, 2) * frame.size
    return Trimesh(
        mesh.vertices + offsets.T, mesh.faces, vertex_colors=vertex_colours(mesh), process=False
    )


class ThicknessConstraint:
    """How thick the mesh is behind each vertex, as that changes with the moves."""

    def __init__(self, tracer: Tracer, thinnest: float | np.ndarray) -> None:
        mesh = tracer.mesh
        face, shares, distance = tracer.first_hits(
            mesh.vertices - WITHIN * mesh.move_directions, -mesh.move_directions
        )
        is_opposite = dot(mesh.normals.take(face, axis=1), mesh.move_directions) < -0.5
        self._thin = thin = np.flatnonzero((face >= 0) & (distance < THIN) & is_opposite)
        self._thinnest = np.broadcast_to(thinnest, face.shape)[thin]
        self._corners, self._shares = mesh.topology.faces[:, face[thin]], shares[:, thin]
        self._thickness = distance[thin] + WITHIN

    def keep_apart(self, moves: np.ndarray, confidence: np.ndarray) -> None:
        """Change the moves that would close a part. The side that is shown worse gives way."""
        thin = self._thin
        lack = self._thinnest - (self._thickness + moves[thin] + self._behind(moves))
        own, other = confidence[thin] + 0.05, self._behind(confidence) + 0.05
        moves[thin] += lack.clip(0) * other / (own + other)
        self._thickness += moves[thin] + self._behind(moves)

    def _behind(self, per_vertex: np.ndarray) -> np.ndarray:
        return dot(per_vertex[self._corners], self._shares)
