"""Noticing that the object turned and the room did not.

Before a tripod, each step turns about the same axis. A phone in the hand wanders as much before a
turntable as it does on a walk, and then only the light tells. In a still room a point is as bright
from any side. On a turntable, or under a flash, its brightness follows its normal as the camera
sees it.
"""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

from ti_betasurf.imaging.resampling import at_pixels, blurred, widened
from ti_betasurf.scene.srgb import srgb_to_linear
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.consensus import Consensus
from ti_betasurf.segmentation.prompted.outline import Outline

SIDE = 128  # pixels
POINTS = 3000
FACING = 0.35  # the cosine below which a point is not looked at
SHEEN = 0.15  # under any light, most surfaces are this much brighter edge-on
SAME_AXIS, MOST_STEPS = np.radians(1.5), 0.6  # at the other steps the tripod may have been raised
STEEP = 0.35  # the change of log brightness with the normal, from which the light has turned


def is_before_a_tripod(outlines: Mapping[int, Outline]) -> bool:
    rotations = np.array([one.camera.to_world[:3, :3] for one in outlines.values()])
    steps = Rotation.from_matrix(rotations[:-1].swapaxes(1, 2) @ rotations[1:]).as_rotvec()
    axes = steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-9)
    is_alike = np.abs(np.sum(axes[:-1] * axes[1:], axis=1)) > np.cos(SAME_AXIS)
    return len(is_alike) > 3 and bool(is_alike.mean() > MOST_STEPS)


def light_turns_with_camera(
    outlines: Mapping[int, Outline], pictures: Mapping[int, Picture], hull: Consensus
) -> bool:
    """For a pass that stands upright. Light that is even all round the axis does not."""
    sideways, frontal = _slopes(outlines, pictures, hull)
    return bool(np.hypot(sideways, max(frontal + SHEEN, 0)) > STEEP)


def _slopes(
    outlines: Mapping[int, Outline], pictures: Mapping[int, Picture], hull: Consensus
) -> np.ndarray:
    """By robust regression, with a level for each point and for each photograph."""
    points, normals = (own[:: -(-len(own) // POINTS)] for own in hull.surface())
    tables, weights = zip(
        *(_seen(one, pictures[index], points, normals) for index, one in outlines.items()),
        strict=True,
    )
    table, is_seen = np.array(tables), np.array(weights, float)[..., None]
    weight = is_seen
    for _ in range(4):
        for axis in (0, 1) * 5:
            total = weight.sum(axis, keepdims=True) + 1e-9
            table -= np.sum(weight * table, axis, keepdims=True) / total
        rows = (np.sqrt(weight) * table).reshape(-1, 3)
        slopes = np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=1e-6)[0]
        weight = is_seen / (1 + np.square((table @ [1, *-slopes])[..., None] / 0.2))
    return slopes


def _seen(
    outline: Outline, picture: Picture, points: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's log brightness, its normal to the right and to the front, and if it shows."""
    camera = outline.camera.at_most(SIDE)
    light = blurred(srgb_to_linear(picture.codes_for(camera)).mean(axis=2), 1.0)
    x, y, _ = camera.project(points)
    sights = camera.position - points
    is_facing = np.sum(normals * sights, axis=1) > FACING * np.linalg.norm(sights, axis=1)
    is_inside = at_pixels(
        ~widened(np.pad(~outline.shown_in(camera), 1, constant_values=True), 2), x + 1, y + 1
    )
    levels = np.log(at_pixels(light, x, y) + 0.005)
    around = np.arctan2(*sights.mean(axis=0)[1::-1])
    axes = [[-np.sin(around), np.cos(around)], [np.cos(around), np.sin(around)]]
    return np.column_stack([levels, normals[:, :2] @ axes]), is_facing & is_inside
