"""What one depth map can say about a point in space: empty, near the surface, or nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter

from ti_betasurf.surface.depth_map import DepthMap

CHUNK = 1 << 16  # points at a time, to stay in the processor's cache
REACH = 2.0  # how far along a slanted ray a pixel's tangent plane holds, in bands
CLEARANCE = 0.5  # how far before the surface a point is surely empty, in bands


def seen_points(view: DepthMap) -> np.ndarray:
    """The world position of each pixel that met the surface, row by row."""
    rows, columns = np.nonzero(view.depth > 0)
    rays = view.camera.directions(columns + 0.5, rows + 0.5)
    return (view.camera.position + view.depth[rows, columns, None] * rays).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Sight:
    clear: np.ndarray  # indices of the points that the camera sees straight through
    near: np.ndarray  # indices of those near the seen surface, to which the rest refers
    height: np.ndarray  # signed distance above the pixel's tangent plane
    normal: np.ndarray
    cosine: np.ndarray  # between that normal and the way to the camera


class Witness:
    """A depth map laid out for many look-ups. Points within `band` of its surface are near it."""

    def __init__(self, view: DepthMap, band: float) -> None:
        camera, hit = view.camera, view.depth > 0
        self.band = band
        self.width, self.height = camera.width, camera.height

        # Images get a border of one pixel that knows nothing, where points out of frame land.
        intrinsics = np.array(
            [[camera.fx, 0, -camera.cx - 1], [0, -camera.fy, -camera.cy - 1], [0, 0, -1]]
        )
        self.projection = (intrinsics @ np.linalg.inv(camera.to_world)[:3]).astype(np.float32)
        depth = np.where(hit, view.depth, np.float32(np.inf))
        self.depth = np.pad(depth, 1, constant_values=np.inf).ravel()
        # A ray carves only as far as its neighbours do, so pinholes and ragged edges carve nothing.
        clear_depth = minimum_filter(depth, 3) - CLEARANCE * band
        self.clear_depth = np.pad(clear_depth, 1, constant_values=-np.inf).ravel()

        points, normals = seen_points(view), view.normal[hit]
        to_camera = camera.position - points
        cosines = np.einsum("ij,ij->i", normals, to_camera) / np.linalg.norm(to_camera, axis=1)
        offsets = np.einsum("ij,ij->i", normals, points)
        self.planes = np.column_stack([normals, offsets, cosines.clip(0.05)]).astype(np.float32)
        self.plane_of_pixel = np.pad(hit, 1).cumsum(dtype=np.int32) - 1

    def look(self, points: np.ndarray, first_index: int) -> Sight:
        x, y, depth = self.projection[:, :3] @ points.T + self.projection[:, 3:]
        ahead = depth > 1e-6
        scale = ahead / np.maximum(depth, 1e-6)
        column = (x * scale).clip(0, self.width + 1).astype(np.int32)
        row = (y * scale).clip(0, self.height + 1).astype(np.int32)
        pixel = (row * (self.width + 2) + column).astype(np.intp)

        clear = np.flatnonzero(depth < self.clear_depth.take(pixel))
        near = np.flatnonzero(np.abs(self.depth.take(pixel) - depth) < REACH * self.band)
        planes = self.planes.take(self.plane_of_pixel.take(pixel.take(near)), axis=0)
        height = np.einsum("ij,ij->i", planes[:, :3], points.take(near, axis=0)) - planes[:, 3]
        return Sight(clear + first_index, near + first_index, height, planes[:, :3], planes[:, 4])


def testimony(witnesses: Sequence[Witness], points: np.ndarray) -> Iterator[Sight]:
    """Every witness's sight of every point, a chunk of points at a time."""
    for start in range(0, len(points), CHUNK):
        for witness in witnesses:
            yield witness.look(points[start : start + CHUNK], start)
