"""The surfels that a fit begins with."""

from collections.abc import Sequence

import numpy as np

from ti_betasurf.multiview.relief import FINE, find_relief
from ti_betasurf.multiview.visual_hull import carve_box
from ti_betasurf.scene.parameters import rotation_to
from ti_betasurf.scene.viewpoints import is_one_viewpoint
from ti_betasurf.scene.views import View

OVERLAP = 1.5  # a surfel's radius over the distance to its neighbours
STEEPNESS = 1.5  # a relief's area over that of its outline


def discs_at(
    position: np.ndarray, normal: np.ndarray, radius: float, opacity: float, beta: float
) -> np.ndarray:
    """The parameters of white, round surfels."""
    alike = np.tile([radius, radius, 1, 1, 1, opacity, beta], (len(position), 1))
    return np.hstack([position, rotation_to(normal), alike]).T.astype(np.float32, order="C")


def grid_start(views: Sequence[View], half_box: np.ndarray, count: int) -> np.ndarray:
    """The paper's start: upright white surfels on a grid in the object's box."""
    side = int(np.ceil(count ** (1 / 3) - 1e-9))
    grid = (np.indices((side,) * 3).reshape(3, -1).T + 0.5) / side * 2 - 1
    position = half_box * grid[np.argsort(np.linalg.norm(grid, axis=1))[:count]]
    facing_first_camera = np.eye(3)[np.abs(views[0].camera.forward).argmax()]
    return discs_at(position, np.tile(facing_first_camera, (len(position), 1)), 0.1, 0.5, 0.0)


def hull_start(views: Sequence[View], half_box: np.ndarray, count: int) -> np.ndarray:
    """Surfels that tile the visual hull, one for each cell of a grid that its surface crosses."""
    if is_one_viewpoint(views):  # which has no hull
        relief = find_relief(views, float(views[0].camera.project(np.zeros(3))[2]), FINE)
        points, normals, low = relief.points, relief.normals, relief.points.min(axis=0)
        area = STEEPNESS * len(points) * relief.spacing**2
    else:
        hull = carve_box(views, half_box).sunk(views)
        (points, normals), low = hull.surface(), hull.low
        area = len(points) * hull.voxel**2
    spacing = np.sqrt(1.4 * area / count)  # about right for a grid's cells
    while True:
        cell = np.floor((points - low) / spacing).astype(np.int64) @ [1, 1 << 12, 1 << 24]
        _, cell, sizes = np.unique(cell, return_inverse=True, return_counts=True)
        if len(sizes) <= count:
            break
        spacing *= 1.04

    # The point nearest its cell's mean stays on the surface, even of a part thinner than the cell.
    means = np.stack([np.bincount(cell, axis) for axis in points.T], axis=1) / sizes[:, None]
    by_distance = np.argsort(np.linalg.norm(points - means[cell], axis=1))
    chosen = by_distance[np.unique(cell[by_distance], return_index=True)[1]]
    radius = OVERLAP * np.sqrt(area / len(chosen))
    return discs_at(points[chosen], normals[chosen], float(radius), 0.9, -1.0)


STARTS = {"grid": grid_start, "hull": hull_start}
