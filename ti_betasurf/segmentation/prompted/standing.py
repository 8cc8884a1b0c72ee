"""Standing the object upright at the origin, on the ground that it stood on."""

import cv2
import numpy as np

from ti_betasurf.cameras.features.ground import Ground, find_ground
from ti_betasurf.cameras.features.model import SparseModel
from ti_betasurf.imaging.resampling import at_pixels
from ti_betasurf.segmentation.consensus import Consensus
from ti_betasurf.segmentation.outline import Outline
from ti_betasurf.segmentation.prompted.joining import Pass

BOXY = 0.88  # the share of its tightest rectangle that a box fills, seen from above
LEEWAY = 2.0  # voxels


def ground_under(own: Pass, hull: Consensus) -> Ground:
    """The plane of the ground's features, unless it cuts the object or misses it.

    A ground without features is taken to be as high as the outlines allow.
    """
    ground = find_ground(own.model, ~_is_in_outlines(own.model, own.outlines))
    lowest = np.min(ground.up @ hull.points)
    highest = hull.highest_ground(ground.up, own.outlines.values())
    leeway = LEEWAY * hull.voxel
    if ground.height is not None and lowest - leeway < ground.height < highest + leeway:
        return ground
    return Ground(ground.up, highest - hull.voxel / 2)


def standing(ground: Ground, hull: Consensus, longest: float) -> np.ndarray:
    """The 4×4 that puts the ground at z = 0, and the object's box along the axes, this long."""
    level = ground.levelling(hull.box.mean(axis=0))
    points = hull.points.T @ level[:3, :3].T + level[:3, 3]
    points = points[points[:, 2] >= min(0, np.median(points[:, 2]))]
    turn = np.eye(4)
    turn[:2, :2] = cv2.getRotationMatrix2D((0, 0), _lengthwise(points[:, :2]), 1)[:, :2]
    points = points @ turn[:3, :3].T
    low, high = points.min(axis=0), points.max(axis=0)
    turn[:2, 3] = -(low + high)[:2] / 2
    return np.diag([longest / max(*(high - low)[:2], high[2])] * 3 + [1]) @ turn @ level


def _lengthwise(plan: np.ndarray) -> float:
    """The degrees along which a person would measure: a box's side, or else the principal axis.

    The tightest rectangle round a teapot has its spout and handle in the corners.
    """
    outline = cv2.convexHull(plan.astype(np.float32))
    _, (width, depth), degrees = cv2.minAreaRect(outline)
    if cv2.contourArea(outline) > BOXY * width * depth:
        return degrees + 90 * (width < depth)
    moments = cv2.moments(outline)
    return float(np.degrees(np.arctan2(2 * moments["mu11"], moments["mu20"] - moments["mu02"])) / 2)


def _is_in_outlines(model: SparseModel, outlines: dict[int, Outline]) -> np.ndarray:
    """For each point, whether most of the photographs that saw it put it on the object."""
    votes = np.zeros(len(model.points))
    for index, outline in outlines.items():
        x, y, _ = outline.camera.project(model.points[model.seen[index]])
        votes[model.seen[index]] += at_pixels(np.pad(outline.shown, 1), x + 1, y + 1) - 0.5
    return votes > 0
