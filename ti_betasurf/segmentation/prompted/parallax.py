"""Finding an object that has no features, by how the ground fails to explain it.

The plane of the ground maps one photograph onto another. What stands on it lands elsewhere.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from ti_betasurf.cameras.features.ground import Ground
from ti_betasurf.imaging.resampling import blurred, widened
from ti_betasurf.scene.camera import OPENCV, Camera
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.prompt import Prompt

SIDE = 128  # pixels
NOISE, UNLIKE = 0.015, 3.0  # the least difference of codes that is usual, and a multiple of it
CENTRAL = 0.15  # of the picture: how far from the aim the object usually is


def off_the_ground(
    picture: Picture, others: Sequence[Picture], ground: Ground, aim: np.ndarray
) -> Prompt:
    """Points that are surely the object's, and points around it that are surely the ground's."""
    camera = picture.camera.at_most(SIDE)
    codes = blurred(picture.codes_for(camera), 0.8)
    rays = camera.pixel_directions()
    along = (ground.height - ground.up @ camera.position) / np.minimum(rays @ ground.up, -1e-6)
    points = camera.position + along[..., None] * rays
    # Ground that the object hides from some of them still matches the rest.
    differences = np.sort([_difference(codes, points, one) for one in others], axis=0)[:2].max(
        axis=0
    )

    x, y, _ = camera.project(aim)
    rows, columns = np.indices(codes.shape[:2])
    nearness = np.exp(-0.5 * ((columns - x) ** 2 + (rows - y) ** 2) / (CENTRAL * SIDE) ** 2)
    unlike = np.nan_to_num(differences, posinf=0)
    usual = max(NOISE, float(np.quantile(unlike[nearness > 0.05], 0.35)))
    is_unlike = (unlike > UNLIKE * usual).astype(np.uint8)
    is_unlike = cv2.morphologyEx(is_unlike, cv2.MORPH_OPEN, np.ones((3, 3)))
    labels = cv2.connectedComponents(is_unlike)[1]
    totals = np.bincount(labels.ravel(), (is_unlike * unlike * nearness**2).ravel())
    region = (labels == totals.argmax()) & (is_unlike > 0)
    if not region.any():
        return Prompt()
    # The region's fringe is blur or shadow, and the foot of a plain object matches itself.
    inside, size = ~widened(~region, 1.5), np.sqrt(region.sum())
    around = widened(region, size) & ~widened(region, 0.4 * size)
    outside = around & (differences < 1.5 * usual)
    return Prompt(*(_shares(camera, own) for own in (inside, outside)))


def _difference(codes: np.ndarray, points: np.ndarray, other: Picture) -> np.ndarray:
    """From another photograph's colours at these points, at the same exposure."""
    camera = other.camera.at_most(SIDE)
    x, y, depth = (own.astype(np.float32) for own in camera.project(points))
    theirs = blurred(other.codes_for(camera), 0.8)
    theirs = cv2.remap(theirs, x + OPENCV, y + OPENCV, cv2.INTER_LINEAR)
    is_seen = (depth > 0) & (x > 1) & (y > 1) & (x < camera.width - 1) & (y < camera.height - 1)
    if is_seen.any():
        theirs *= np.median((codes[is_seen] + 0.02) / (theirs[is_seen] + 0.02), axis=0)
    return np.where(is_seen, np.abs(codes - theirs).max(axis=2), np.inf)


def _shares(camera: Camera, pixels: np.ndarray) -> np.ndarray:
    return (np.argwhere(pixels)[:, ::-1] + 0.5) / [camera.width, camera.height]
