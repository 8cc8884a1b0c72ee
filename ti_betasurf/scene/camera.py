"""The pinhole camera."""

from dataclasses import dataclass, replace

import numpy as np

Window = tuple[range, range]  # columns and rows
OPENCV = -0.5  # the shift to OpenCV's image coordinates, whose pixel centres are whole numbers


@dataclass(frozen=True, eq=False)
class Camera:
    """A pinhole camera. Pixel (column i, row j) has its centre at (i + 0.5, j + 0.5), row 0 on top.

    `to_world` is a rigid 4×4 matrix: x right, y up, looking down −z. Depth is measured along the
    viewing axis, not along the ray.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    to_world: np.ndarray

    @property
    def position(self) -> np.ndarray:
        return self.to_world[:3, 3]

    @property
    def forward(self) -> np.ndarray:
        return -self.to_world[:3, 2]

    def directions(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """World directions through image points, scaled to advance one unit of depth."""
        x, y = np.broadcast_arrays(x, y)
        local = np.stack([(x - self.cx) / self.fx, (self.cy - y) / self.fy, -np.ones(x.shape)], -1)
        return local @ self.to_world[:3, :3].T

    def pixel_directions(self) -> np.ndarray:
        """`directions` through every pixel centre: (height, width, 3)."""
        return self.directions(np.arange(self.width) + 0.5, np.arange(self.height)[:, None] + 0.5)

    def project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Image x, image y and depth of world points. x and y mean nothing where depth ≤ 0."""
        local = (points - self.position) @ self.to_world[:3, :3]
        depth = -local[..., 2]
        divisor = np.where(depth > 0, depth, 1.0)
        x = self.cx + self.fx * local[..., 0] / divisor
        y = self.cy - self.fy * local[..., 1] / divisor
        return x, y, depth

    def projection(self, shift: float = 0.0) -> np.ndarray:
        """3×4, from a world point to (x + shift, y + shift, 1) times its depth."""
        lens = [[self.fx, 0, -self.cx - shift], [0, -self.fy, -self.cy - shift], [0, 0, -1]]
        return lens @ np.linalg.inv(self.to_world)[:3]

    def window_around(self, points: np.ndarray) -> Window:
        """The columns and rows that show the points' convex hull; at least one of each."""
        x, y, depth = self.project(points)
        if depth.min() <= 0:
            return range(self.width), range(self.height)
        x, y = x.clip(0, self.width - 1).astype(int), y.clip(0, self.height - 1).astype(int)
        return range(x.min(), x.max() + 1), range(y.min(), y.max() + 1)

    def cropped(self, columns: range, rows: range) -> "Camera":
        cx, cy = self.cx - columns.start, self.cy - rows.start
        return replace(self, width=len(columns), height=len(rows), cx=cx, cy=cy)

    def at_most(self, side: int) -> "Camera":
        """Resized, if need be, so that neither side is longer than `side`."""
        zoom = min(1.0, side / max(self.width, self.height))
        return self.resized(max(1, round(zoom * self.width)), max(1, round(zoom * self.height)))

    def resized(self, width: int, height: int) -> "Camera":
        """The same field of view on another pixel grid."""
        sx, sy = width / self.width, height / self.height
        return replace(
            self,
            width=width,
            height=height,
            fx=self.fx * sx,
            fy=self.fy * sy,
            cx=self.cx * sx,
            cy=self.cy * sy,
        )


def look_at(position: np.ndarray, target: np.ndarray, up: np.ndarray) -> np.ndarray:
    """The camera-to-world matrix of a camera at `position` that faces `target`."""
    back = (position - target) / np.linalg.norm(position - target)
    right = np.cross(up, back)
    if np.linalg.norm(right) < 1e-6:
        right = np.cross(np.eye(3)[np.argmin(np.abs(back))], back)
    right /= np.linalg.norm(right)
    to_world = np.eye(4)
    to_world[:3] = np.stack([right, np.cross(back, right), back, position], axis=1)
    return to_world
