"""Adding surfels where they are needed, and removing those that are not."""

from collections.abc import Sequence

import numpy as np

from ti_betasurf.fitting.population import Population
from ti_betasurf.fitting.schedule import ScheduleState, wanted_surfels
from ti_betasurf.fitting.splatting import splat
from ti_betasurf.fitting.targets import Target
from ti_betasurf.scene.parameters import ROWS, axes
from ti_betasurf.scene.settings import Settings

MOST_GROWTH = 1 / 3  # in one round
CHILD_LENGTH, CHILD_SHIFT = 0.7, 0.35  # of the parent's longer radius


def prune_small(population: Population, settings: Settings) -> Population:
    large = population.parameters[ROWS["scale"]].prod(axis=0) > settings.prune_scale**2
    return population if large.all() else population.select(np.flatnonzero(large))


def split_by_error(
    population: Population, targets: Sequence[Target], step: int, settings: Settings
) -> Population:
    """Drop the surfels that no view sees, and split those that show the most error."""

    def presence_and_error(rendered: np.ndarray, photographed: np.ndarray) -> np.ndarray:
        error = np.abs(rendered - photographed).sum(axis=0)
        return np.stack([np.ones_like(error), error, error])

    visibility, error, _ = splat(targets, presence_and_error, ScheduleState.at(step, settings).rays)
    seen = np.flatnonzero(visibility >= settings.prune_visibility * visibility.mean())
    count = min(wanted_surfels(step, settings) - len(seen), 1 + int(MOST_GROWTH * len(seen)))
    return split(population.select(seen), _largest(error[seen], count))


def split(population: Population, parents: np.ndarray) -> Population:
    """Replace each parent by two halves along its longer axis."""
    grown, each = population.with_copies_of(parents), np.arange(len(parents))
    child = population.parameters[:, parents]
    radius, longer = child[ROWS["scale"]].max(axis=0), child[ROWS["scale"]].argmax(axis=0)
    shift = CHILD_SHIFT * radius * axes(child)[longer, each].T
    child[ROWS["scale"].start + longer, each] *= CHILD_LENGTH
    for side, places in ((1, parents), (-1, len(population) + each)):
        grown.parameters[:, places] = child
        grown.parameters[ROWS["position"], places] += side * shift
    return grown


def clone_by_gradient(population: Population, settings: Settings) -> Population:
    """The paper's rule: copy the surfels whose mean tangential gradient is large."""
    before, mean = len(population), population.tally[0] / population.tally[1].clip(1)
    room = min(settings.max_surfels - before, 1 + int(settings.clone_growth * before))
    count = min(int((mean > settings.clone_gradient).sum()), room)
    grown = population.with_copies_of(_largest(mean, count))
    clones = grown.parameters[:, before:]
    # An exact copy has its parent's gradient, and would never part from it.
    clones[ROWS["position"]] += settings.clone_shift * _point_on_rim(clones, seed=before)
    grown.first_moment[:, before:] = 0
    grown.tally[:] = 0
    return grown


def _point_on_rim(parameters: np.ndarray, seed: int) -> np.ndarray:
    """(3, N): from each surfel's centre to a random point of its ellipse."""
    angle = np.random.default_rng(seed).uniform(0, 2 * np.pi, parameters.shape[1])
    local = np.stack([np.cos(angle), np.sin(angle)]) * parameters[ROWS["scale"]]
    return np.einsum("an,anx->xn", local, axes(parameters)[:2])


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    return np.argsort(-values)[: max(count, 0)]
