"""Adam on the whole parameter matrix at once."""

from dataclasses import dataclass

import torch

from ti_betasurf.fit.settings import Settings
from ti_betasurf.scene.surfels import PARAMETER_COUNT, ROWS


@dataclass
class Population:
    """The surfels' (14, N) parameters and all else that each carries through a fit."""

    parameters: torch.Tensor
    first_moment: torch.Tensor
    second_moment: torch.Tensor

    @staticmethod
    def of(parameters: torch.Tensor) -> "Population":
        return Population(parameters, torch.zeros_like(parameters), torch.zeros_like(parameters))

    def __len__(self) -> int:
        return self.parameters.shape[1]

    def select(self, indices: torch.Tensor) -> "Population":
        return Population(*(values.index_select(1, indices) for values in vars(self).values()))


def _column(default: float, **groups: float) -> torch.Tensor:
    column = torch.full((PARAMETER_COUNT, 1), default)
    for group, value in groups.items():
        column[ROWS[group]] = value
    return column


class Adam:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.rates = _column(0.0, **{group: getattr(settings, f"{group}_rate") for group in ROWS})
        self.lowest = _column(-1e3, scale=1e-4, albedo=0, opacity=settings.min_opacity, beta=settings.min_beta)
        self.highest = _column(1e3, scale=settings.max_scale, albedo=2, opacity=1, beta=settings.max_beta)

    def direction(self, population: Population, gradient: torch.Tensor, step: int) -> torch.Tensor:
        """Adam's move at a rate of one. torch.optim would spend longer on Python than on this."""
        move = torch.zeros_like(gradient)
        torch._fused_adam_(
            [move], [gradient], [population.first_moment], [population.second_moment], [], [torch.tensor(step + 1.0)],
            lr=self.decay(step), beta1=self.settings.beta1, beta2=self.settings.beta2, weight_decay=0.0, eps=1e-12, amsgrad=False, maximize=False,
        )
        return move

    def apply(self, population: Population, move: torch.Tensor) -> None:
        parameters = population.parameters
        if self.settings.relative_scale_rate:
            move[ROWS["scale"]] *= parameters[ROWS["scale"]]
        parameters.addcmul_(move, self.rates).clamp_(self.lowest, self.highest)

    def decay(self, step: int) -> float:
        settings = self.settings
        late = (step / settings.iterations - settings.decay_from) / (1 - settings.decay_from)
        return float(settings.final_rate ** max(late, 0))
