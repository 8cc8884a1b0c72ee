"""Where the views agree that the object may be, though each has its own mistakes."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ti_betasurf.imaging.resampling import widened
from ti_betasurf.multiview.bounds import BoundingSphere, robust_nearest_point
from ti_betasurf.multiview.carving import VoteMap, carve, footprint, voxel_centres
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.frame import Frame

CELLS = 64  # along each side of the volume that is searched
DISSENT = 0.15  # the share of the views that may miss a part: it is dark there, or they are off
SMALLEST_PART = 0.05  # of the largest part's volume
LEAST_EXPLAINED = 0.3  # of the outlines; with less, the poses are wrong and prove nothing


def find_reach(cameras: Sequence[Camera], shown: Sequence[np.ndarray]) -> list[np.ndarray] | None:
    """For each view, the pixels that look at the volume which nearly all views show.

    None if the views have no such volume.
    """
    if sum(each.any() for each in shown) < 3:
        return None
    bounds = rough_bounds(cameras, shown)
    voxel, shape = 2 * bounds.radius / (CELLS - 1), (CELLS,) * 3
    # About the origin, since the points are single precision.
    cameras = [*map(Frame(bounds.centre, 1.0).camera, cameras)]
    points = voxel_centres(np.full(3, -bounds.radius), voxel, shape)
    sizes = [voxel * x.fx / max(float(np.linalg.norm(x.position)), voxel, 1e-300) for x in cameras]
    maps = (
        VoteMap(camera, ~widened(pixels, size / 2))
        for camera, pixels, size in zip(cameras, shown, sizes, strict=True)
    )
    cells, dissent, framed = carve(points, maps, max(1, round(DISSENT * len(cameras))))

    inside = np.zeros(shape, bool)
    inside.flat[cells] = (2 * framed >= len(cameras)) & (3 * dissent <= framed)
    points = points[:, _main_parts(inside).ravel()]
    reach = [footprint(camera, points, size) for camera, size in zip(cameras, sizes, strict=True)]
    explained = sum((a & b).sum() for a, b in zip(shown, reach, strict=True))
    return reach if explained >= LEAST_EXPLAINED * sum(each.sum() for each in shown) else None


def rough_bounds(cameras: Sequence[Camera], shown: Sequence[np.ndarray]) -> BoundingSphere:
    """From the larger regions of each view, whatever clutter lies around them."""
    origins, axes, spreads = [], [], []
    for camera, pixels in zip(cameras, shown, strict=True):
        if pixels.any():
            rows, columns = np.nonzero(_main_parts(pixels, smallest=0.2))
            rays = camera.directions(columns + 0.5, rows + 0.5)
            rays /= np.linalg.norm(rays, axis=1, keepdims=True)
            origins.append(camera.position)
            axes.append(rays.mean(axis=0) / np.linalg.norm(rays.mean(axis=0)))
            spreads.append(np.linalg.norm(rays - axes[-1], axis=1).max() + 1 / camera.fx)
    centre = robust_nearest_point(np.array(origins), np.array(axes))
    radii = np.linalg.norm(centre - origins, axis=1) * spreads
    return BoundingSphere(centre, 1.25 * float(np.quantile(radii, 0.75)))


def _main_parts(inside: np.ndarray, smallest: float = SMALLEST_PART) -> np.ndarray:
    labels = ndimage.label(inside)[0]
    sizes = np.bincount(labels[inside], minlength=1)
    return inside & (sizes >= smallest * sizes.max())[labels]
