"""How well a set of poses explains the foregrounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ti_betasurf.multiview.bounds import outline, robust_nearest_point
from ti_betasurf.scene.camera import Camera

# Levels of `agreement`. Unlit parts lower it, so only a very low one is fatal on its own.
PLAUSIBLE, HOPELESS = 0.6, 0.3
_CELLS = 40  # across the object, in a coarse silhouette
_RAYS = 40  # from each view
_STEPS = 48  # along each ray
_OTHERS = 10  # views that each ray is tested against
_PAIRS = 200


@dataclass(frozen=True, eq=False)
class Silhouette:
    """A coarse, slightly widened foreground, and image points in and around the exact one."""

    camera: Camera
    cells: np.ndarray
    cell_size: int
    points: np.ndarray
    rim: np.ndarray

    @classmethod
    def of(
        cls, camera: Camera, pixels: np.ndarray, ignored: np.ndarray | None = None
    ) -> "Silhouette":
        """The object may lie behind the `ignored` pixels too."""
        rows, columns = np.divmod(np.flatnonzero(pixels), camera.width)
        size = max(1, int(max(np.ptp(rows), np.ptp(columns))) // _CELLS)
        cells = np.zeros((-(-camera.height // size) + 2, -(-camera.width // size) + 2), bool)
        maybe = (rows, columns) if ignored is None else np.nonzero(pixels | ignored)
        cells[maybe[0] // size + 1, maybe[1] // size + 1] = True
        cells = cells[:-2] | cells[1:-1] | cells[2:]
        cells = cells[:, :-2] | cells[:, 1:-1] | cells[:, 2:]
        chosen = np.linspace(0, len(rows) - 1, _RAYS).astype(int)
        points = np.stack([columns[chosen], rows[chosen]]) + 0.5
        return cls(camera, cells, size, points, np.stack(outline(pixels)))

    @property
    def extent(self) -> float:
        """The object's size in the image, in pixels."""
        return float(np.ptp(self.rim, axis=1).mean())

    def posed(self, to_world: np.ndarray) -> "Silhouette":
        return replace(self, camera=replace(self.camera, to_world=to_world))

    def zoomed(self, factor: float) -> "Silhouette":
        camera = self.camera
        return replace(self, camera=replace(camera, fx=factor * camera.fx, fy=factor * camera.fy))

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Beyond the image, the object is taken to go on as it does at the border."""
        x, y, depth = self.camera.project(points)
        rows = np.clip(y / self.cell_size, 0, self.cells.shape[0] - 1).astype(int)
        columns = np.clip(x / self.cell_size, 0, self.cells.shape[1] - 1).astype(int)
        return self.cells[rows, columns] & (depth > 0)


def agreement(silhouettes: Sequence[Silhouette]) -> np.ndarray:
    """For each view, the share of other views that show the object somewhere along its rays.

    Right poses and whole silhouettes give 1. Views that meet behind the cameras, or nowhere,
    give 0.
    """
    origins = np.array([each.camera.position for each in silhouettes])
    rays = np.array([each.camera.directions(*each.points) for each in silhouettes])
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    axes = rays.mean(axis=1)
    axes /= np.linalg.norm(axes, axis=-1, keepdims=True)

    centre = robust_nearest_point(origins, axes)
    distances = np.sum((centre - origins) * axes, axis=1)
    spreads = np.linalg.norm(rays - axes[:, None], axis=-1).max(axis=1)
    reach = 1.5 * np.quantile(distances * spreads, 0.75)

    scores = np.zeros(len(silhouettes))
    if np.median(distances) <= 1e-6 * np.ptp(origins) + 1e-12 * np.abs(origins).max():
        return scores
    for index in np.flatnonzero(distances > 0).tolist():
        near = max(distances[index] - reach, 0.1 * distances[index])
        steps = np.linspace(near, distances[index] + reach, _STEPS)
        points = origins[index] + rays[index][:, None] * steps[:, None]
        others = [*silhouettes[index + 1 :], *silhouettes[:index]]
        others = others[:: -(-len(others) // _OTHERS)]
        votes = np.mean([other.covers(points) for other in others], axis=0)
        scores[index] = votes.max(axis=1).mean()
    return scores


def stray_views(scores: np.ndarray) -> np.ndarray:
    """By their `agreement`, the views that see the object where the others see nothing."""
    typical = np.median(scores)
    return (typical > PLAUSIBLE) & (scores < HOPELESS * typical)


def tangent_error(silhouettes: Sequence[Silhouette], if_untold: float = 0.0) -> float:
    """The median epipolar tangency error, as a share of the object's size.

    Two planes through a pair of cameras graze the object, and both cameras see them graze it.
    This holds to the pixel, so it shows errors that `agreement` is too coarse for.
    """
    errors = pair_errors(silhouettes, _PAIRS)[1]
    return float(np.median(errors)) if errors.size else if_untold


def tangent_errors(silhouettes: Sequence[Silhouette]) -> np.ndarray:
    """For each view, that error over the pairs which it is in: their median, at the worse edge."""
    pairs, errors = pair_errors(silhouettes, _OTHERS * len(silhouettes))
    own = (errors[(pairs == view).any(axis=1)].max(axis=1) for view in range(len(silhouettes)))
    return np.array([np.median(each) if each.size else 0.0 for each in own])


def usual_tangent_error(silhouettes: Sequence[Silhouette]) -> float:
    """The median of `tangent_errors`, which a fault at one side of every outline raises too."""
    return float(np.median(tangent_errors(silhouettes))) if len(silhouettes) > 2 else 0.0


def pair_errors(
    silhouettes: Sequence[Silhouette], most: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of views, (n, 2), and their errors at both edges."""
    origins = np.array([each.camera.position for each in silhouettes])
    rays = np.array([each.camera.directions(*each.rim) for each in silhouettes])
    pairs = np.column_stack(np.triu_indices(len(origins), 1))
    pairs = pairs[:: -(-len(pairs) // most) if most else 1]
    baselines = origins[pairs[:, 1]] - origins[pairs[:, 0]]

    # Each ray's angle around the baseline, from the plane through the middle of the object.
    normals = np.cross(baselines, rays[pairs[:, 0]].mean(axis=1))
    frames = np.stack([normals, np.cross(normals, baselines)], axis=-1)
    frames /= np.maximum(np.linalg.norm(frames, axis=1, keepdims=True), 1e-300)
    across, along = np.moveaxis(rays[pairs] @ frames[:, None], -1, 0)
    angles = np.arctan2(across, along)
    edges = np.stack([angles.min(axis=-1), angles.max(axis=-1)], axis=-1)
    widths = np.ptp(edges, axis=-1).mean(axis=1)

    usable = (widths > 0) & (widths < 2)  # No plane grazes an object that the baseline pierces.
    return pairs[usable], np.abs(edges[usable, 0] - edges[usable, 1]) / widths[usable, None]
