"""The fit, one step at a time."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields

import numpy as np
import torch

from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting import density, gain
from ti_betasurf.fitting.hull import find_frame
from ti_betasurf.fitting.neighbours import Neighbours
from ti_betasurf.fitting.optimiser import Adam
from ti_betasurf.fitting.population import Population
from ti_betasurf.fitting.result import Fit
from ti_betasurf.fitting.schedule import Moment, densify_round
from ti_betasurf.fitting.settings import Settings
from ti_betasurf.fitting.start import STARTS
from ti_betasurf.fitting.targets import Target, find_exposure
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.rendering.tree import place_surfels
from ti_betasurf.scene.surfels import ROWS, from_matrix, to_matrix
from ti_betasurf.scene.views import Scene, View

REBUILD_EVERY = 100  # steps between new trees; the boxes follow the surfels at every step
HISTORY_ROWS = 400


@contextmanager
def _torch_on_one_thread() -> Iterator[None]:
    """Its idle threads would spin on the cores that the kernels need."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _fingerprint(view: View) -> list[float]:
    """Enough to tell whether a checkpoint belongs to this view."""
    camera, brightness = view.camera, np.log(view.image[::4, ::4].mean() + 1e-30)
    return [*camera.to_world.ravel(), camera.width, camera.height, camera.fx, brightness]


