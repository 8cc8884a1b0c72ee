"""Planes around what was seen, which unseen parts may not swell beyond."""

from copy import copy

import numpy as np
from scipy.spatial import ConvexHull

POINTS = 60_000
FACETS = 48
SWELL = 0.014  # how far a guess may stand out of the convex hull
BOX_SWELL = 0.002
OUTER, INNER = 0.002, 0.01  # quantiles of the points along an axis
TAPER = 0.42
FACED = 0.5  # the least cosine between a plane's normal and the way to a camera


class Envelope:
    def __init__(self, seen: np.ndarray) -> None:
        seen = seen[:: 1 + len(seen) // POINTS].astype(np.float64)
        self._planes = np.vstack([_hull_planes(seen), _box_planes(seen)]).astype(np.float32)

    def hidden_from(self, eyes: np.ndarray) -> "Envelope":
        """Without the planes that any of them faces. An underside's remain."""
        ways = eyes / np.linalg.norm(eyes, axis=1, keepdims=True)
        hidden = copy(self)
        hidden._planes = self._planes[(self._planes[:, :3] @ ways.T).max(axis=1) < FACED]
        return hidden

    def beyond(self, points: np.ndarray) -> np.ndarray:
        """How far `points` lie outside; negative inside."""
        x, y, z = np.ascontiguousarray(points.T)
        distance = np.full(len(points), -np.inf, np.float32)
        for nx, ny, nz, offset in self._planes:
            np.maximum(distance, nx * x + ny * y + nz * z + offset, out=distance)
        return distance

    def stop_short(self, start: np.ndarray, goal: np.ndarray) -> np.ndarray:
        """The goals, each cut short about where the way to it leaves the envelope."""
        room, excess = np.maximum(-self.beyond(start), 0), self.beyond(goal)
        share = np.divide(room, room + excess, out=np.ones_like(room), where=excess > 0)
        return start + share[:, None] * (goal - start)


def _hull_planes(seen: np.ndarray) -> np.ndarray:
    """Only the convex hull's largest facets count, as they are the ones that span unseen parts."""
    # A speck at the centre gives volume to a flat or tiny set, which Qhull would refuse.
    speck = seen.mean(axis=0) + 1e-3 * np.vstack([np.eye(3), -np.eye(3)])
    hull = ConvexHull(np.vstack([seen, speck]), qhull_options="QJ")
    a, b, c = hull.points[hull.simplices.T]
    largest = np.argsort(np.linalg.norm(np.cross(b - a, c - a), axis=1))[-FACETS:]
    return hull.equations[largest] - [0, 0, 0, SWELL]


def _box_planes(seen: np.ndarray) -> np.ndarray:
    """One stray point under a base tilts the hull's facets, but barely moves a box of quantiles.

    A side stands further out where the points thin out slowly, as a surface does into shadow.
    """
    outer, inner = (np.quantile(seen, [share, 1 - share], axis=0) for share in (OUTER, INNER))
    low, high = outer + TAPER * (outer - inner)
    return np.column_stack([np.vstack([-np.eye(3), np.eye(3)]), np.append(low, -high) - BOX_SWELL])
