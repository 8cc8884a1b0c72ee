"""The paper's meshing: TSDF fusion, which leaves the surface open where no camera saw it."""

from collections.abc import Sequence

import numpy as np
from skimage.measure import marching_cubes
from trimesh import Trimesh

from ti_betasurf.mesh.components import no_surface, real_parts, submesh
from ti_betasurf.meshing.depth_map import DepthMap
from ti_betasurf.meshing.grid import Grid
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.threads import each

TRUNCATION = 3  # voxels


def fuse_open(maps: Sequence[DepthMap], voxel: float) -> Trimesh:
    """The seen surface, with outward normals and without floaters."""
    if not any(view.depth.any() for view in maps):
        raise no_surface()
    band = TRUNCATION * voxel
    grid = Grid.around(np.concatenate([x.points(x.depth > 0) for x in maps]), voxel, margin=band)
    first_layer = np.indices((1, *grid.shape[1:])).reshape(3, -1).T

    def layer(index: int) -> np.ndarray:
        points = grid.positions(np.add(first_layer, [index, 0, 0]))
        return _mean_distance(maps, points, band).reshape(grid.shape[1:])

    coordinates, faces = _zero_level(np.array(each(layer, range(grid.shape[0]))))
    vertices = grid.positions(coordinates)
    used, faces = submesh(faces[real_parts(vertices, faces, closed=False)])
    colours = to_srgb8(_mean_albedo(maps, vertices[used], band))
    return Trimesh(vertices[used], faces, vertex_colors=colours, process=False)


def _along_rays(view: DepthMap, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's pixel, and how far it is in front of what that shows; NaN if nothing."""
    camera = view.camera
    x, y, depth = camera.project(points)
    is_inside = (depth > 0) & (x >= 0) & (x < camera.width) & (y >= 0) & (y < camera.height)
    pixel = np.where(is_inside, np.floor(y) * camera.width + np.floor(x), 0).astype(np.intp)
    surface = view.depth.ravel()[pixel]
    slant = np.sqrt(1 + ((x - camera.cx) / camera.fx) ** 2 + ((y - camera.cy) / camera.fy) ** 2)
    return pixel, np.where(is_inside & (surface > 0), (surface - depth) * slant, np.nan)


def _mean_distance(maps: Sequence[DepthMap], points: np.ndarray, band: float) -> np.ndarray:
    """NaN where every view has a point hidden by more than the `band`."""
    distances = np.array([_along_rays(view, points)[1] for view in maps], np.float32) / band
    is_seen = distances > -1
    with np.errstate(invalid="ignore"):
        return np.minimum(distances, 1).sum(axis=0, where=is_seen) / is_seen.sum(axis=0, dtype="f4")


def _mean_albedo(maps: Sequence[DepthMap], points: np.ndarray, band: float) -> np.ndarray:
    total, weight = np.zeros_like(points), np.full((len(points), 1), 1e-12)
    for view in maps:
        pixel, distance = _along_rays(view, points)
        nearness = np.nan_to_num(1 / (1 + (distance / band) ** 8))[:, None]
        total += nearness * view.albedo.reshape(-1, 3)[pixel]
        weight += nearness
    return total / weight


def _zero_level(field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In the cells whose eight corners are all known."""
    is_known, filled = ~np.isnan(field), np.nan_to_num(field, nan=1.0)
    if filled.min() >= 0:
        raise no_surface()
    coordinates, faces, _, _ = marching_cubes(filled, 0, method="lorensen")
    cells = coordinates[faces].mean(axis=1).astype(np.intp).clip(max=np.subtract(field.shape, 2))
    is_whole = np.all([is_known[*(cells + corner).T] for corner in np.ndindex(2, 2, 2)], axis=0)
    if not is_whole.any():
        raise no_surface()
    return coordinates, faces[is_whole]
