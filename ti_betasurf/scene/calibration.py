"""How a scene's photographs were taken, as given or as a fit found it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import (
    DistantLight,
    Light,
    PointLight,
    SpotLight,
    moved,
    scaled,
    shading_at,
)
from ti_betasurf.scene.views import FixedTo, View

SAME_LAMP = 0.03  # the share by which its place or intensity may differ between two views


@dataclass(frozen=True, eq=False)
class Calibration:
    """One entry for each view. A photograph is its RGB exposure times what its lights would give.

    `used` is false for a view that was left out. `lights_fixed_to` is set if the lights were
    estimated, and `poses_moved` if the given poses were found wanting.
    """

    cameras: tuple[Camera, ...]
    lights: tuple[tuple[Light, ...], ...]
    exposures: np.ndarray
    used: np.ndarray
    lights_fixed_to: FixedTo | None = None
    poses_moved: bool = False

    @staticmethod
    def of(views: Sequence[View]) -> "Calibration":
        cameras, lights = zip(*((view.camera, view.lights) for view in views), strict=True)
        return Calibration(cameras, lights, np.ones((len(views), 3)), np.ones(len(views), bool))

    def applied_to(self, views: Sequence[View]) -> tuple[View, ...]:
        """The views that are used, with their exposures in their lights."""
        return tuple(self._view(k, view) for k, view in enumerate(views) if self.used[k])

    def _view(self, index: int, given: View) -> View:
        lights = tuple(scaled(light, self.exposures[index]) for light in self.lights[index])
        camera = replace(given.camera, to_world=self.cameras[index].to_world)
        return replace(given, camera=camera, lights=lights)

    def in_frame(self, frame: Frame) -> "Calibration":
        lights = tuple(tuple(map(frame.light, own)) for own in self.lights)
        return replace(self, cameras=tuple(map(frame.camera, self.cameras)), lights=lights)

    def shared_lights(self, centre: np.ndarray) -> tuple[FixedTo, tuple[Light, ...]]:
        """What the lights are fixed to, and the lights in its frame. `centre` is the object's."""
        first, *others = np.flatnonzero(self.used)
        poses = np.array([camera.to_world for camera in self.cameras])
        to_camera = np.linalg.inv(poses[first])
        if all(_alike(self.lights[first], self.lights[k], centre) for k in others):
            return "object", self.lights[first]
        on_camera = tuple(moved(light, to_camera) for light in self.lights[first])
        carried = ([moved(light, poses[k]) for light in on_camera] for k in others)
        if all(_alike(own, self.lights[k], centre) for own, k in zip(carried, others, strict=True)):
            return "camera", on_camera
        return "nothing", ()

    def light_from_above(self, centre: np.ndarray) -> np.ndarray:
        """The RGB of a white surface that faces along z there, in the median photograph."""
        shown = [shading_at(own, centre, np.eye(3)[2]) for own in self.lights]
        return np.median((shown * self.exposures)[self.used], axis=0) + 1e-9

    def brightened(self, gain: float | np.ndarray) -> "Calibration":
        lights = tuple(tuple(scaled(light, gain) for light in own) for own in self.lights)
        return replace(self, lights=lights)


def _alike(these: Sequence[Light], those: Sequence[Light], centre: np.ndarray) -> bool:
    def vectors(light: Light) -> list[np.ndarray]:
        if isinstance(light, PointLight):
            beam = [light.beam] if isinstance(light, SpotLight) else []
            return [light.intensity, light.position - centre, *beam]
        return [light.intensity, *([light.direction] if isinstance(light, DistantLight) else [])]

    return [*map(type, these)] == [*map(type, those)] and all(
        np.linalg.norm(np.subtract(a, b)) <= SAME_LAMP * np.linalg.norm(a)
        for this, that in zip(these, those, strict=True)
        for a, b in zip(vectors(this), vectors(that), strict=True)
    )
