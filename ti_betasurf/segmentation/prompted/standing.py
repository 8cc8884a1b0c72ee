"""Standing the object upright at the origin, on the ground that it stood on."""

from collections.abc import Iterable

import cv2
import numpy as np

from ti_betasurf.cameras.features.ground import Ground, find_ground
from ti_betasurf.cameras.features.model import SparseModel
from ti_betasurf.imaging.resampling import at_pixels
from ti_betasurf.multiview.carving import PixelLookup
from ti_betasurf.segmentation.prompted.consensus import Consensus
from ti_betasurf.segmentation.prompted.joining import Pass
from ti_betasurf.segmentation.prompted.outline import Outline

LEEWAY = 2.0  # voxels


def ground_under(own: Pass, hull: Consensus) -> Ground:
    """The plane of the ground's features, unless it cuts the object or misses it.

    A ground without features is taken to be as high as the outlines allow.
    """
    ground = find_ground(own.model, ~_is_in_outlines(own.model, own.outlines))
    heights = ground.up @ hull.points
    highest = _highest_ground(heights, hull, own.outlines.values())
    leeway = LEEWAY * hull.voxel
    if ground.height is not None and heights.min() - leeway < ground.height < highest + leeway:
        return ground
    return Ground(ground.up, highest - hull.voxel / 2)


def standing(ground: Ground, hull: Consensus, longest: float) -> np.ndarray:
    """The 4×4 that puts the ground at z = 0, and the object's box along the axes, this long."""
    level = ground.levelling(hull.box.mean(axis=0))
    points = hull.points.T @ level[:3, :3].T + level[:3, 3]
    points = points[points[:, 2] >= min(0, np.median(points[:, 2]))]
    middle, (width, depth), degrees = cv2.minAreaRect(points[:, :2].astype(np.float32))
    turn = np.eye(4)
    turn[:2, [0, 1, 3]] = cv2.getRotationMatrix2D(middle, degrees + 90 * (width < depth), 1)
    turn[:2, 3] -= middle
    return np.diag([longest / max(width, depth, points[:, 2].max())] * 3 + [1]) @ turn @ level


def _is_in_outlines(model: SparseModel, outlines: dict[int, Outline]) -> np.ndarray:
    """For each point, whether most of the photographs that saw it put it on the object."""
    votes = np.zeros(len(model.points))
    for index, outline in outlines.items():
        x, y, _ = outline.camera.project(model.points[model.seen[index]])
        votes[model.seen[index]] += at_pixels(np.pad(outline.shown, 1), x + 1, y + 1) - 0.5
    return votes > 0


def _highest_ground(heights: np.ndarray, hull: Consensus, outlines: Iterable[Outline]) -> float:
    """Cut off any higher, the hull would no longer fill the outlines."""
    lowest = []
    for outline in outlines:
        own = outline.camera
        camera = own.at_most(round(max(own.width, own.height) / hull.pixels_in(own)))
        tops = np.full(1 + camera.width * camera.height, -np.inf)
        np.maximum.at(tops, PixelLookup(camera)(hull.points), heights)
        tops = tops[1:][outline.shown_in(camera).ravel()]
        if len(tops := tops[np.isfinite(tops)]):
            lowest.append(np.quantile(tops, 0.002))
    return float(np.quantile(lowest, 0.25)) if lowest else float(heights.min())
