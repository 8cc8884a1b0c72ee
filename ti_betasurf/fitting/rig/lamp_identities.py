"""Which of the views' lamps are one and the same lamp."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ti_betasurf.rendering.ray_grid import DISTANT
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import Light, PointLight, lamps_among

SAME_PLACE = 0.02  # as a share of the distance from the object


@dataclass(frozen=True, eq=False)
class LampIdentities:
    """One entry for each lamp of each view, in the views' order."""

    view: np.ndarray
    lamp: np.ndarray  # equal where it is the same lamp
    on_camera: np.ndarray


def identify_lamps(cameras: Sequence[Camera], lights: Sequence[Sequence[Light]]) -> LampIdentities:
    """A lamp is the camera's if more views have it at one place by the camera than in the world."""
    lamps = [lamps_among(own) for own in lights]
    view = np.repeat(np.arange(len(lamps)), [len(own) for own in lamps])
    if not len(view):
        return LampIdentities(view, view, view > 0)
    places = np.array(
        [
            x.position if isinstance(x, PointLight) else DISTANT * x.direction
            for own in lamps
            for x in own
        ]
    )
    axes = np.array([camera.to_world[:3, :3] for camera in cameras])[view]
    eyes = np.array([camera.position for camera in cameras])[view]
    reach = SAME_PLACE * np.linalg.norm(places, axis=1)
    in_world = _groups(places, reach)
    by_camera = _groups(np.einsum("nij,ni->nj", axes, places - eyes), reach)
    on_camera = np.bincount(by_camera)[by_camera] > np.bincount(in_world)[in_world]
    lamp = np.unique(np.where(on_camera, -1 - by_camera, in_world), return_inverse=True)[1]
    return LampIdentities(view, lamp, on_camera)


def _groups(places: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Labels, which each place shares with the first that is within its reach."""
    distinct, first, inverse = np.unique(places, axis=0, return_index=True, return_inverse=True)
    neighbours = KDTree(distinct).query_ball_point(distinct, reach[first])
    return np.array([min(each) for each in neighbours])[inverse.ravel()]
