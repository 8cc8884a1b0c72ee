"""What changes over a fit. Each is a function of the step, so a resumed fit is on schedule."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ti_betasurf.scene.settings import Settings

SMOOTH_FROM = 0.6  # the share of the fit after which the surface losses have their full weight
RELIGHT_AT = (0.3, 0.6)  # the shares of the fit at which estimated lights are searched for again
EARLY_ALBEDO = 4.0  # a dark albedo must be learned before the inward push takes it for a hollow
RECOVERY_STEPS = 900  # that a fit needs to mend the dents of a full inward push


@dataclass(frozen=True)
class ScheduleState:
    rays: float
    rate: float  # times each learning rate
    smoothness: float  # times the normal and thickness weights
    push: float  # the weight of the inward push, which the settings call `retreat`
    albedo_rate: float  # times the albedo's rate
    shape_rate: float  # times the other rates. White surfels would part to show a dark inside
    with_bounces: bool  # their noise would slow the early steps, which have far to go

    @staticmethod
    def at(step: int, settings: Settings) -> "ScheduleState":
        done = step / max(settings.iterations, 1)
        late = max(done - settings.decay_from, 0) / (1 - settings.decay_from)
        early = max(1 - max(step / settings.retreat_steps, 2 * done), 0)
        return ScheduleState(
            rays=settings.first_rays * (settings.last_rays / settings.first_rays) ** done,
            rate=settings.final_rate**late,
            smoothness=settings.first_smoothness ** max(1 - done / SMOOTH_FROM, 0),
            push=settings.retreat * early,
            albedo_rate=1 + EARLY_ALBEDO * early**2 * (settings.retreat > 0),
            shape_rate=(done / settings.warm_up) ** 2 if done < settings.warm_up else 1.0,
            with_bounces=settings.bounces > 0 and done >= settings.bounces_from,
        )


def share_of_work(step: int, settings: Settings) -> float:
    """Of the whole fit's rays, those that are traced by this step."""
    done, growth = step / max(settings.iterations, 1), settings.last_rays / settings.first_rays
    return done if growth == 1 else (growth**done - 1) / (growth - 1)


def push_share(settings: Settings) -> float:
    """Of the inward push: 1, or less in a fit too brief to mend the dents that it makes."""
    return float(min(settings.iterations / RECOVERY_STEPS, 1) ** 0.5)


def densify_round(step: int, settings: Settings) -> int:
    """How many rounds of densification are due by this step."""
    span = max(settings.densify_until * settings.iterations, 1)
    return min(int(settings.densify_rounds * step / span + 1e-9), settings.densify_rounds)


def densified_within(last_steps: int, step: int, settings: Settings) -> bool:
    return densify_round(step, settings) > densify_round(step - last_steps, settings)


def wanted_surfels(step: int, settings: Settings) -> int:
    """At the start, and after each round of splitting."""
    first = min(settings.start_surfels, settings.max_surfels)
    progress = densify_round(step, settings) / max(settings.densify_rounds, 1)
    return round(first * (settings.max_surfels / first) ** progress)


def is_time_to_relight(step: int, settings: Settings) -> bool:
    return settings.refine_lights and step in [int(at * settings.iterations) for at in RELIGHT_AT]


@dataclass(frozen=True)
class Draw:
    """A step's random choices."""

    view: int
    offset: tuple[float, float]  # of the pixel grid
    seed: int  # of the paths


@lru_cache(maxsize=1)
def draws(seed: int, epoch: int, views: int) -> tuple[Draw, ...]:
    """For each step of an epoch, in which every view comes once."""
    order, *uniforms = np.random.default_rng([seed, epoch]).random((4, views))
    rows = np.column_stack([order.argsort(), *uniforms]).tolist()
    return tuple(Draw(int(view), (x, y), int(path * 2**31)) for view, x, y, path in rows)
