"""Points on a mesh at which the photographs are read: its faces, its vertices or its texels."""

from dataclasses import dataclass

import numpy as np

from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import columns, cross, unit


@dataclass(frozen=True, eq=False)
class SurfaceSamples:
    corners: np.ndarray  # (k, n): the vertices whose visibility and shadows a sample shares
    points: np.ndarray
    axes: np.ndarray  # (3, axis, n): two tangents, and the normal

    @staticmethod
    def on_faces(mesh: TriangleMesh, chosen: slice | np.ndarray = slice(None)) -> "SurfaceSamples":
        axes = np.concatenate(
            [mesh.tangents[..., chosen].swapaxes(0, 1), mesh.normals[None, :, chosen]]
        )
        return SurfaceSamples(mesh.topology.faces[:, chosen], mesh.centres[:, chosen], axes)

    @staticmethod
    def facing(corners: np.ndarray, points: np.ndarray, normals: np.ndarray) -> "SurfaceSamples":
        """With any tangents."""
        first = unit(cross(normals, columns(np.array([0.36, 0.48, 0.8]))))
        return SurfaceSamples(corners, points, np.stack([first, cross(normals, first), normals]))

    def __len__(self) -> int:
        return self.points.shape[1]

    @property
    def normals(self) -> np.ndarray:
        return self.axes[2]

    def mean(self, per_vertex: np.ndarray) -> np.ndarray:
        return per_vertex.take(self.corners, axis=-1).mean(axis=-2, dtype=np.float32)
