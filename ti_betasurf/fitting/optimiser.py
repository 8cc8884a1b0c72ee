"""Adam on the whole parameter matrix at once."""

import torch

from ti_betasurf.fitting.neighbours import Neighbours
from ti_betasurf.fitting.population import Population
from ti_betasurf.fitting.schedule import Moment
from ti_betasurf.fitting.settings import Settings
from ti_betasurf.scene.surfels import PARAMETER_COUNT, ROWS

LARGEST_SCALE = 0.25
# Without bounces an albedo above 1 is harmless, and lets the fit find out that the lights are off.
LARGEST_DIRECT_ALBEDO = 3.0


def _column(default: float, **groups: float) -> torch.Tensor:
    column = torch.full((PARAMETER_COUNT, 1), default, dtype=torch.float32)
    for group, value in groups.items():
        column[ROWS[group]] = value
    return column


class Adam:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.rates = _column(0.0, **{group: getattr(settings, f"{group}_rate") for group in ROWS})
        self.lowest = _column(-1e3, scale=1e-4, albedo=0, opacity=0, beta=settings.min_beta)
        self.highest = _column(
            1e3, scale=LARGEST_SCALE, albedo=LARGEST_DIRECT_ALBEDO, opacity=1, beta=2
        )

    def update(
        self,
        population: Population,
        gradient: torch.Tensor,
        step: int,
        moment: Moment,
        neighbours: Neighbours,
    ) -> None:
        # torch's own kernel, run on zeros, gives Adam's move; each row then takes its own rate.
        # torch.optim.Adam would need a group for each, and spends a second on imports.
        move = torch.zeros_like(gradient)
        torch._fused_adam_(
            [move],
            [gradient],
            [population.first_moment],
            [population.second_moment],
            [],
            [torch.tensor(step + 1.0, dtype=torch.float32)],
            lr=moment.rate,
            beta1=0.9,
            beta2=0.999,
            weight_decay=0.0,
            eps=1e-12,
            amsgrad=False,
            maximize=False,
        )
        parameters = population.parameters
        if self.settings.relative_rates:
            lightness = parameters[ROWS["albedo"]].mean(dim=0)
            move[ROWS["albedo"]] *= lightness + lightness.mean() / 2
            move[ROWS["scale"]] *= parameters[ROWS["scale"]]
        if self.settings.shared_motion:
            shift = move[ROWS["position"]]
            shift.add_(neighbours.blur(shift), alpha=self.settings.shared_motion)
        parameters.addcmul_(move, self.rates).clamp_(self.lowest, self.highest)
        if moment.with_bounces:
            parameters[ROWS["albedo"]].clamp_(max=1)
