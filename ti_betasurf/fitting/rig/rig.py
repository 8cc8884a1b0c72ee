"""All the corrections together. They are updated at most once for each pass over the views."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.fitting.rig.correction import Correction
from ti_betasurf.fitting.rig.lamps import Lamps
from ti_betasurf.fitting.rig.poses import Poses
from ti_betasurf.fitting.targets import Target
from ti_betasurf.rendering.backend import RayGrid
from ti_betasurf.rendering.ray_grid import INTENSITY, brightened, unpack_lights
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.settings import Settings

# An exposure's columns are logs: of its level, and of its white balance.
EXPOSURE_RATES = np.array([0.01] + [4e-3] * 3)
EXPOSURE_PRIORS = np.array([0.35] + [0.2] * 3)
SLIGHT_EXPOSURE = 0.015
REFINED = 6  # columns of a table of lights: a beam stays as it was given
# A rig that has barely moved after so many updates was given rightly, and is only checked on.
PROBATION, CHECK_EVERY = 20, 4


class Rig:
    """For the views that `start` uses, which it numbers from 0."""

    def __init__(self, start: Calibration, settings: Settings) -> None:
        self.start, self._views = start, np.flatnonzero(start.used)
        cameras = [start.cameras[index] for index in self._views]
        count, lights = len(self._views), [start.lights[index] for index in self._views]
        self._poses = Poses(cameras, believed=not start.poses_moved)
        self._lamps = Lamps(cameras, lights)
        self._exposure = Correction(
            (count, 4), EXPOSURE_RATES, EXPOSURE_PRIORS / count, SLIGHT_EXPOSURE
        )
        # Lights that were estimated are improved by searching again, which is the less biased way.
        refine_lights = settings.refine_lights and start.lights_fixed_to is None
        self._corrections = {
            name: correction
            for name, correction, is_on in (
                ("poses", self._poses.correction, settings.refine_poses),
                ("lamps", self._lamps.lamps, refine_lights),
                ("ambient", self._lamps.ambient, refine_lights),
                ("exposures", self._exposure, settings.refine_exposures),
            )
            if is_on
        }
        self._tally = np.zeros(2)  # the updates so far, and the loss since the last
        self._d_poses = np.zeros((count, 4, 4))
        self._d_lights = np.zeros((count, max(self._lamps.lengths), REFINED))

    @property
    def is_fixed(self) -> bool:
        return not self._corrections

    def is_due(self, epoch: int) -> bool:
        """Whether this pass over the views is to be noted, and end in an update."""
        return not self.is_fixed and (epoch % CHECK_EVERY == 0 or not self._seems_right)

    def place(self, targets: Sequence[Target], gain: float) -> None:
        """Give the targets their cameras and lights."""
        self._to_world, self._brightness = self._poses.to_world(), gain * targets[0].exposure
        self._tables = self._lamps.tables(self._to_world)
        are_slight = all(one.is_slight for one in self._corrections.values())
        is_proven = self._tally[0] >= PROBATION and not self.start.poses_moved
        self._seems_right = are_slight and is_proven
        exposed = brightened(self._tables, self._brightness * self._exposures()[:, None])
        for view, target in enumerate(targets):
            camera = replace(target.camera, to_world=self._to_world[view])
            target.place(camera, exposed[view, : self._lamps.lengths[view]])

    def note(
        self, view: int, grid: RayGrid, loss: float, d_rays: np.ndarray, d_lights: np.ndarray
    ) -> None:
        """Take a step's loss, and its derivatives by the ray grid and by the table of lights."""
        rays = np.array([grid["corner"], grid["across"], grid["down"]])
        self._d_poses[view, :3, :3] += d_rays[1:].T @ rays @ self._to_world[view, :3, :3]
        self._d_poses[view, :3, 3] += d_rays[0]
        self._d_lights[view, : len(d_lights)] += brightened(d_lights[:, :REFINED], self._brightness)
        self._tally[1] += loss

    def gradients(self, d_poses: np.ndarray, d_lights: np.ndarray) -> dict[str, np.ndarray]:
        """By each correction, from those by the poses and lights that were last placed."""
        d_tables = brightened(d_lights, self._exposures()[:, None])
        d_lamps, d_ambient, d_carried = self._lamps.adjoint(self._to_world, self._tables, d_tables)
        d_balance = (d_tables[..., INTENSITY] * self._tables[..., INTENSITY]).sum(axis=1)
        return {
            "poses": self._poses.adjoint(self._to_world, d_poses + d_carried),
            "lamps": d_lamps,
            "ambient": d_ambient,
            "exposures": np.column_stack([d_balance.sum(axis=1), d_balance]),
        }

    def update(self, pace: float) -> None:
        """Move by what was noted. `pace` multiplies every rate."""
        count, loss = int(self._tally[0]) + 1, self._tally[1] + 1e-30
        gradients = self.gradients(self._d_poses / loss, self._d_lights / loss)
        for name, correction in self._corrections.items():
            gradient = gradients[name]
            if name == "exposures" and len(gradient) > 1:  # what all ask for is the albedo's job
                gradient = gradient - gradient.mean(axis=0)
            correction.update(gradient, count, pace)
        if len(self._views) > 1:
            self._poses.fix_gauge()
            self._lamps.fix_gauge()
            self._exposure.value[...] -= np.median(self._exposure.value, axis=0)
        self._tally[:], self._d_poses[:], self._d_lights[:] = (count, 0), 0, 0

    def drop_slight_changes(self) -> None:
        """So that what was given rightly comes back exactly."""
        for correction in self._corrections.values():
            if correction.is_slight:
                correction.value[...] = 0

    def calibration(self) -> Calibration:
        """What the rig has come to."""
        if self.is_fixed:
            return self.start
        poses = self._poses.to_world()
        tables = self._lamps.tables(poses)
        cameras, lights = list(self.start.cameras), list(self.start.lights)
        for view, index in enumerate(self._views):
            cameras[index] = replace(cameras[index], to_world=poses[view])
            lights[index] = unpack_lights(tables[view, : self._lamps.lengths[view]])
        every_exposure = self.start.exposures.copy()
        every_exposure[self._views] = self._exposures()
        return replace(
            self.start, cameras=tuple(cameras), lights=tuple(lights), exposures=every_exposure
        )

    def state(self) -> dict[str, np.ndarray]:
        if self.is_fixed:
            return {}
        noted = {"tally": self._tally, "d_poses": self._d_poses, "d_lights": self._d_lights}
        arrays = noted | {name: one.state for name, one in self._corrections.items()}
        return {f"rig_{name}": values for name, values in arrays.items()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        for name, values in self.state().items():
            values[...] = state.get(name, 0)

    def _exposures(self) -> np.ndarray:
        logs = self._exposure.value
        return np.exp(logs[:, :1] + logs[:, 1:]) * self.start.exposures[self._views]
