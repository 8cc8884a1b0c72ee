"""Which way is up in a sparse model, and the plane that the object stands on."""

from dataclasses import dataclass

import numpy as np

from ti_betasurf.cameras.features.model import SparseModel
from ti_betasurf.scene.camera import look_at

THICKNESS = 0.005  # of the cameras' distance
NEAR = 0.5  # of that distance: what lies farther from their aim counts for little
MOST_SLOPE = np.radians(30)  # from what the cameras suggest
FEWEST_POINTS, LEAST_SHARE = 30, 0.05
TRIALS, MOST_POINTS = 1500, 4000
BELOW = 4.0  # a point under a plane counts against it as much as this many on it count for it


@dataclass(frozen=True, eq=False)
class Ground:
    """`up` has unit length. `height` along it is None if the ground has no features."""

    up: np.ndarray
    height: float | None

    def levelling(self, centre: np.ndarray) -> np.ndarray:
        """The rigid 4×4 that turns `up` to z, and puts the ground under `centre` at the origin."""
        foot = centre - (0 if self.height is None else centre @ self.up - self.height) * self.up
        return np.linalg.inv(look_at(foot, foot - self.up, np.array([0.0, 1.0, 0.0])))


def find_ground(model: SparseModel, among: np.ndarray | None = None) -> Ground:
    """By RANSAC, for the plane with most of the points on it and fewest under it.

    Only the points that `among` marks may lie on it.
    """
    axes = np.array([one.camera.to_world[:3, :3] for one in model.cameras.values()])
    up, aim, distance = cameras_up(axes), model.aim, model.distance
    stride = -(-len(model.points) // MOST_POINTS) or 1
    points = model.points[::stride]
    weights = np.exp(-np.sum(np.square((points - aim) / (NEAR * distance)), axis=1))
    usable = weights * (1 if among is None else among[::stride])
    if np.sum(usable > 0.1) < FEWEST_POINTS:
        return Ground(up, None)
    a, b, c = np.random.default_rng(0).choice(points, (3, TRIALS), p=usable / usable.sum())
    normals = np.cross(b - a, c - a)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
    normals *= np.sign(normals @ up)[:, None]
    heights = np.sum(normals * a, axis=1)
    is_possible = (normals @ up > np.cos(MOST_SLOPE)) & (
        np.quantile(model.positions @ normals.T, 0.1, axis=0) > heights
    )
    if not is_possible.any():
        return Ground(up, None)
    above = (points @ normals[is_possible].T - heights[is_possible]) / (THICKNESS * distance)
    scores = usable @ (np.abs(above) < 1) - BELOW * weights**4 @ (above < -3)
    is_on = (np.abs(above[:, scores.argmax()]) < 1) & (usable > 0.02)
    if is_on.sum() < FEWEST_POINTS or scores.max() < LEAST_SHARE * weights.sum():
        return Ground(up, None)
    middle = np.average(points[is_on], axis=0, weights=usable[is_on])
    spread = (points[is_on] - middle) * np.sqrt(usable[is_on, None])
    normal = np.linalg.svd(spread, full_matrices=False)[2][2]
    normal *= np.sign(normal @ up)
    return Ground(normal, float(middle @ normal))


def cameras_up(axes: np.ndarray) -> np.ndarray:
    """From their (n, 3, 3) rotations. People hold a camera level, so up is across its rows."""
    rows, tops = axes[..., 0], axes[..., 1].mean(axis=0)
    weights, leaning = np.ones(len(rows)), 0.01 * len(rows)
    for _ in range(6):
        up = np.linalg.solve((weights * rows.T) @ rows + leaning * np.eye(3), tops)
        up /= np.linalg.norm(up)
        weights = 1 / (1 + np.square(rows @ up / 0.15))
    return up
