"""The fit, one step at a time."""

import math
import time
from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from ti_betasurf.calibration.relighting import Relit, relight
from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting import gain
from ti_betasurf.fitting.checkpoint import fingerprint, pack_start, unpack_start
from ti_betasurf.fitting.density import clone_by_gradient, prune_small, split_by_error
from ti_betasurf.fitting.history import History
from ti_betasurf.fitting.optimiser import Optimiser
from ti_betasurf.fitting.population import Population
from ti_betasurf.fitting.result import Solution
from ti_betasurf.fitting.rig.rig import Rig
from ti_betasurf.fitting.schedule import (
    ScheduleState,
    boldness,
    densified_within,
    draws,
    is_time_to_relight,
    wanted_surfels,
)
from ti_betasurf.fitting.steering import steer
from ti_betasurf.fitting.targets import Target, find_exposure, find_stride
from ti_betasurf.initialisation.surfels import STARTS
from ti_betasurf.multiview.plane_sweep import is_well_sounded, sounded
from ti_betasurf.multiview.visual_hull import find_frame
from ti_betasurf.pipeline.plan import is_much_clipped
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.rendering.tree import place_surfels
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.parameters import ROWS
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.views import Scene, View
from ti_betasurf.segmentation.backdrop.segmenter import outlined, shared_masks

REBUILD_EVERY = 200  # steps between new trees; the boxes follow the surfels at every step
FRESH_FOR = 120  # steps, for which the tree that came with new surfels will do
STEER_EVERY = 50


class Fitting:
    """A fit under way, in the normalised frame.

    It starts from `calibration`, or from the scene's own, and `pace` multiplies the rates at which
    that is corrected. `state` is what an earlier one's `state()` gave.
    """

    def __init__(
        self,
        scene: Scene,
        settings: Settings,
        backend: Backend,
        calibration: Calibration | None = None,
        state: Mapping[str, np.ndarray] | None = None,
        pace: float = 1.0,
    ) -> None:
        began = time.perf_counter()
        scene = sounded(scene, settings)
        self.scene, self.name, self.settings, self.backend = scene, scene.name, settings, backend
        self.frame, self._half_box, start = (
            unpack_start(state, scene.views)
            if state and "frame" in state
            else self._find_start(calibration or Calibration.of(scene.views))
        )
        used = start.applied_to([self.frame.view(view) for view in scene.views])
        views = [*map(outlined, used, shared_masks(used))]
        exposure = find_exposure(views) if settings.normalise_exposure else 1.0
        stride = find_stride(views)
        self.targets = [
            Target(one, backend, settings, exposure, self._half_box, stride) for one in views
        ]
        self._pace, self._next_steering = pace, 0
        self._is_clipped = is_much_clipped(views)
        # Stereo succeeds only with exact poses, which glare would then lead astray.
        may_move = settings.refine_poses and not is_well_sounded(scene)
        self._rig_settings = replace(settings, refine_poses=may_move)
        self._history = History(settings.iterations, len(views), (state or {}).get("history"))
        self._fingerprint = fingerprint(scene.views)
        self._rig = Rig(start, self._rig_settings)
        if state is None:
            self._begin(STARTS[settings.start](views, self._half_box, wanted_surfels(0, settings)))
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
        if self._is_clipped:  # nothing would bring back an albedo that overshot
            schedule = replace(schedule, painting=1.0)
        if schedule.retreat and self.settings.steer_retreat and self.step >= self._next_steering:
            steer(self.targets, boldness(self.settings))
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
        return Solution(
            self.frame.inverse().parameters(parameters),
            total_gain,
            self.settings,
            self.frame,
            self._history.rows(),
            self.seconds,
            scene=self.scene,
            calibration=found,
        )

    def calibration(self) -> Calibration:
        """In the user's frame, and without the gain."""
        return self._rig.calibration().in_frame(self.frame.inverse())

    def relit(self, polish: bool = True) -> Relit:
        """With lights that are found afresh, for the surfels as they are now."""
        found = relight(self.targets, self._rig.calibration(), self.scene.lights_fixed_to, polish)
        in_users_frame = found.calibration.brightened(1 / self.gain).in_frame(self.frame.inverse())
        return found._replace(calibration=in_users_frame)

    def recalibrate(self, calibration: Calibration) -> None:
        """Carry on from another calibration of the same views."""
        self._rig = Rig(calibration.in_frame(self.frame), self._rig_settings)
        self._rig.place(self.targets, self.gain)

    def target_for(self, view: View) -> Target:
        """For a view in the user's frame that is not one of the fit's own."""
        view, exposure = self.frame.view(view), self.targets[0].exposure
        return Target(view, self.backend, self.settings, exposure, self._half_box)

    def state(self) -> dict[str, np.ndarray]:
        progress = {
            "step": self.step,
            "gain": self.gain,
            "seconds": self.seconds,
            "history": self._history.rows(),
            "fingerprint": self._fingerprint,
        }
        numbers = {name: np.array(value) for name, value in progress.items()}
        start = pack_start(self.frame, self._half_box, self._rig.start)
        return vars(self._optimiser.population()) | numbers | start | self._rig.state()

    def _find_start(self, calibration: Calibration) -> tuple[Frame, np.ndarray, Calibration]:
        views = calibration.applied_to(self.scene.views)
        frame, half_box = find_frame(views, self.scene.on_ground, self.scene.distance)
        return frame, half_box, calibration.in_frame(frame)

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
        self._optimiser.descend(self.step, schedule, target.ambient_share)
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
            self._rig.update(schedule.rate * self._pace, may_dolly=not schedule.retreat)
            self._rig.place(self.targets, self.gain)
        if self.is_done:
            self._rig.drop_slight_changes()
        if self._rig.start.lights_fixed_to and is_time_to_relight(self.step, self.settings):
            calibration, advantage = self.relit()
            if advantage > 1:
                self.recalibrate(calibration)

    def _maintain(self) -> None:
        settings, step = self.settings, self.step
        densifies = densified_within(1, step, settings)
        is_stale = step % REBUILD_EVERY == 0 and not densified_within(FRESH_FOR, step, settings)
        if self.is_done or not (densifies or is_stale):
            return
        population, neighbours = self._optimiser.population(), self._optimiser.neighbours
        if densifies and settings.densify == "split":
            population = split_by_error(population, neighbours, self.targets, step, settings)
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
