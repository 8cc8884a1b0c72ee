"""The curves of a fit."""

import math
from statistics import fmean

import numpy as np

MOST_ROWS = 400


class History:
    """Rows of step, mean loss, surfels and seconds. A row spans at least one epoch."""

    def __init__(self, iterations: int, views: int, rows: np.ndarray | None = None) -> None:
        self._iterations, self._span = iterations, max(views, iterations / MOST_ROWS)
        self._rows: list[list[float]] = [] if rows is None else rows.tolist()
        self._losses: list[float] = []

    @property
    def loss(self) -> float:
        if self._rows:
            return self._rows[-1][1]
        return fmean(self._losses) if self._losses else math.nan

    def rows(self) -> np.ndarray:
        return np.array(self._rows).reshape(-1, 4)

    def note(self, step: int, loss: float, surfels: int, seconds: float) -> None:
        self._losses.append(loss)
        if len(self._losses) >= self._span or step == self._iterations:
            self._rows.append([step, fmean(self._losses), surfels, seconds])
            self._losses.clear()