class Fitting:
    """A fit under way, in the normalised frame. `state` is what an earlier one's `state()` gave."""

    def __init__(
        self,
        scene: Scene,
        settings: Settings,
        backend: Backend,
        state: Mapping[str, np.ndarray] | None = None,
        source: object = "state",
    ) -> None:
        began = time.perf_counter()
        self.name, self.settings, self.backend = scene.name, settings, backend
        self.frame, half_box = find_frame(scene.views)
        views = [self.frame.view(view) for view in scene.views]
        exposure = find_exposure(views) if settings.normalise_exposure else 1.0
        self.targets = [Target(view, backend, settings, exposure, half_box) for view in views]
        self._fingerprint = np.array([_fingerprint(view) for view in scene.views])
        self._intensity_known, self._adam = scene.intensity_known, Adam(settings)
        self._recent_losses: list[float] = []
        with _torch_on_one_thread():
            if state is None:
                self._begin(to_matrix(STARTS[settings.start](views, half_box, settings)))
            else:
                self._restore(state, source)
            for target in self.targets:
                target.set_gain(self._gain)
            self._rebuild()
        self.seconds += time.perf_counter() - began

    @property
    def is_done(self) -> bool:
        return self.step >= self.settings.iterations

    @property
    def surfel_count(self) -> int:
        return len(self.population)

    @property
    def loss(self) -> float:
        """The mean over recent steps."""
        return self._history[-1][1] if self._history else math.nan

    def advance(self) -> None:
        began = time.perf_counter()
        with _torch_on_one_thread():
            moment = Moment.at(self.step, self.settings)
            gradient = self._gradient(moment)
            if self.settings.densify == "clone":
                density.tally_gradient(self.population, gradient)
            self._adam.update(self.population, gradient, self.step, moment, self._neighbours)
            self.step += 1
            self._maintain()
        self.seconds += time.perf_counter() - began
        if self.is_done or len(self._recent_losses) >= max(
            len(self.targets), self.settings.iterations / HISTORY_ROWS
        ):
            self._history.append(
                [self.step, float(np.mean(self._recent_losses)), self.surfel_count, self.seconds]
            )
            self._recent_losses.clear()

    def result(self) -> Fit:
        """The surfels as they are now."""
        parameters, factor = self.population.parameters.clone(), 1.0
        if not self.settings.bounces:  # only direct light is linear in the albedo
            believed = self._intensity_known and self._gain == 1
            factor = gain.find_gain(parameters[ROWS["albedo"]], believed, gain.PLAUSIBLE_AT_END)
            parameters[ROWS["albedo"]] /= factor
        surfels = self.frame.inverse().surfels(from_matrix(parameters))
        history = np.array(self._history).reshape(-1, 4)
        return Fit(surfels, self._gain * factor, self.settings, self.frame, history, self.seconds)

    def state(self) -> dict[str, np.ndarray]:
        arrays = {name: values.numpy() for name, values in vars(self.population).items()}
        progress = {
            "step": self.step,
            "gain": self._gain,
            "seconds": self.seconds,
            "history": self._history,
            "fingerprint": self._fingerprint,
        }
        return arrays | {name: np.array(value) for name, value in progress.items()}

    def _begin(self, parameters: torch.Tensor) -> None:
        self.population, self.step, self.seconds = Population.of(parameters), 0, 0.0
        self._history: list[list[float]] = []
        self._rebuild()
        albedo = gain.apparent_albedo(self.targets)
        self._gain = gain.find_gain(albedo, self._intensity_known, gain.PLAUSIBLE_AT_START)
        if self.settings.start == "hull":
            parameters[ROWS["albedo"]] = albedo / self._gain
        elif self._intensity_known:  # the grid says nothing about the albedo
            self._gain = 1.0

    def _restore(self, state: Mapping[str, np.ndarray], source: object) -> None:
        try:
            arrays = [
                torch.tensor(state[field.name], dtype=torch.float32) for field in fields(Population)
            ]
            self.population, self._history = Population(*arrays), state["history"].tolist()
            self.step, self._gain, self.seconds = (
                state[key].item() for key in ("step", "gain", "seconds")
            )
            saved = state["fingerprint"]
        except KeyError as error:
            raise BetasurfError(
                f"{source}: lacks {error}. Start again with --overwrite."
            ) from error
        if saved.shape != self._fingerprint.shape or not np.allclose(
            saved, self._fingerprint, atol=1e-4
        ):
            raise BetasurfError(
                f"{source}: was saved for other cameras or images. Give the scene, --color-space "
                "and --max-size that the run began with, or start again with --overwrite."
            )

    def _gradient(self, moment: Moment) -> torch.Tensor:
        # Each view comes once an epoch. The draws depend on the step alone, for resuming.
        epoch, turn = divmod(self.step, len(self.targets))
        order, *offsets, seeds = np.random.default_rng([self.settings.seed, epoch]).random(
            (4, len(self.targets))
        )
        target, backend = self.targets[order.argsort()[turn]], self.backend
        lattice = target.lattice(moment.rays, [shifts[turn] for shifts in offsets])
        shot = target.shot(lattice, moment.with_bounces, seed=int(seeds[turn] * 2**31))

        backend.set_parameters(self.population.parameters.numpy())
        backend.trace(shot, target.lights)
        backend.score(target.pixels, target.objective(lattice, moment))
        gradient, loss = backend.adjoint(shot["seed"] + 1), backend.loss()
        if moment.with_bounces:
            gradient = self._calmed(gradient, direct=backend.adjoint(None))
        if not math.isfinite(loss + gradient.sum()):
            raise BetasurfError(
                f"{self.name}: the loss or its gradient is not finite at step {self.step}, in the "
                f"view {target.view.name}. Check the lights' intensities, lower any rate or weight "
                "that you raised, or find the surfel with --backend taichi --debug."
            )
        self._recent_losses.append(loss)
        return torch.from_numpy(np.ascontiguousarray(gradient, np.float32))

    def _calmed(self, gradient: np.ndarray, direct: np.ndarray) -> np.ndarray:
        """Indirect light's gradient by the geometry is unbiased but mostly noise, so it is damped."""
        calmed = direct + self.settings.indirect_geometry * (gradient - direct)
        calmed[ROWS["albedo"]] = gradient[ROWS["albedo"]]
        return calmed

    def _maintain(self) -> None:
        settings, step = self.settings, self.step
        densifies = densify_round(step, settings) > densify_round(step - 1, settings)
        if self.is_done or (step % REBUILD_EVERY and not densifies):
            return
        if densifies and settings.densify == "split":
            self.population = density.split_by_error(self.population, self.targets, step, settings)
        elif densifies:
            self.population = density.clone_by_gradient(self.population, settings)
        self.population = density.prune_small(self.population, settings)
        self._rebuild()

    def _rebuild(self) -> None:
        if not self.surfel_count:
            raise BetasurfError(
                f"{self.name}: every surfel was pruned by step {self.step}. Run `betasurf check` "
                "on the scene, and lower prune_scale or any rate that you raised."
            )
        parameters = self.population.parameters
        parameters[ROWS["rotation"]] /= parameters[ROWS["rotation"]].norm(dim=0)
        place_surfels(self.backend, parameters.numpy())
        self._neighbours = Neighbours(parameters[ROWS["position"]])
