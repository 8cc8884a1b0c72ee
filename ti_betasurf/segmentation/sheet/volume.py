"""The space above the sheet that the views leave for the object."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np
from scipy import ndimage

from ti_betasurf.scene.camera import OPENCV, Camera

VOXELS = 600_000
FRAMED = 0.5  # the share of the views that must have a voxel in their frame
SMALLEST_PART = 0.1  # of the largest part


@dataclass(frozen=True, eq=False)
class Volume:
    """`votes` counts the views that see through each voxel, and is infinite where too many do."""

    votes: np.ndarray  # by x, y and z
    low: np.ndarray
    voxel: float

    def main_part(self) -> np.ndarray:
        """Without specks, what hangs in the air, or what stands about far from the middle."""
        labels, count = ndimage.label(np.isfinite(self.votes), np.ones((3, 3, 3)))
        if not count:
            return labels > 0
        cells = np.argwhere(labels)
        away = np.square(cells[:, :2] / labels.shape[:2] - 0.5).sum(axis=1)
        weights = np.bincount(labels[tuple(cells.T)], np.exp(-8 * away))
        for part, (*_, levels) in enumerate(ndimage.find_objects(labels), 1):
            weights[part] /= 1 + (levels.start / (levels.stop - levels.start)) ** 4 * 16
        return (weights >= SMALLEST_PART * weights.max())[labels]

    def box(self, inside: np.ndarray) -> np.ndarray:
        """The lowest and the highest corner, down to the ground."""
        cells = np.argwhere(inside)
        return self.low + self.voxel * np.array([cells.min(0) * [1, 1, 0], cells.max(0) + 1])

    def skin_of(self, inside: np.ndarray) -> np.ndarray:
        """The centres of a part's outer voxels: (3, n)."""
        return self.centres(np.array(np.nonzero(inside & ~ndimage.binary_erosion(inside))))

    def outline(self, skin: np.ndarray, camera: Camera) -> np.ndarray:
        """The pixels that look at those voxels."""
        dots = np.ones(camera.height * camera.width + 1, np.uint8)
        dots[_pixels(camera, skin)] = 0
        gaps = cv2.distanceTransform(dots[:-1].reshape(camera.height, -1), cv2.DIST_L2, 3)
        return gaps <= 0.75 * self.voxel_pixels(camera) + 0.5

    def voxel_pixels(self, camera: Camera) -> float:
        middle = self.low + self.voxel * np.array(self.votes.shape) * [0.5, 0.5, 0.25]
        return self.voxel * camera.fx / float(np.linalg.norm(camera.position - middle))

    def centres(self, cells: np.ndarray) -> np.ndarray:
        first = (self.low[:, None] + self.voxel / 2).astype(np.float32)
        return first + self.voxel * cells.astype(np.float32)


def carved(
    box: np.ndarray, cameras: Sequence[Camera], emptiness: Sequence[np.ndarray], tolerated: float
) -> Volume:
    """`emptiness` is each pixel's vote, from 0 to 1."""
    voxel = float(np.prod(box[1] - box[0]) / VOXELS) ** (1 / 3)
    shape = tuple(np.ceil((box[1] - box[0]) / voxel).astype(int))
    volume = Volume(np.full(shape, np.inf, np.float32), box[0], voxel)
    points = volume.centres(np.indices(shape, np.float32).reshape(3, -1))
    cells, votes = np.arange(points.shape[1]), np.zeros(points.shape[1], np.float32)
    unframed = np.float32(tolerated / ((1 - FRAMED) * len(cameras)))
    for camera, plane in zip(cameras, emptiness, strict=True):
        # A part that is thinner than a voxel must not slip between them.
        width = 2 * int(volume.voxel_pixels(camera) / 2) + 1
        least = cv2.erode(plane.astype(np.float32), np.ones((width, width)))
        votes += np.append(least, unframed).take(_pixels(camera, points))
        alive = np.flatnonzero(votes <= tolerated)
        if len(alive) < len(votes):
            points, cells, votes = points.take(alive, axis=1), cells[alive], votes[alive]
    volume.votes.flat[cells] = votes
    return volume


def corners_of(box: np.ndarray) -> np.ndarray:
    return np.array([*product(*box.T)])


def _pixels(camera: Camera, points: np.ndarray) -> np.ndarray:
    """Flat indices, and −1 outside the frame."""
    matrix = camera.projection(OPENCV).astype(np.float32)
    x, y, depth = matrix[:, :3] @ points + matrix[:, 3:]
    scale = 1 / np.maximum(depth, 1e-6)
    x, y = np.rint(x * scale), np.rint(y * scale)
    framed = (depth > 0) & (x >= 0) & (y >= 0) & (x < camera.width) & (y < camera.height)
    return np.where(framed, y * camera.width + x, -1).astype(np.intp)
