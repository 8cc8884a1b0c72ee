"""The surface of a sheet, which is seldom quite flat."""

from dataclasses import dataclass, replace

import numpy as np

KNOTS = 6  # along each side


@dataclass(frozen=True, eq=False)
class Paper:
    """Smooth bumps of the given `heights` over the markers' box, and the plane z = 0 beyond it."""

    low: np.ndarray
    high: np.ndarray
    heights: np.ndarray  # (KNOTS, KNOTS), by y and then x

    @staticmethod
    def through(points: np.ndarray) -> "Paper":
        """The least bent paper that passes by (n, 3) points."""
        flat = Paper(points[:, :2].min(axis=0), points[:, :2].max(axis=0), np.zeros((KNOTS, KNOTS)))
        along_x, along_y = (flat._bumps(points[:, axis], axis) for axis in (0, 1))
        bumps = (along_y[:, :, None] * along_x[:, None]).reshape(len(points), -1)
        heights = np.linalg.solve(bumps.T @ bumps + 1e-3 * np.eye(KNOTS**2), bumps.T @ points[:, 2])
        return replace(flat, heights=heights.reshape(KNOTS, KNOTS))

    @property
    def size(self) -> float:
        return float((self.high - self.low).max())

    def outwardness(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """0 at the centre of the markers' box, and 1 on its sides."""
        shares = (np.dstack([x, y]) - self.low) / (self.high - self.low)
        return np.abs(2 * shares - 1).max(axis=2)

    def height(self, points: np.ndarray) -> np.ndarray:
        """At (..., 2) places."""
        along_x, along_y = (self._bumps(points[..., axis], axis) for axis in (0, 1))
        return np.einsum("...i,...i->...", along_y @ self.heights.astype(points.dtype), along_x)

    def heights_on_grid(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._bumps(y, 1) @ self.heights.astype(x.dtype) @ self._bumps(x, 0).T

    def lifted(self, points: np.ndarray) -> np.ndarray:
        return np.concatenate([points, self.height(points)[..., None]], axis=-1)

    def _bumps(self, values: np.ndarray, axis: int) -> np.ndarray:
        low, high = float(self.low[axis]), float(self.high[axis])
        knots = (KNOTS - 1) * (values[..., None] - low) / (high - low)
        return np.exp(-0.5 * np.square(knots - np.arange(KNOTS, dtype=values.dtype)).clip(max=50))
