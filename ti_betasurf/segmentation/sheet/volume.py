"""The space above the sheet that the views leave for the object."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np
from scipy import ndimage

from ti_betasurf.multiview.carving import VoteMap, carve, footprint, voxel_centres
from ti_betasurf.scene.camera import Camera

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

    def surface_of(self, inside: np.ndarray) -> np.ndarray:
        """The centres of a part's outer voxels: (3, n)."""
        cells = np.array(np.nonzero(inside & ~ndimage.binary_erosion(inside)), np.float32)
        return (self.low[:, None] + self.voxel / 2).astype(np.float32) + self.voxel * cells

    def outline(self, surface: np.ndarray, camera: Camera) -> np.ndarray:
        """The pixels that look at those voxels."""
        return footprint(camera, surface, 0.75 * self.voxel_pixels(camera) + 0.5)

    def voxel_pixels(self, camera: Camera) -> float:
        middle = self.low + self.voxel * np.array(self.votes.shape) * [0.5, 0.5, 0.25]
        return self.voxel * camera.fx / float(np.linalg.norm(camera.position - middle))


def carved(
    box: np.ndarray, cameras: Sequence[Camera], emptiness: Sequence[np.ndarray], tolerated: float
) -> Volume:
    """`emptiness` is each pixel's vote, from 0 to 1."""
    voxel = float(np.prod(box[1] - box[0]) / VOXELS) ** (1 / 3)
    shape = tuple(np.ceil((box[1] - box[0]) / voxel).astype(int))
    volume = Volume(np.full(shape, np.inf, np.float32), box[0], voxel)
    unframed = np.float32(tolerated / ((1 - FRAMED) * len(cameras)))

    def votes_of(camera: Camera, plane: np.ndarray) -> VoteMap:
        # A part that is thinner than a voxel must not slip between them.
        width = 2 * int(volume.voxel_pixels(camera) / 2) + 1
        return VoteMap(camera, cv2.erode(plane.astype("f4"), np.ones((width, width))), unframed)

    points = voxel_centres(box[0] + voxel / 2, voxel, shape)
    cells, votes, _ = carve(points, map(votes_of, cameras, emptiness), tolerated)
    volume.votes.flat[cells] = votes
    return volume


def corners_of(box: np.ndarray) -> np.ndarray:
    return np.array([*product(*box.T)])
