"""Smooth objects, as the zero level of a signed distance that is negative inside."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
import trimesh
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree
from skimage.measure import marching_cubes

Field = Callable[[np.ndarray], np.ndarray]


def ellipsoid(points: np.ndarray, centre: Sequence[float], radii: Sequence[float]) -> np.ndarray:
    return (np.linalg.norm((points - centre) / radii, axis=-1) - 1) * min(radii)


def tube(points: np.ndarray, knots: Sequence[Sequence[float]]) -> np.ndarray:
    """A ball swept along the spline through knots of (x, y, z, radius)."""
    spline = make_interp_spline(np.linspace(0, 1, len(knots)), knots, k=min(3, len(knots) - 1))
    balls = spline(np.linspace(0, 1, 400))
    reach = balls[:, 3].max() + 0.1
    distance, nearest = KDTree(balls[:, :3]).query(points, distance_upper_bound=reach)
    return np.minimum(distance - balls[nearest % len(balls), 3], 0.1)


def blend(fillet: float, *distances: np.ndarray) -> np.ndarray:
    """The union, with creases filled in over about `fillet`."""

    def smooth_minimum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.minimum(a, b) - np.maximum(fillet - np.abs(a - b), 0) ** 2 / (4 * fillet)

    return reduce(smooth_minimum, distances)


def carve(fillet: float, solid: np.ndarray, hollow: np.ndarray) -> np.ndarray:
    return -blend(fillet, -solid, hollow)


def surface_of(field: Field, half_extents: Sequence[float], step: float) -> np.ndarray:
    """The triangles, (faces, 3, 3), of a field's zero level within a box around the origin."""
    axes = [np.arange(-half, half, step) for half in half_extents]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    vertices, faces, _, _ = marching_cubes(field(grid), 0, allow_degenerate=False)
    mesh = trimesh.Trimesh(vertices * step - half_extents, faces)
    # Marching cubes leaves slivers, whose normals would show as rings in flat shading.
    trimesh.smoothing.filter_taubin(mesh, nu=0.53, iterations=10)
    return np.array(mesh.triangles)


def ramp(values: np.ndarray, width: float) -> np.ndarray:
    """A step from 0 to 1 at zero, `width` wide, with a last axis for mixing colours."""
    return np.clip(values / width + 0.5, 0, 1)[..., None]


def sheet(points: np.ndarray) -> np.ndarray:
    """The triangles, (faces, 3, channels), of a (rows, columns, channels) grid of points."""
    a, b, c, d = points[:-1, :-1], points[1:, :-1], points[1:, 1:], points[:-1, 1:]
    halves = [np.stack([a, b, c], axis=2), np.stack([a, c, d], axis=2)]
    return np.concatenate(halves).reshape(-1, 3, points.shape[-1])
