"""From the points of a simplified mesh to the mesh that it came from, and their normals back."""

import numpy as np
from scipy.spatial import KDTree

from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.textured import Atlas
from ti_betasurf.mesh.triangle_mesh import NEXT, PREVIOUS, TriangleMesh
from ti_betasurf.mesh.vectors import across, cross, dot, length, unit

SLACK = 3.0  # a ray that goes so many times as far as the nearest face has found another part
LEAST_RISE = 0.05  # of a normal above the simplified surface: a map cannot hold one below it


class Projector:
    def __init__(self, tracer: Tracer) -> None:
        self._tracer, self._centres = tracer, KDTree(tracer.mesh.centres.T)
        self._near = float(np.median(tracer.mesh.edge_lengths))

    def onto_faces(self, points: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The face that lies along each normal, or else the nearest; and its corners' shares."""
        above, below = (self._tracer.first_hits(points, way) for way in (normals, -normals))
        up, down = (
            np.where(
                (hits.face >= 0) & (dot(self._tracer.mesh.normals[:, hits.face], normals) > 0),
                hits.distance,
                np.inf,
            )
            for hits in (above, below)
        )
        face = np.where(up < down, above.face, below.face)
        shares, reach = np.where(up < down, above.shares, below.shares), np.minimum(up, down)
        uncertain = np.flatnonzero(reach > SLACK * self._near)
        distance, nearest = self._centres.query(points.T[uncertain])
        is_lost = reach[uncertain] > SLACK * distance
        face[uncertain[is_lost]], shares[:, uncertain[is_lost]] = nearest[is_lost], 1 / 3
        return face, shares


def tangents_of(atlas: Atlas, mesh: TriangleMesh, normals: np.ndarray) -> np.ndarray:
    """(4, points): the way in which u grows, and the handedness, as MikkTSpace weighs them.

    `normals` are those of the atlas's points.
    """
    ahead, behind = (mesh.corners[:, other] - mesh.corners for other in (NEXT, PREVIOUS))
    uv = atlas.uv.T[:, atlas.faces.T].astype(float)
    (du1, dv1), (du2, dv2) = uv[:, 1] - uv[:, 0], uv[:, 2] - uv[:, 0]
    handedness = np.sign(du1 * dv2 - du2 * dv1)
    along_u = unit(handedness * (dv2 * ahead[:, 0] - dv1 * behind[:, 0]))
    angles = np.arccos(dot(unit(ahead), unit(behind)).clip(-1, 1))
    *tangents, turns = (
        np.bincount(atlas.faces.T.ravel(), (angles * x).ravel(), len(atlas.uv))
        for x in (*along_u, handedness)
    )
    flat = across(np.array(tangents), normals)
    any_way = cross(normals, np.eye(3)[:, np.abs(normals).argmin(axis=0)])
    return np.vstack([unit(np.where(length(flat) > 1e-4, flat, any_way)), np.copysign(1, turns)])


def in_tangent_space(wanted: np.ndarray, normals: np.ndarray, tangents: np.ndarray) -> np.ndarray:
    """What a renderer must multiply its interpolated axes by, to get the `wanted` normals."""
    first, second = tangents[:3], np.copysign(1, tangents[3]) * cross(normals, tangents[:3])
    inverse = cross(second, normals), cross(normals, first), cross(first, second)
    local = unit(np.array([dot(row, wanted) for row in inverse]) * np.copysign(1, tangents[3]))
    local[2] = local[2].clip(LEAST_RISE)
    return unit(local)
