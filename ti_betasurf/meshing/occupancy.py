"""A closed mesh as a field on a grid, and back. The round trip evens the triangles out, and unites
parts that have grown into each other."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from trimesh import Trimesh

from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.meshing.contour import contour
from ti_betasurf.meshing.grid import Grid
from ti_betasurf.meshing.winding import winding_on

# A blur that leaves no terraces, less a wider one, so that thin parts and gaps stay. In voxels.
BLUR, WIDER_BLUR, SHARPENING = 0.7, 1.2, 1.5
LARGEST_FACE = 0.2  # in square voxels, to be taken as a point
OFF_NODE = 0.01  # a surface through a node would have faces of no area
SMALLEST_PART = 0.01  # of the whole area


@dataclass(frozen=True, eq=False)
class Occupancy:
    """`values` are 1 inside, 0 outside and ½ on the surface."""

    grid: Grid
    values: np.ndarray

    @staticmethod
    def of(mesh: Trimesh, spacing: float) -> "Occupancy":
        grid = Grid.around(mesh.vertices, spacing, 3.5 * spacing)
        count = int(np.ceil(np.sqrt(mesh.area / len(mesh.faces) / LARGEST_FACE) / spacing))
        points = (_centres_of_parts(count) @ mesh.triangles).reshape(-1, 3)
        area_normals = (mesh.triangles_cross / (2 * count**2)).repeat(count**2, axis=0)
        values = winding_on(grid, points, area_normals)
        values, wider = (gaussian_filter(values, sigma) for sigma in (BLUR, WIDER_BLUR))
        return Occupancy(grid, values + SHARPENING * (values - wider))

    def surface(self) -> Trimesh:
        field = 0.5 - self.values
        field[np.abs(field) < OFF_NODE] = -OFF_NODE
        vertices, faces = contour(field, self.grid, SMALLEST_PART)
        return Trimesh(vertices, faces, process=False)


def _centres_of_parts(count: int) -> np.ndarray:
    """Barycentric, for a triangle whose sides are each cut into `count`."""
    cells = np.indices((count, count)).reshape(2, -1).T
    places = np.vstack([cells + 1 / 3, cells + 2 / 3]) / count
    shares = np.column_stack([places, 1 - places.sum(axis=1)])
    return shares[shares[:, 2] > 0]


def remeshed(mesh: Trimesh, spacing: float) -> Trimesh:
    return coloured_like(mesh, Occupancy.of(mesh, spacing).surface())


def coloured_like(model: Trimesh, mesh: Trimesh) -> Trimesh:
    nearest = KDTree(model.vertices, balanced_tree=False).query(mesh.vertices, eps=1)[1]
    colours = vertex_colours(model)[nearest]
    return Trimesh(mesh.vertices, mesh.faces, vertex_colors=colours, process=False)
