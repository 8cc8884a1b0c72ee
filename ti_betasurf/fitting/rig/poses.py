"""Corrections to the cameras' poses."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ti_betasurf.fitting.rig.correction import Correction
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.viewpoints import viewpoint_numbers

RATE = 4e-4  # in object sizes: how far the image of the object moves in one update
PRIOR, SLIGHT = 4.0, 8e-4
DOLLY = 5  # the column that moves a camera along its axis
REACH = 0.35  # from the object's centre to a typical point of it


class Poses:
    """Each camera turns about the object and shifts, along its own axes.

    Turned about itself, a camera would move its image much as a shift does, and the two would be
    hard to tell apart. All six numbers are scaled to move the image about equally far. Equal
    cameras share one correction.
    """

    def __init__(self, cameras: Sequence[Camera], believed: bool) -> None:
        self._viewpoint = viewpoint_numbers(cameras)
        cameras = [cameras[first] for first in np.unique(self._viewpoint, return_index=True)[1]]
        self._given = np.array([camera.to_world for camera in cameras])
        to_camera = self._given[:, :3, :3].swapaxes(1, 2)
        self._arm = turned(self._given[:, :3, 3], to_camera)  # from the object, along its own axes
        self._units = np.ones((len(cameras), 6))
        self._units[:, :3] /= REACH
        self._units[:, DOLLY] = np.linalg.norm(self._arm, axis=1) / REACH
        self.correction = Correction(
            (len(cameras), 6), RATE, PRIOR * believed / len(cameras), SLIGHT
        )
        together = np.zeros((len(cameras), 6, 7))
        together[:, :3, :3] = together[:, 3:, 3:6] = to_camera
        together[:, 3:, 6] = self._arm
        self._together = (together / self._units[..., None]).reshape(-1, 7)

    def to_world(self) -> np.ndarray:
        turn, shift = np.hsplit(self.correction.value * self._units, 2)
        poses = self._given.copy()
        poses[:, :3, :3] = poses[:, :3, :3] @ Rotation.from_rotvec(turn).as_matrix()
        poses[:, :3, 3] = turned(self._arm + shift, poses[:, :3, :3])
        return poses[self._viewpoint]

    def adjoint(self, to_world: np.ndarray, d_to_world: np.ndarray) -> np.ndarray:
        """The gradient by the correction, to first order in its turns, which are small."""
        to_camera = to_world[:, :3, :3].swapaxes(1, 2)
        spin = to_camera @ d_to_world[:, :3] @ to_world[:, :3].swapaxes(1, 2) @ to_world[:, :3, :3]
        torque = (spin - spin.swapaxes(1, 2))[:, [2, 0, 1], [1, 2, 0]]
        turn = (self.correction.value * self._units)[self._viewpoint, :3]
        d_turn, d_shift = (
            torque + np.cross(turn, torque) / 2,
            turned(d_to_world[:, :3, 3], to_camera),
        )
        gradient = np.zeros_like(self._units)
        np.add.at(gradient, self._viewpoint, np.hstack([d_turn, d_shift]))
        return gradient * self._units

    def fix_gauge(self) -> None:
        """Undo any turn, shift or scaling of all cameras together, which no photograph shows.

        It is measured robustly, so that one camera that had far to go does not move the rest.
        """
        value, together = self.correction.value.reshape(-1), self._together
        for _ in range(3 * value.any()):
            weights = 1 / np.sqrt(np.abs(value) + np.median(np.abs(value)) + 1e-12)
            value -= together @ np.linalg.lstsq(weights[:, None] * together, weights * value)[0]


def turned(vectors: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Each row by its own matrix."""
    return (axes @ vectors[..., None])[..., 0]


def distance_moved(before: Camera, after: Camera) -> float:
    """About how far the image of an object of size 1 at the origin moves, in object sizes."""
    points = REACH * np.vstack([np.eye(3), -np.eye(3)])
    shift = np.subtract(after.project(points)[:2], before.project(points)[:2])
    return float(np.hypot(*shift).mean() * np.linalg.norm(before.position) / before.fx)
