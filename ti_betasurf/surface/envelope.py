"""The convex hull of what was seen, which unseen parts may not swell beyond."""

import numpy as np
from scipy.spatial import ConvexHull

POINTS = 60_000
FACETS = 48


def beyond_envelope(seen: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How far `points` lie outside the hull of `seen`; negative inside it.

    Only the hull's largest facets count, as they are the ones that span unseen parts.
    """
    seen = seen[:: 1 + len(seen) // POINTS].astype(np.float64)
    # A speck at the centre gives volume to a flat or tiny set, which Qhull would refuse.
    speck = seen.mean(axis=0) + 1e-3 * np.vstack([np.eye(3), -np.eye(3)])
    hull = ConvexHull(np.vstack([seen, speck]), qhull_options="QJ")
    a, b, c = hull.points[hull.simplices.T]
    largest = np.argsort(np.linalg.norm(np.cross(b - a, c - a), axis=1))[-FACETS:]

    x, y, z = np.ascontiguousarray(points.T)
    distance = np.full(len(points), -np.inf, np.float32)
    for nx, ny, nz, offset in hull.equations[largest].astype(np.float32):
        np.maximum(distance, nx * x + ny * y + nz * z + offset, out=distance)
    return distance
