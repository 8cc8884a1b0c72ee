"""Steering the inward push by where the photographs agree.

A surface fits badly both where it lies before the object and where its albedo is too fine for the
surfels. Only in the first case do the photographs agree better a little way behind it. Where they
agree best on it or before it, the inward push stops, or even turns back.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from ti_betasurf.fitting.targets import Target
from ti_betasurf.imaging.resampling import blurred
from ti_betasurf.rendering.backend import CHANNELS, STEERING_CELLS
from ti_betasurf.rendering.ray_grid import ray_grid, unpack_lights
from ti_betasurf.scene.camera import OPENCV
from ti_betasurf.scene.lights import shading_at
from ti_betasurf.threads import each

# Lengths are shares of the object's longest side.
OFFSETS = np.array([-0.025, -0.012, 0, 0.02, 0.05, 0.1], np.float32)  # behind the surface
HIDDEN = 0.03  # a point this far off another view's surface does not show there
NEIGHBOURS, BEST_ANGLE, LEAST_ANGLE = 6, np.radians(35), np.radians(5)
MISMATCH = 0.12  # a larger difference in colour costs little more
DECISIVE = 0.08  # the rise in disagreement behind a surface that stops its inward push
LITTLE_SUPPORT = 0.1  # in neighbours that see a point head-on: fewer say little
WINDOW = 1.0  # cells
MOST_BACK, MOST_ON = -1.0, 1.7
DIM = 0.2  # of a view's mean shading: darker parts say little of their albedo


def steer(targets: Sequence[Target], push_share: float = 1.0) -> None:
    """Give each target its steering, for the surfels that the backend holds.

    `push_share` is the share of the inward push that acts where the photographs cannot tell.
    """
    probes = [*map(_Probe, targets)]
    for target, preference in zip(
        targets, each(lambda x: x.preference(probes), probes), strict=True
    ):
        target.steering = target.backend.upload((push_share + preference).clip(MOST_BACK, MOST_ON))


class _Probe:
    """The surface as one view sees it, at the middle of each cell of its steering."""

    def __init__(self, target: Target) -> None:
        window, backend = target.window_camera(), target.backend
        self.camera = window.resized(STEERING_CELLS, STEERING_CELLS)
        grid = ray_grid(self.camera, target.transport(with_bounces=False))
        backend.trace(grid, target.lights[:1], keep_tape=False)
        image = backend.image()
        self.depth = image[CHANNELS["median_depth"]][0]
        self.hit = self.depth > 0
        self.normals = np.ascontiguousarray(image[CHANNELS["normal_sum"]][:, self.hit])
        self.lights = unpack_lights(target.lights)
        self.eye = window.position[:, None].astype(np.float32)
        self.photo = target.softened
        self._to_cells, self._to_photo = (
            camera.projection(OPENCV).astype(np.float32)
            for camera in (self.camera, window.resized(*self.photo.shape[1::-1]))
        )

    def preference(self, probes: Sequence["_Probe"]) -> np.ndarray:
        """For each cell: above 0 where the photographs agree best behind the surface."""
        if not self.hit.any():
            return np.zeros_like(self.depth)
        rays = np.ascontiguousarray(self.camera.pixel_directions()[self.hit].T, np.float32)
        points = self.eye + rays * self.depth[self.hit]
        own, shading = self._colours(points[:, None]), self._shading(points, self.normals)
        sums = np.zeros((points.shape[1], 1 + len(OFFSETS)), np.float32)
        support, costs = sums[:, 0], sums[:, 1:]
        for other in self._neighbours(probes):
            weight = other._cosines(points, self.normals)
            if len(seen := np.flatnonzero(weight)):
                starts, ways = (x.take(seen, axis=1)[:, None] for x in (points, rays))
                ratio = (shading / other._shading(points, self.normals)).take(seen, axis=0)
                colours = ratio * other._colours(starts + OFFSETS[:, None] * ways)
                error = np.abs(colours - own.take(seen, axis=1)) @ np.ones(3, "f4")
                costs[seen] += (weight[seen] * error / (error + MISMATCH)).T
                support += weight

        planes = np.zeros((*self.hit.shape, 1 + len(OFFSETS)), np.float32)
        planes[self.hit] = sums
        sums = np.moveaxis(blurred(planes, WINDOW), 2, 0)
        support, costs = sums[0], sums[1:]
        saving = costs[OFFSETS <= 0].min(axis=0) - costs[OFFSETS > 0].min(axis=0)
        return saving / (DECISIVE * (support + LITTLE_SUPPORT))

    def _neighbours(self, probes: Sequence["_Probe"]) -> list["_Probe"]:
        cosines = np.array([one.camera.forward for one in probes]) @ self.camera.forward
        angles = np.arccos(cosines.clip(-1, 1))
        ranked = np.abs(angles - BEST_ANGLE).argsort()
        return [probes[index] for index in ranked if angles[index] > LEAST_ANGLE][:NEIGHBOURS]

    def _cosines(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """How squarely this view sees each point; 0 if it does not."""
        *place, depth = self._to_cells[:, :3] @ points + self._to_cells[:, 3:]
        x, y = (place / depth + 0.5).clip(0, STEERING_CELLS - 1).astype(int)
        is_shown = np.abs(self.depth.take(y * STEERING_CELLS + x) - depth) < HIDDEN
        return is_shown * (((self.eye - points) * normals).sum(axis=0) / depth).clip(0)

    def _colours(self, points: np.ndarray) -> np.ndarray:
        """(k, n, 3) colours where (3, k, n) points appear."""
        x, y, depth = np.tensordot(self._to_photo[:, :3], points, 1) + self._to_photo[:, 3:, None]
        return cv2.remap(self.photo, x / depth, y / depth, cv2.INTER_LINEAR)

    def _shading(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """(n, 3), without shadows. It lets views be compared whose lights differ."""
        shading = shading_at(self.lights, points.T, normals.T)
        return shading + (DIM * shading.mean() + 1e-30)
