"""The closed surface of a field on a grid, by marching cubes."""

import numpy as np
from skimage.measure import marching_cubes

from ti_betasurf.mesh.components import SMALLEST_PART, no_surface, real_parts, submesh
from ti_betasurf.meshing.grid import Grid


def contour(
    field: np.ndarray, grid: Grid, smallest: float = SMALLEST_PART
) -> tuple[np.ndarray, np.ndarray]:
    """The outer surfaces of the field's larger negative regions."""
    if field.min() > 0:
        raise no_surface()
    coordinates, faces, _, _ = marching_cubes(field, 0, method="lorensen")
    vertices = grid.positions(coordinates)
    used, faces = submesh(faces[real_parts(vertices, faces, closed=True, smallest=smallest)])
    return vertices[used], faces
