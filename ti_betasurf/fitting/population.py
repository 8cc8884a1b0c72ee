"""The surfels during a fit."""

from dataclasses import dataclass

import torch


@dataclass
class Population:
    """The (14, N) parameters, and all else that follows a surfel when others come and go."""

    parameters: torch.Tensor
    first_moment: torch.Tensor
    second_moment: torch.Tensor
    tally: torch.Tensor  # (2, N): the tangential gradients' sum and count since the last cloning

    @staticmethod
    def of(parameters: torch.Tensor) -> "Population":
        moments = torch.zeros_like(parameters), torch.zeros_like(parameters)
        return Population(parameters, *moments, torch.zeros_like(parameters[:2]))

    def __len__(self) -> int:
        return self.parameters.shape[1]

    def select(self, indices: torch.Tensor) -> "Population":
        return Population(*(values.index_select(1, indices) for values in vars(self).values()))

    def with_copies_of(self, parents: torch.Tensor) -> "Population":
        return self.select(torch.cat([torch.arange(len(self)), parents]))
