"""Adam, as the host sees it. The kernels take the steps, and the surfels stay on the device."""

import numpy as np
from scipy.spatial import KDTree

from ti_betasurf.fitting.population import Population
from ti_betasurf.fitting.schedule import ScheduleState
from ti_betasurf.rendering.backend import MOMENTUM, NEIGHBOURS, Backend, Descent
from ti_betasurf.rendering.tree import place_surfels
from ti_betasurf.scene.parameters import PARAMETER_COUNT, ROWS
from ti_betasurf.scene.settings import Settings

# Without bounces an albedo above 1 is harmless, and lets the fit find out that the lights are off.
LARGEST_DIRECT_ALBEDO = 3.0


class Optimiser:
    """Takes over a backend, and gives it a new tree. It lasts as long as that tree."""

    def __init__(self, backend: Backend, settings: Settings, population: Population) -> None:
        self.backend, self.settings, self.surfel_count = backend, settings, len(population)
        parameters, *memory = vars(population).values()
        parameters[ROWS["rotation"]] /= np.linalg.norm(parameters[ROWS["rotation"]], axis=0)
        self._mean_lightness = float(parameters[ROWS["albedo"]].mean())
        place_surfels(backend, parameters)
        backend.set_optimiser(np.vstack(memory), nearest_others(parameters[ROWS["position"]]))

    def population(self) -> Population:
        """A copy on the host."""
        memory = np.split(self.backend.memory(), [PARAMETER_COUNT, 2 * PARAMETER_COUNT])
        return Population(self.backend.parameters(), *memory)

    def descend(self, step: int, schedule: ScheduleState) -> None:
        """By the gradient that the backend holds."""
        settings, rate = self.settings, schedule.rate * schedule.shape_rate
        evening = settings.even_paint if settings.albedo_rate else 0.0
        descent = Descent(
            position=rate * settings.position_rate,
            rotation=rate * settings.rotation_rate,
            scale=rate * settings.scale_rate,
            albedo=schedule.rate * schedule.albedo_rate * settings.albedo_rate,
            opacity=rate * settings.opacity_rate,
            beta=rate * settings.beta_rate,
            memory=settings.adam_memory,
            first_bias=1 - MOMENTUM ** (step + 1),
            second_bias=1 - settings.adam_memory ** (step + 1),
            shared_motion=settings.shared_motion,
            mean_lightness=self._mean_lightness,
            most_albedo=1.0 if schedule.with_bounces else LARGEST_DIRECT_ALBEDO,
            least_beta=settings.min_beta,
            evening=schedule.rate * evening,
            relative=settings.relative_rates,
        )
        self.backend.descend(descent)


def nearest_others(positions: np.ndarray) -> np.ndarray:
    """(8, N) indices for (3, N) positions. Where there are too few others, they repeat."""
    count = positions.shape[1]
    ranks = np.resize(np.arange(2, count + 1) if count > 1 else [1], NEIGHBOURS)
    tree = KDTree(positions.T, balanced_tree=False, compact_nodes=False)
    return tree.query(tree.data, k=ranks, workers=-1)[1].T
