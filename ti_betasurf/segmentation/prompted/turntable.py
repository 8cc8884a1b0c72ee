"""Noticing that the object turned and the room did not.

Before a tripod, each step turns about the same axis. A phone in the hand wanders as much before a
turntable as it does on a walk, and then only the light tells. In a still room a point is as bright
from any side. On a turntable, or under a flash, its brightness follows its normal as the camera
sees it.
"""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

from ti_betasurf.segmentation.outline import Outline
from ti_betasurf.segmentation.prompted.photometry import OUTLIER, Sightings, mean_along

SHEEN = 0.15  # under any light, most surfaces are this much brighter edge-on
SAME_AXIS, MOST_STEPS = np.radians(1.5), 0.6  # at the other steps the tripod may have been raised
STEEP = 0.35  # the change of log brightness with the normal, from which the light has turned


def is_before_a_tripod(outlines: Mapping[int, Outline]) -> bool:
    rotations = np.array([one.camera.to_world[:3, :3] for one in outlines.values()])
    steps = Rotation.from_matrix(rotations[:-1].swapaxes(1, 2) @ rotations[1:]).as_rotvec()
    axes = steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-9)
    is_alike = np.abs(np.sum(axes[:-1] * axes[1:], axis=1)) > np.cos(SAME_AXIS)
    return len(is_alike) > 3 and bool(is_alike.mean() > MOST_STEPS)


def light_turns_with_camera(seen: Sightings) -> bool:
    """For one pass that stands upright. Light that is even all round the axis does not."""
    sideways, frontal = _slopes(seen)
    return bool(np.hypot(sideways, frontal + SHEEN) > STEEP)


def _slopes(seen: Sightings) -> np.ndarray:
    """By robust regression, with a level for each point and for each photograph."""
    table, weights = np.dstack([seen.levels.mean(axis=2), seen.normals]), seen.weights
    for _ in range(4):
        for axis in (0, 1) * 5:
            table -= mean_along(axis, table, weights)
        rows = (np.sqrt(weights) * table).reshape(-1, 3)
        slopes = np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=1e-6)[0]
        weights = seen.weights / (1 + np.square((table @ [1, *-slopes])[..., None] / OUTLIER))
    return slopes
