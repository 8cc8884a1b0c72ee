"""The few directions of light that explain a set of pixels best."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from ti_betasurf.scene.directions import spiral

DIRECTIONS = spiral(120)
AMBIENT = len(DIRECTIONS)  # the column of the shading that follows theirs
WORTH_A_LAMP = 0.03  # the share of the squared error that another lamp must explain
APART = np.cos(np.radians(35))  # an uncertain shape would split one lamp into closer ones
NEIGHBOURHOOD = np.cos(np.radians(25))


class GreedyNnls:
    """Weighted least squares with no negative light, over chosen columns of `shading`."""

    def __init__(self, shading: np.ndarray, wanted: np.ndarray, weight: np.ndarray) -> None:
        weighted = shading.T * weight
        self._normal, self._slope = weighted @ shading, weighted @ wanted
        self._normal += (1e-8 * np.trace(self._normal) + 1e-30) * np.eye(len(self._slope))
        self._total = float(weight @ wanted**2)

    def lamps(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Each column's weight, and the direction of each lamp.

        Lamps are added one by one. After each, all are chosen again in turn, since the best single
        direction lies between the true ones.
        """
        chosen: list[int] = []
        error = np.inf
        while len(chosen) < most:
            trial = [*chosen, self._best_beside(chosen)]
            for _ in range(3 * len(chosen)):
                trial = [*trial[1:], self._best_beside(trial[1:])]
            if (left := self._solve(trial)[1]) > (1 - WORTH_A_LAMP) * error:
                break
            chosen, error = trial, left

        # A lamp lies between the sampled directions, so its neighbours share it.
        closeness = DIRECTIONS[chosen] @ DIRECTIONS.T
        weights = self._solve(np.flatnonzero(closeness.max(axis=0) > NEIGHBOURHOOD).tolist())[0]
        shares = (closeness.argmax(axis=0) == np.arange(len(chosen))[:, None]) * weights[:-1]
        toward = shares @ DIRECTIONS + 1e-20 * DIRECTIONS[chosen]
        return weights, toward / np.linalg.norm(toward, axis=1, keepdims=True)

    def _solve(self, directions: list[int]) -> tuple[np.ndarray, float]:
        """All the weights, and the squared error that is left."""
        columns, weights = [*directions, AMBIENT], np.zeros(len(self._slope))
        upper = cholesky(self._normal[np.ix_(columns, columns)])
        wanted = solve_triangular(upper, self._slope[columns], trans="T")
        weights[columns] = nnls(upper, wanted, maxiter=50 * len(columns))[0]
        return weights, self._total - float(weights @ self._slope)

    def _best_beside(self, others: list[int]) -> int:
        """The direction that would lower the error most, were the others adjusted to it."""
        weights = self._solve(others)[0]
        lit = np.flatnonzero(weights)
        shared = self._normal[lit]
        explained = (shared * np.linalg.solve(shared[:, lit], shared)).sum(axis=0)
        novelty = np.maximum(self._normal.diagonal() - explained, 1e-30)
        gain = (self._slope - self._normal @ weights) / np.sqrt(novelty)
        gain[:AMBIENT][(DIRECTIONS[others] @ DIRECTIONS.T > APART).any(axis=0)] = -np.inf
        return int(gain[:AMBIENT].argmax())
