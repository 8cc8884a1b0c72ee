"""A sparse model: posed cameras, and the points that they share."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ti_betasurf.cameras.posed import PosedCamera
from ti_betasurf.multiview.bounds import common_aim


@dataclass(frozen=True, eq=False)
class SparseModel:
    """By each photograph's index: its camera, and the indices of the `points` it has `seen`."""

    cameras: dict[int, PosedCamera]
    points: np.ndarray
    seen: dict[int, np.ndarray]

    @property
    def positions(self) -> np.ndarray:
        return np.array([one.camera.position for one in self.cameras.values()])

    @property
    def aim(self) -> np.ndarray:
        return common_aim([one.camera for one in self.cameras.values()])

    @property
    def distance(self) -> float:
        """The cameras' usual one from their `aim`."""
        return float(np.median(np.linalg.norm(self.positions - self.aim, axis=1)))

    def moved(self, similarity: np.ndarray) -> "SparseModel":
        cameras = {index: one.moved(similarity) for index, one in self.cameras.items()}
        points = self.points @ similarity[:3, :3].T + similarity[:3, 3]
        return SparseModel(cameras, points, self.seen)

    def only(self, indices: Iterable[int]) -> "SparseModel":
        """With the points that two of these photographs have seen."""
        cameras = {index: self.cameras[index] for index in sorted(indices)}
        sightings = np.concatenate([self.seen[index] for index in cameras])
        is_kept = np.bincount(sightings, minlength=len(self.points)) >= 2
        numbers = np.cumsum(is_kept) - 1
        seen = {k: numbers[self.seen[k][is_kept[self.seen[k]]]] for k in cameras}
        return SparseModel(cameras, self.points[is_kept], seen)


@dataclass(frozen=True, eq=False)
class SparseSolution:
    """`paths` are in the order of taking, by which the `models` index them. Each model has a frame
    of its own, and the first is the largest."""

    paths: list[Path]
    models: list[SparseModel]

    @property
    def cameras(self) -> dict[int, PosedCamera]:
        """Of all the models, in the order of taking."""
        return dict(sorted((k, one) for model in self.models for k, one in model.cameras.items()))
