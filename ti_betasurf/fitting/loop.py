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
from ti_betasurf.fitting.history import History
from ti_betasurf.fitting.hull import find_frame
from ti_betasurf.fitting.neighbours import Neighbours
from ti_betasurf.fitting.optimiser import Adam
from ti_betasurf.fitting.population import Population
from ti_betasurf.fitting.result import Fit
from ti_betasurf.fitting.schedule import Moment, densify_round, draws
from ti_betasurf.fitting.settings import Settings
from ti_betasurf.fitting.start import STARTS
from ti_betasurf.fitting.targets import Target, find_exposure
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.rendering.tree import place_surfels
from ti_betasurf.scene.surfels import ROWS, from_matrix, to_matrix
from ti_betasurf.scene.views import Scene, View

REBUILD_EVERY = 100  # steps between new trees; the boxes follow the surfels at every step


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
        self._history = History(settings.iterations, len(views), (state or {}).get("history"))
        with _torch_on_one_thread():
            if state is None:
                self._begin(to_matrix(STARTS[settings.start](views, half_box, settings)).float())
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
        return self._history.loss

    def advance(self) -> None:
        began = time.perf_counter()
        with _torch_on_one_thread():
            moment = Moment.at(self.step, self.settings)
            loss, gradient = self._loss_and_gradient(moment)
            if self.settings.densify == "clone":
                density.tally_gradient(self.population, gradient)
            self._adam.update(self.population, gradient, self.step, moment, self._neighbours)
            self.step += 1
            self._maintain()
        self.seconds += time.perf_counter() - began
        self._history.note(self.step, loss, self.surfel_count, self.seconds)

    def result(self) -> Fit:
        """The surfels as they are now."""
        parameters, factor = self.population.parameters.clone(), 1.0
        if not self.settings.bounces:  # only direct light is linear in the albedo
            believed = self._intensity_known and self._gain == 1
            factor = gain.find_gain(parameters[ROWS["albedo"]], believed, gain.PLAUSIBLE_AT_END)
            parameters[ROWS["albedo"]] /= factor
        surfels = self.frame.inverse().surfels(from_matrix(parameters))
        history = self._history.rows()
        return Fit(surfels, self._gain * factor, self.settings, self.frame, history, self.seconds)

    def state(self) -> dict[str, np.ndarray]:
        arrays = {name: values.numpy() for name, values in vars(self.population).items()}
        progress = {
            "step": self.step,
            "gain": self._gain,
            "seconds": self.seconds,
            "history": self._history.rows(),
            "fingerprint": self._fingerprint,
        }
        return arrays | {name: np.array(value) for name, value in progress.items()}

    def _begin(self, parameters: torch.Tensor) -> None:
        self.population, self.step, self.seconds = Population.of(parameters), 0, 0.0
        self._rebuild()
        albedo = gain.apparent_albedo(self.targets)
        self._gain = gain.find_gain(albedo, self._intensity_known, gain.PLAUSIBLE_AT_START)
        if self.settings.start == "hull":
            parameters[ROWS["albedo"]] = albedo / self._gain
        elif self._intensity_known:  # the grid says nothing about the albedo
            self._gain = 1.0

    def _restore(self, state: Mapping[str, np.ndarray], source: object) -> None:
        arrays = [field.name for field in fields(Population)]
        numbers = ("step", "gain", "seconds")
        if missing := {*arrays, *numbers, "history", "fingerprint"} - set(state):
            raise BetasurfError(f"{source}: lacks {min(missing)}. Start again with --overwrite.")
        saved, own = state["fingerprint"], self._fingerprint
        if saved.shape != own.shape or not np.allclose(saved, own, atol=1e-4):
            raise BetasurfError(
                f"{source}: was saved for other cameras or images. Give the scene, --color-space "
                "and --max-size that the run began with, or start again with --overwrite."
            )
        self.population = Population(*(torch.tensor(state[name]).float() for name in arrays))
        self.step, self._gain, self.seconds = (state[name].item() for name in numbers)

    def _loss_and_gradient(self, moment: Moment) -> tuple[float, torch.Tensor]:
        epoch, turn = divmod(self.step, len(self.targets))
        draw = draws(self.settings.seed, epoch, len(self.targets))[turn]
        target, backend = self.targets[draw.view], self.backend
        lattice = target.lattice(moment.rays, draw.offset)
        shot = target.shot(lattice, moment.with_bounces, draw.seed)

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
        return loss, torch.from_numpy(np.ascontiguousarray(gradient, np.float32))

    def _calmed(self, gradient: np.ndarray, direct: np.ndarray) -> np.ndarray:
        """Damps indirect light's gradient by the geometry, which is unbiased but mostly noise."""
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
