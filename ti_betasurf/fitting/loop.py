"""The fit, one step at a time."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from itertools import zip_longest

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting import gain
from ti_betasurf.fitting.checkpoint import fingerprint, pack_start
from ti_betasurf.fitting.density import clone_by_gradient, prune_small, split_by_error
from ti_betasurf.fitting.history import History
from ti_betasurf.fitting.optimiser import Optimiser
from ti_betasurf.fitting.population import Population
from ti_betasurf.fitting.result import Solution
from ti_betasurf.fitting.rig.rig import Rig
from ti_betasurf.fitting.schedule import (
    ScheduleState,
    densified_within,
    draws,
    is_time_to_relight,
    push_share,
)
from ti_betasurf.fitting.steering import steer
from ti_betasurf.fitting.targets import Target, find_exposure, find_stride
from ti_betasurf.multiview.masks import with_shared_masks
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.rendering.tree import place_surfels
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.parameters import ROWS
from ti_betasurf.scene.plan import FitPlan
from ti_betasurf.scene.start import Start
from ti_betasurf.scene.views import DepthPrior, Scene, View

REBUILD_EVERY = 200  # steps between new trees; the boxes follow the surfels at every step
FRESH_FOR = 120  # steps, for which the tree that came with new surfels will do
STEER_EVERY = 50


class Fitting:
    """A fit under way, in the normalised frame.

    `state` is what an earlier one's `state()` gave. `pace` multiplies the rates at which the
    calibration is corrected. `relight` is called whenever estimated lights are due to be searched
    for again.
    """

    def __init__(
        self,
        scene: Scene,
        depths: Sequence[DepthPrior],
        plan: FitPlan,
        start: Start,
        backend: Backend,
        state: Mapping[str, np.ndarray] | None = None,
        pace: float = 1.0,
        relight: Callable[["Fitting"], None] | None = None,
    ) -> None:
        began, settings = time.perf_counter(), plan.settings
        self.scene, self.plan, self.settings, self.backend = scene, plan, settings, backend
        self.start, self.frame, self.name = start, start.frame, scene.name
        views = with_shared_masks(start.views(scene.views))
        exposure = find_exposure(views) if settings.normalise_exposure else 1.0
        stride = find_stride(views)
        self.targets = [
            Target(view, backend, plan, exposure, start.half_box, stride, depth)
            for view, depth in zip_longest(views, start.depths(depths))
        ]
        self._pace, self._relight, self._next_steering = pace, relight, 0
        may_move = settings.refine_poses and not plan.trusts_depth
        self._rig_settings = replace(settings, refine_poses=may_move)
        self._history = History(settings.iterations, len(views), (state or {}).get("history"))
        self._fingerprint = fingerprint(scene.views)
        self._rig = Rig(start.calibration, self._rig_settings)
        if state is None:
            assert start.surfels is not None
            self._begin(start.surfels.copy())
        else:
            self._restore(state)
        self._rig.place(self.targets, self.gain)
        self.seconds += time.perf_counter() - began

    @property
    def is_done(self) -> bool:
        return self.step >= self.settings.iterations

    @property
    def surfel_count(self) -> int:
        return self._optimiser.surfel_count

    @property
    def loss(self) -> float:
        """The mean over recent steps."""
        return self._history.loss

    def advance(self) -> None:
        began = time.perf_counter()
        schedule = ScheduleState.at(self.step, self.settings)
        if not self.plan.early_albedo:
            schedule = replace(schedule, albedo_rate=1.0)
        if schedule.push and self.settings.steer_retreat and self.step >= self._next_steering:
            steer(self.targets, push_share(self.settings))
            self._next_steering = self.step + max(STEER_EVERY, len(self.targets))
        loss = self._descend(schedule)
        self.step += 1
        self._refine_rig(schedule)
        self._maintain()
        self.seconds += time.perf_counter() - began
        self._history.note(self.step, loss, self.surfel_count, self.seconds)

    def result(self) -> Solution:
        """The surfels as they are now."""
        parameters, factor = self.backend.parameters(), 1.0
        if not self.settings.bounces:  # only direct light is linear in the albedo
            believed = self._intensity_known and self.gain == 1
            factor = gain.find_gain(parameters[ROWS["albedo"]], believed, gain.PLAUSIBLE_AT_END)
            parameters[ROWS["albedo"]] /= factor
        found, total_gain = self.calibration(), self.gain * factor
        if found.lights_fixed_to:  # lights that we estimated need no separate gain
            found, total_gain = found.brightened(total_gain), 1.0
            if self.scene.ground_light and not self.settings.bounces:
                rgb = self.scene.ground_light / found.light_from_above(self.frame.centre)
                parameters[ROWS["albedo"]] /= rgb[:, None]
                found = found.brightened(rgb)
        return Solution(
            self.frame.inverse().parameters(parameters),
            total_gain,
            self.settings,
            self.frame,
            self._history.rows(),
            self.seconds,
            scene=self.scene,
            calibration=found,
            in_room=self.plan.in_room,
        )

    def calibration(self) -> Calibration:
        """In the user's frame, and without the gain."""
        return self.normalised_calibration().in_frame(self.frame.inverse())

    def normalised_calibration(self) -> Calibration:
        return self._rig.calibration()

    def recalibrate(self, calibration: Calibration) -> None:
        """Carry on from another calibration of the same views."""
        self._rig = Rig(calibration.in_frame(self.frame), self._rig_settings)
        self._rig.place(self.targets, self.gain)

    def target_for(self, view: View) -> Target:
        """For a view in the user's frame that is not one of the fit's own."""
        view, exposure = self.frame.view(view), self.targets[0].exposure
        return Target(view, self.backend, self.plan, exposure, self.start.half_box)

    def state(self) -> dict[str, np.ndarray]:
        progress = {
            "step": self.step,
            "gain": self.gain,
            "seconds": self.seconds,
            "history": self._history.rows(),
            "fingerprint": self._fingerprint,
        }
        numbers = {name: np.array(value) for name, value in progress.items()}
        start = pack_start(replace(self.start, calibration=self._rig.start))
        return vars(self._optimiser.population()) | numbers | start | self._rig.state()

    @property
    def _intensity_known(self) -> bool:
        return self.scene.intensity_known and self._rig.start.lights_fixed_to is None

    def _begin(self, parameters: np.ndarray) -> None:
        self.step, self.seconds, self.gain = 0, 0.0, 1.0
        is_hull = self.settings.start == "hull"  # the grid says little about the albedo
        if self.targets[0].view.lights and (is_hull or not self._intensity_known):
            place_surfels(self.backend, parameters)
            albedo = gain.apparent_albedo(self.targets)
            self.gain = gain.find_gain(albedo, self._intensity_known, gain.PLAUSIBLE_AT_START)
            if is_hull:
                parameters[ROWS["albedo"]] = albedo / self.gain
        self._optimise(Population.of(parameters))

    def _restore(self, state: Mapping[str, np.ndarray]) -> None:
        arrays = (state[field.name].astype(np.float32) for field in fields(Population))
        self._optimise(Population(*arrays))
        self.step, self.gain, self.seconds = (
            state[name].item() for name in ("step", "gain", "seconds")
        )
        self._rig.restore(state)

    def _descend(self, schedule: ScheduleState) -> float:
        """Returns the loss before the step."""
        epoch, turn = divmod(self.step, len(self.targets))
        draw = draws(self.settings.seed, epoch, len(self.targets))[turn]
        target, backend = self.targets[draw.view], self.backend
        pixels = target.pixel_grid(schedule.rays, draw.offset)
        grid = target.rays(pixels, schedule.with_bounces, draw.seed)

        backend.trace(grid, target.lights)
        backend.score(target.pixels, target.steering, target.objective(pixels, schedule))
        with_rig = self._rig.is_due(epoch)
        # Indirect light's gradient by the geometry is unbiased, but mostly noise.
        backend.adjoint(grid["seed"] + 1, with_rig, damping=self.settings.indirect_geometry)
        self._optimiser.descend(self.step, schedule)
        loss = backend.loss()
        if with_rig:
            self._rig.note(draw.view, grid, loss, *backend.rig_gradient())
        if not math.isfinite(loss):
            raise BetasurfError(
                f"{self.name}: the loss or its gradient is not finite at step {self.step}, in the "
                f"view {target.view.name}. Check the lights' intensities, lower any rate or weight "
                "that you raised, or find the surfel with --backend taichi --debug."
            )
        return loss

    def _refine_rig(self, schedule: ScheduleState) -> None:
        epochs_done, turn = divmod(self.step, len(self.targets))
        if turn == 0 and self._rig.is_due(epochs_done - 1):
            self._rig.update(schedule.rate * self._pace)
            self._rig.place(self.targets, self.gain)
        if self.is_done:
            self._rig.drop_slight_changes()
        is_due = self._rig.start.lights_fixed_to and is_time_to_relight(self.step, self.settings)
        if is_due and self._relight:
            self._relight(self)

    def _maintain(self) -> None:
        settings, step = self.settings, self.step
        densifies = densified_within(1, step, settings)
        is_stale = step % REBUILD_EVERY == 0 and not densified_within(FRESH_FOR, step, settings)
        if self.is_done or not (densifies or is_stale):
            return
        population = self._optimiser.population()
        if densifies and settings.densify == "split":
            population = split_by_error(population, self.targets, step, settings)
        elif densifies:
            population = clone_by_gradient(population, settings)
        self._optimise(prune_small(population, settings))

    def _optimise(self, population: Population) -> None:
        if not len(population):
            raise BetasurfError(
                f"{self.name}: every surfel was pruned by step {self.step}. Run `betasurf check` "
                "on the scene, and lower prune_scale or any rate that you raised."
            )
        self._optimiser = Optimiser(self.backend, self.settings, population)
