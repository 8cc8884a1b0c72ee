"""Where points fall on a photograph as a viewer shows it: whole, upright and distorted."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from ti_betasurf.scene.camera import Camera


@dataclass(frozen=True, eq=False)
class Projector:
    """`grid` is (2, n, n): the photograph's x and y, as shares of its sides, at points spread
    evenly from corner to corner of the `pinhole` camera's picture."""

    pinhole: Camera
    grid: np.ndarray

    def pixels(self, points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Flat indices into a picture of that `shape`, and −1 for points beyond it."""
        x, y, depth = self.pinhole.project(points)
        at = np.array([y / self.pinhole.height, x / self.pinhole.width]) * (self.grid.shape[1] - 1)
        column, row = (
            np.floor(side * map_coordinates(plane, at, order=1, cval=-1)).astype(int)
            for plane, side in zip(self.grid, shape[1::-1], strict=True)
        )
        is_in = (depth > 0) & (column >= 0) & (column < shape[1]) & (row >= 0) & (row < shape[0])
        return np.where(is_in, row * shape[1] + column, -1)
