"""Each surfel's nearest others. Moving together, they shift a whole patch as a mesh would."""

from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array
from scipy.spatial import KDTree

NEIGHBOURS = 8


class Neighbours:
    def __init__(self, positions: torch.Tensor) -> None:
        self._points = positions.T.numpy().copy()

    @cached_property
    def _mean(self) -> csr_array:
        count = len(self._points)
        ranks = np.arange(2, min(NEIGHBOURS + 1, count) + 1) if count > 1 else [1]
        nearest = KDTree(self._points).query(self._points, k=ranks, workers=-1)[1]
        weights = np.full(nearest.size, 1 / len(ranks), np.float32)
        starts = len(ranks) * np.arange(count + 1, dtype=np.int32)
        return csr_array((weights, nearest.ravel().astype(np.int32), starts), (count, count))

    def blur(self, values: np.ndarray) -> np.ndarray:
        """The mean of a value over each surfel's neighbours' neighbours."""
        return self._mean @ (self._mean @ values)
