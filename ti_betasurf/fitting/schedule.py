"""What changes over a fit. Each is a function of the step, so a resumed fit is on schedule."""

from dataclasses import dataclass

from ti_betasurf.fitting.settings import Settings

SMOOTH_FROM = 0.6  # the share of the fit after which the surface losses have their full weight
RETREAT_STEPS = 450  # not a share of the fit: kept up for long, retreat wears through thin parts


@dataclass(frozen=True)
class Moment:
    rays: float
    rate: float  # times each learning rate
    smoothness: float  # times the normal and thickness weights
    retreat: float
    with_bounces: bool  # their noise would slow the early steps, which have far to go

    @staticmethod
    def at(step: int, settings: Settings) -> "Moment":
        done = step / max(settings.iterations, 1)
        late = max(done - settings.decay_from, 0) / (1 - settings.decay_from)
        return Moment(
            rays=settings.first_rays * (settings.last_rays / settings.first_rays) ** done,
            rate=settings.final_rate**late,
            smoothness=settings.first_smoothness ** max(1 - done / SMOOTH_FROM, 0),
            retreat=settings.retreat * max(1 - max(step / RETREAT_STEPS, 2 * done), 0),
            with_bounces=settings.bounces > 0 and done >= settings.bounces_from,
        )


def densify_round(step: int, settings: Settings) -> int:
    """How many rounds of densification are due by this step."""
    span = max(settings.densify_until * settings.iterations, 1)
    return min(int(settings.densify_rounds * step / span + 1e-9), settings.densify_rounds)
