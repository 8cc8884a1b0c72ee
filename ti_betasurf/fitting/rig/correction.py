"""A change to what was given, which stays at zero until the photographs clearly ask for it."""

import numpy as np

MOMENTUM, MEMORY = 0.7, 0.95  # short, since there is only one update for each pass over the views

Columns = float | np.ndarray  # one value for all columns, or one for each


class Correction:
    """Adam with an L1 pull to zero.

    `prior` is the strength of that pull: the share of the loss that a unit of change must save.
    A change that ends within `slight` throughout is put down to the fit's own errors.
    """

    def __init__(
        self, shape: tuple[int, ...], rate: Columns, prior: Columns, slight: Columns
    ) -> None:
        self.rate, self.prior, self.slight = rate, prior, slight
        self.state = np.zeros((3, *shape))  # the value, and Adam's two moments

    @property
    def value(self) -> np.ndarray:
        return self.state[0]

    @property
    def is_slight(self) -> bool:
        return bool((np.abs(self.value) <= self.slight).all())

    def update(self, gradient: np.ndarray, count: int, pace: float) -> None:
        """The `count`th update, by the gradient of the loss's logarithm."""
        value, first, second = self.state
        first += (1 - MOMENTUM) * (gradient - first)
        second += (1 - MEMORY) * (gradient**2 - second)
        step = pace * self.rate / (np.sqrt(second / (1 - MEMORY**count)) + self.prior + 1e-9)
        moved = value - step * first / (1 - MOMENTUM**count)
        value[...] = np.sign(moved) * np.maximum(np.abs(moved) - step * self.prior, 0)
