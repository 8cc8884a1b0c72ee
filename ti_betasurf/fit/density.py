"""Adding surfels where they are needed and removing those that are not."""

import numpy as np
import torch

from ti_betasurf.fit.optimiser import Population
from ti_betasurf.scene.surfels import ROWS, axes


def split(population: Population, parents: torch.Tensor) -> Population:
    """Replace each parent by two halves along its longer axis."""
    count = len(population)
    grown = population.select(torch.cat([torch.arange(count), parents]))
    parent = population.parameters[:, parents]
    radius, longer = parent[ROWS["scale"]].max(dim=0)
    along = axes(parent[ROWS["rotation"]].T)[longer, torch.arange(len(parents))].T
    parent[ROWS["scale"].start + longer, torch.arange(len(parents))] *= 0.7
    for side, children in ((1, parents), (-1, count + torch.arange(len(parents)))):
        grown.parameters[:, children] = parent
        grown.parameters[ROWS["position"], children] += side * 0.35 * radius * along
    return grown
