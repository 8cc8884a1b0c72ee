"""The surfels during a fit."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Population:
    """The (14, N) parameters, and all else that follows a surfel when others come and go."""

    parameters: np.ndarray
    first_moment: np.ndarray
    second_moment: np.ndarray
    tally: np.ndarray  # (2, N): the tangential gradients' sum and count since the last cloning

    @staticmethod
    def of(parameters: np.ndarray) -> "Population":
        moments = np.zeros_like(parameters), np.zeros_like(parameters)
        return Population(parameters, *moments, np.zeros_like(parameters[:2]))

    def __len__(self) -> int:
        return self.parameters.shape[1]

    def select(self, indices: np.ndarray) -> "Population":
        return Population(*(values.take(indices, axis=1) for values in vars(self).values()))

    def with_copies_of(self, parents: np.ndarray) -> "Population":
        return self.select(np.append(np.arange(len(self)), parents))
