"""Carving voxels by the views' votes, which every visual hull here is made with."""

from collections.abc import Iterable

import numpy as np

from ti_betasurf.imaging.resampling import widened
from ti_betasurf.scene.camera import Camera


class PixelLookup:
    """Where points fall among a camera's blocks of `step` × `step` pixels."""

    def __init__(self, camera: Camera, step: int = 1) -> None:
        self.height, self.width = -(-camera.height // step), -(-camera.width // step)
        self._projection = (camera.projection() * [[1], [1], [step]]).astype(np.float32)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """For (3, n) points: flat indices counted from 1, and 0 outside the frame."""
        x, y, depth = self._projection[:, :3] @ points + self._projection[:, 3:]
        framed = (x >= 0) & (y >= 0) & (x < self.width * depth) & (y < self.height * depth)
        depth[~framed] = np.inf
        column = np.minimum((x / depth).astype(np.int32), self.width - 1)
        row = np.minimum((y / depth).astype(np.int32), self.height - 1)
        return row * self.width + column + framed


class VoteMap(PixelLookup):
    """One view's vote against whatever lies behind each block, and `beyond` its frame.

    Blocks that are not `framed` count as beyond it.
    """

    def __init__(
        self,
        camera: Camera,
        votes: np.ndarray,
        beyond: float | np.floating = 0.0,
        step: int = 1,
        framed: np.ndarray | None = None,
    ) -> None:
        super().__init__(camera, step)
        self.is_framed = np.append(False, np.ones(votes.shape, bool) if framed is None else framed)
        self.votes = np.append(beyond, votes)
        self.votes[~self.is_framed] = beyond


def voxel_centres(low: np.ndarray, voxel: float, shape: tuple[int, ...]) -> np.ndarray:
    """(3, voxels), from the centre `low` of the first."""
    cells = np.indices(shape, np.float32).reshape(3, -1)
    return cells * np.float32(voxel) + low.astype(np.float32)[:, None]


def carve(
    points: np.ndarray, maps: Iterable[VoteMap], most: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The indices of the points with at `most` votes, those votes, and their views in frame."""
    kept, (votes, framed) = np.arange(points.shape[1]), np.zeros((2, points.shape[1]), np.float32)
    for view in maps:
        pixel = view(points)
        votes += view.votes[pixel]
        framed += view.is_framed[pixel]
        if len(alive := np.flatnonzero(votes <= most)) < len(votes):
            points, kept = points.take(alive, axis=1), kept[alive]
            votes, framed = votes[alive], framed[alive]
    return kept, votes, framed


def best_on_their_rays(
    view: VoteMap, is_interior: np.ndarray, points: np.ndarray, votes: np.ndarray, most: float
) -> np.ndarray:
    """Which points have the fewest `votes`, and at `most` so many, on an interior block's ray."""
    pixel, fewest = view(points), np.full(len(view.votes), most, np.float32)
    np.minimum.at(fewest, pixel, votes)
    return is_interior[pixel] & (votes == fewest[pixel])


def footprint(camera: Camera, points: np.ndarray, radius: float) -> np.ndarray:
    """The pixels within `radius` of where (3, n) points appear."""
    dots = np.zeros(1 + camera.height * camera.width, bool)
    dots[PixelLookup(camera)(points)] = True
    return widened(dots[1:].reshape(camera.height, -1), radius)
