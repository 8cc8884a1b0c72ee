"""Where the views agree that the object may be, though each has its own mistakes."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import ndimage

from ti_betasurf.multiview.bounds import BoundingSphere, robust_nearest_point
from ti_betasurf.scene.camera import Camera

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
    subject = rough_bounds(cameras, shown)
    centre, radius = subject.centre, subject.radius
    voxel = 2 * radius / (CELLS - 1)
    points = centre - radius + voxel * np.indices((CELLS,) * 3, np.float32).reshape(3, -1).T
    alive, framing, dissent = np.arange(len(points)), *np.zeros((2, len(points)), np.int16)
    tolerated = max(1, round(DISSENT * len(cameras)))
    for camera, pixels in zip(cameras, shown, strict=True):
        framed, pixel = _look_up(camera, points[alive])
        widened = _widened(pixels, 0.5 * _pixels_across(camera, centre, voxel))
        framing[alive[framed]] += 1
        dissent[alive[framed]] += ~widened[pixel]
        alive = alive[dissent[alive] <= tolerated]

    inside = np.zeros(len(points), bool)
    inside[alive] = (2 * framing[alive] >= len(cameras)) & (3 * dissent[alive] <= framing[alive])
    points = points[_main_parts(inside.reshape((CELLS,) * 3)).ravel()]
    reach = []
    for camera, pixels in zip(cameras, shown, strict=True):
        dots = np.zeros_like(pixels)
        dots[_look_up(camera, points)[1]] = True
        reach.append(_widened(dots, _pixels_across(camera, centre, voxel)))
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


def _look_up(
    camera: Camera, points: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Which points are in the frame, and their rows and columns."""
    x, y, depth = camera.project(points)
    framed = (depth > 0) & (x >= 0) & (y >= 0) & (x < camera.width) & (y < camera.height)
    return framed, (y[framed].astype(int), x[framed].astype(int))


def _pixels_across(camera: Camera, point: np.ndarray, length: float) -> float:
    distance = float(np.linalg.norm(point - camera.position))
    return length * camera.fx / max(distance, length, 1e-300)


def _widened(pixels: np.ndarray, radius: float) -> np.ndarray:
    return cv2.distanceTransform((~pixels).astype(np.uint8), cv2.DIST_L2, 3) <= radius


def _main_parts(inside: np.ndarray, smallest: float = SMALLEST_PART) -> np.ndarray:
    labels = ndimage.label(inside)[0]
    sizes = np.bincount(labels[inside], minlength=1)
    return inside & (sizes >= smallest * sizes.max())[labels]
