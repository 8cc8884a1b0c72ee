"""The start stage: the normalised frame, and the surfels that a fit begins with."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.multiview.masks import with_shared_masks
from ti_betasurf.multiview.relief import FINE, find_relief
from ti_betasurf.multiview.visual_hull import carve_box, find_frame
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.parameters import rotation_to
from ti_betasurf.scene.plan import FitPlan
from ti_betasurf.scene.start import Start
from ti_betasurf.scene.views import DepthPrior, Scene

OVERLAP = 1.5  # a surfel's radius over the distance to its neighbours
STEEPNESS = 1.5  # a relief's area over that of its outline


def initialise(
    scene: Scene, depths: Sequence[DepthPrior], calibration: Calibration, plan: FitPlan
) -> Start:
    start, settings = frame_of(scene, calibration, plan), plan.settings
    views = with_shared_masks(start.views(scene.views))
    count = min(settings.start_surfels, settings.max_surfels)
    if settings.start == "grid":
        surfels = _on_grid(views[0].camera, start.half_box, count)
    elif plan.is_relief:
        relief = find_relief(views, float(views[0].camera.project(np.zeros(3))[2]), FINE)
        area = STEEPNESS * len(relief.points) * relief.spacing**2
        surfels = _tiling(relief.points, relief.normals, relief.points.min(axis=0), area, count)
    else:
        hull = carve_box(views, start.half_box).carved_by(views, start.depths(depths))
        points, normals = hull.surface()
        surfels = _tiling(points, normals, hull.low, len(points) * hull.voxel**2, count)
    return replace(start, surfels=surfels)


def frame_of(scene: Scene, calibration: Calibration, plan: FitPlan) -> Start:
    """A start without surfels."""
    views = calibration.applied_to(scene.views)
    if plan.is_relief:
        frame, half_box = find_relief(views, scene.distance).frame()
    else:
        frame, half_box = find_frame(views, scene.on_ground)
    return Start(frame, half_box, calibration.in_frame(frame))


def discs_at(
    position: np.ndarray, normal: np.ndarray, radius: float, opacity: float, beta: float
) -> np.ndarray:
    """The parameters of white, round surfels."""
    alike = np.tile([radius, radius, 1, 1, 1, opacity, beta], (len(position), 1))
    return np.hstack([position, rotation_to(normal), alike]).T.astype(np.float32, order="C")


def _on_grid(camera: Camera, half_box: np.ndarray, count: int) -> np.ndarray:
    """The paper's start: upright white surfels on a grid in the object's box."""
    side = int(np.ceil(count ** (1 / 3) - 1e-9))
    grid = (np.indices((side,) * 3).reshape(3, -1).T + 0.5) / side * 2 - 1
    position = half_box * grid[np.argsort(np.linalg.norm(grid, axis=1))[:count]]
    facing = np.eye(3)[np.abs(camera.forward).argmax()]
    return discs_at(position, np.tile(facing, (len(position), 1)), 0.1, 0.5, 0.0)


def _tiling(
    points: np.ndarray, normals: np.ndarray, low: np.ndarray, area: float, count: int
) -> np.ndarray:
    """One surfel for each cell that a surface crosses, of a grid whose corner is `low`."""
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
