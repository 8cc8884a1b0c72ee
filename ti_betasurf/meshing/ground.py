"""For an object that stands on a level ground: a flat underside, and nothing of the ground."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from trimesh import Trimesh

from ti_betasurf.mesh.components import no_surface, real_parts
from ti_betasurf.meshing.grid import Grid
from ti_betasurf.meshing.oriented_points import OrientedPoints

THINNEST = 1.5  # voxels: whatever lies flatter on the ground is a piece of it, or a shadow
FLOOR = 5  # layers of a `grid_on` the ground, of which two are under it
SMALL_COMPONENT = 0.03  # of the whole area
LEVEL = 0.7  # the cosine between a normal and up
SOLE = 0.004  # of the longest side: what faces down from no higher than this is the underside


def above(samples: OrientedPoints, ground: float, voxel: float) -> OrientedPoints:
    kept = samples.points[:, 2] > ground + THINNEST * voxel / 2
    if not kept.any():
        raise no_surface()
    return OrientedPoints(*(column[kept] for column in vars(samples).values()))


def with_reflection(samples: OrientedPoints, ground: float) -> OrientedPoints:
    """Walls that come down to the ground go on through it, and so enclose all that is between."""
    flip = np.array([1, 1, -1], np.float32)
    points = (samples.points * flip + [0, 0, 2 * ground]).astype(np.float32)
    mirrored = replace(samples, points=points, normals=samples.normals * flip)
    return OrientedPoints(
        *map(np.concatenate, zip(vars(samples).values(), vars(mirrored).values(), strict=True))
    )


def grid_on(grid: Grid, ground: float) -> Grid:
    """With the ground halfway between its second and third layers."""
    lowest = ground - 1.5 * grid.spacing
    layers = grid.shape[2] + round((grid.origin[2] - lowest) / grid.spacing)
    origin = np.array([*grid.origin[:2], lowest], grid.origin.dtype)
    return Grid(origin, grid.spacing, (*grid.shape[:2], max(layers, 5)))


def cut_at_the_ground(field: np.ndarray) -> None:
    """For a field on a `grid_on` the ground."""
    field[..., 2] = np.maximum(field[..., 2], field[..., 3])
    field[..., :2] = np.abs(field[..., 2:3])


def keep_floors(field: np.ndarray, grid: Grid, seen: np.ndarray) -> None:
    """Close each hole in the underside through which surfels are `seen`, at the ground or under it.

    Those are a vessel's floor, which the fit has pushed too far. A ring's hole shows none.
    """
    sole = (field[..., 2:FLOOR] < 0).any(axis=2)
    holes, count = ndimage.label(ndimage.binary_fill_holes(sole) & ~sole)
    x, y, z = grid.nearest(seen)
    is_covered = np.zeros_like(sole)
    is_covered[x[z < FLOOR], y[z < FLOOR]] = True
    for number in range(1, count + 1):
        if is_covered[hole := holes == number].mean() > 0.5:
            field[ndimage.binary_dilation(hole, iterations=2) & (sole | hole), :FLOOR] = -1


def without_small_components(mesh: Trimesh) -> Trimesh:
    """Those that are joined to nothing could not stand."""
    mesh.update_faces(real_parts(mesh.vertices, mesh.faces, closed=False, smallest=SMALL_COMPONENT))
    mesh.remove_unreferenced_vertices()
    return mesh


def stood_on_the_ground(mesh: Trimesh, floor: float = 0.0) -> Trimesh:
    """With nothing below z = 0, and its underside on that plane, wherever smoothing has left it.

    What faces up is raised to `floor`, so that a vessel keeps one.
    """
    vertices, sole = mesh.vertices.copy(), SOLE * mesh.extents.max()
    is_down = (vertices[:, 2] < 0) | ((vertices[:, 2] < sole) & (mesh.vertex_normals[:, 2] < -0.5))
    is_up = mesh.vertex_normals[:, 2] > LEVEL
    vertices[is_down, 2] = 0
    vertices[is_up, 2] = vertices[is_up, 2].clip(floor)
    mesh.vertices = vertices
    return mesh
