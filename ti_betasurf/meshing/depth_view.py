"""What one depth map can say about a point in space: empty, near the surface, or nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import grey_opening, minimum_filter

from ti_betasurf.meshing.depth_map import DepthMap
from ti_betasurf.threads import each

SLIT_WIDTH = 0.04  # narrower gaps carve nothing, and what lies deep behind them is ignored
SLIT_DEPTH = 0.15
STEP = 3.0  # the largest change of depth between neighbours on one surface, in pixel widths
REACH = 4.0  # voxels along its ray within which a pixel's tangent plane holds
CLEARANCE = 1.0  # voxels before the surface, beyond which a point is surely empty
LEAST_COSINE = 0.05
CHUNK = 1 << 15  # points at a time, to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class DepthQuery:
    clear: np.ndarray  # indices of the points that the camera sees straight through
    near: np.ndarray  # indices of those near the seen surface, to which the rest refers
    height: np.ndarray  # signed distance above the pixel's tangent plane
    normal: np.ndarray
    cosine: np.ndarray  # between that normal and the way to the camera


class DepthView:
    """A depth map that shows some surface, rid of uncertain pixels and laid out for look-ups."""

    def __init__(self, view: DepthMap, voxel: float) -> None:
        camera, hit = view.camera, view.depth > 0
        self.view, self.voxel = view, voxel
        self.pixel_width = float(np.median(view.depth[hit])) / min(camera.fx, camera.fy)
        depth = np.where(hit, view.depth, np.float32(np.inf))
        bridged = grey_opening(depth, 2 * round(SLIT_WIDTH / self.pixel_width / 2) + 1)
        self.reliable = (depth < bridged + SLIT_DEPTH) & _joined(view.depth, self.pixel_width)

        if view.unlit is not None:
            self.reliable &= ~view.unlit
            bridged[view.unlit] = -np.inf

        # Images get a border of one pixel that knows nothing, where points out of frame land.
        self.projection = camera.projection(shift=1).astype(np.float32)
        self.depth = np.pad(np.where(self.reliable, depth, np.inf), 1, constant_values=np.inf)
        # A ray carves only as far as its neighbours do, which spares ragged silhouettes.
        clear_depth = minimum_filter(bridged, 3) - CLEARANCE * voxel
        self.clear_depth = np.pad(clear_depth, 1, constant_values=-np.inf)

        points, normals = view.points(self.reliable), view.normal[self.reliable]
        to_camera = camera.position - points
        cosines = np.einsum("ij,ij->i", normals, to_camera) / np.linalg.norm(to_camera, axis=1)
        offsets = np.einsum("ij,ij->i", normals, points)
        planes = np.column_stack([normals, offsets, cosines.clip(LEAST_COSINE)])
        self.planes = planes.astype(np.float32)
        self.plane_of_pixel = np.pad(self.reliable, 1).cumsum(dtype=np.int32) - 1

    def look(self, points: np.ndarray) -> DepthQuery:
        pixel, depth = self._project(points)
        clear = np.flatnonzero(depth < self.clear_depth.take(pixel))
        near = np.flatnonzero(np.abs(self.depth.take(pixel) - depth) < REACH * self.voxel)
        planes = self.planes.take(self.plane_of_pixel.take(pixel.take(near)), axis=0)
        height = np.einsum("ij,ij->i", planes[:, :3], points.take(near, axis=0)) - planes[:, 3]
        return DepthQuery(clear, near, height, planes[:, :3], planes[:, 4])

    def sees_through(self, points: np.ndarray) -> np.ndarray:
        """Whether each point lies in a gap, however narrow, that is more than a stray pixel."""
        pixel, depth = self._project(points)
        far, steps = np.pad(np.where(self.view.depth > 0, self.view.depth, np.inf), 1), [-1, 0, 1]
        around = pixel[:, None] + np.add.outer(np.multiply(steps, far.shape[1]), steps).ravel()
        return far.take(around, mode="clip").min(axis=1) > depth + REACH * self.voxel

    def is_in_the_dark(self, points: np.ndarray) -> np.ndarray:
        """Whether each point lies on the ray of an unlit pixel."""
        if self.view.unlit is None:
            return np.zeros(len(points), bool)
        return np.pad(self.view.unlit, 1).take(self._project(points)[0])

    def _project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's index into a padded image, and its depth."""
        rows, columns = self.depth.shape
        x, y, depth = self.projection[:, :3] @ points.T + self.projection[:, 3:]
        scale = (depth > 0) / np.maximum(depth, 1e-6)
        column = (x * scale).clip(0, columns - 1).astype(np.int32)
        row = (y * scale).clip(0, rows - 1).astype(np.int32)
        return (row * columns + column).astype(np.intp), depth


def in_chunks(function: Callable[..., np.ndarray], *rows: np.ndarray) -> np.ndarray:
    """A function of many points, on several cores. Its last axis runs over the points."""
    starts = range(0, max(len(rows[0]), 1), CHUNK)
    return np.hstack(each(lambda at: function(*(x[at : at + CHUNK] for x in rows)), starts))


def _joined(depth: np.ndarray, pixel_width: float) -> np.ndarray:
    """The pixels with two neighbours at their own depth, as even a hairline has."""
    rows, columns = depth.shape
    padded = np.pad(depth, 1)
    alike = np.zeros(depth.shape, np.uint8)
    for i, j in product(range(3), repeat=2):
        alike += np.abs(padded[i : i + rows, j : j + columns] - depth) < STEP * pixel_width
    return alike >= 3
