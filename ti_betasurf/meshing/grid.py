"""A regular grid of nodes in space."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from ti_betasurf.limits import require_within_limit


@dataclass(frozen=True, eq=False)
class Grid:
    origin: np.ndarray
    spacing: float
    shape: tuple[int, ...]

    @classmethod
    def around(cls, points: np.ndarray, spacing: float, margin: float) -> "Grid":
        """The grid that covers `points` and a margin; refused if it has too many nodes."""
        low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
        shape = tuple(math.ceil(float(side) / spacing) + 1 for side in high - low)
        require_within_limit(
            "voxels", math.prod(shape), f"A voxel size of {spacing:g}", "Choose a larger one."
        )
        return cls(low, spacing, shape)

    def blocks(self) -> "Grid":
        """The centres of this grid's blocks of 2×2×2 nodes."""
        shape = tuple((side + 1) // 2 for side in self.shape)
        return Grid(self.origin + self.spacing / 2, 2 * self.spacing, shape)

    def widened(self, points: np.ndarray, values: np.ndarray) -> tuple["Grid", np.ndarray]:
        """With room for `points` inside its outermost nodes, whose `values` are carried on."""
        at, last = self.coordinates(points), np.array(self.shape) - 1
        before = np.ceil(1 - at.min(axis=0, initial=1)).astype(int)
        after = np.ceil((at + 1 - last).max(axis=0, initial=0)).astype(int)
        values = np.pad(values, np.column_stack([before, after]), mode="edge")
        return Grid(self.positions(-before), self.spacing, values.shape), values

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) / self.spacing

    def positions(self, coordinates: np.ndarray) -> np.ndarray:
        return self.origin + self.spacing * coordinates.astype(np.float32)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """The nodes nearest to `points`, as an index into an array of this shape."""
        nodes = np.rint(self.coordinates(points)).astype(np.intp)
        return tuple(nodes.clip(0, np.array(self.shape) - 1).T)

    def interpolate(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        return map_coordinates(values, self.coordinates(points).T, order=1, mode="nearest")
