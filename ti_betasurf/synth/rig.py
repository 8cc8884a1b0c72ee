"""Where cameras and lights stand around an object of size 1 at the origin, with z up."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.limits import require_within_limit
from ti_betasurf.scene.camera import Camera, look_at
from ti_betasurf.scene.directions import GOLDEN_ANGLE, spiral, unit_vectors
from ti_betasurf.scene.lights import PointLight

CAMERA_DISTANCE = 4.0
LIGHT_DISTANCE = 3.0
INTENSITY = 15.0
NARROWEST_HALF_ANGLE = 0.178
UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class SyntheticView:
    """One image to render, and the lights that are on for it."""

    camera: Camera
    lights: tuple[PointLight, ...]


@dataclass(frozen=True)
class Studio:
    """Cameras on a spiral, with `lights` static lights or with one that moves between views.

    On a `turntable` the lights keep their places beside the camera.
    """

    views: int = 10
    test_views: int = 3
    size: int = 500
    lights: int = 4
    light_per_view: bool = False
    cameras: Literal["above", "around"] = "above"
    seed: int = 0
    turntable: bool = False

    def __post_init__(self) -> None:
        require_within_limit("views", self.views, "--views", "Ask for fewer.")
        require_within_limit("views", self.test_views, "--test-views", "Ask for fewer.")
        require_within_limit("lights in a view", self.lights, "--lights", "Ask for fewer.")
        require_within_limit("pixels in an image", self.size**2, "--size", "Ask for less.")
        if self.turntable and self.light_per_view:
            raise BetasurfError(
                "--turntable fixes the lights to the camera, and --light-per-view moves one about. "
                "Give only one."
            )

    def split_views(self, radius: float) -> dict[str, list[SyntheticView]]:
        """The "train" and "test" views of an object that fits in a ball of this radius."""
        half_angle = max(NARROWEST_HALF_ANGLE, np.arcsin(1.03 * radius / CAMERA_DISTANCE))
        focal = float(self.size / 2 / np.tan(half_angle))
        turn = float(self.seed % 2**32)
        static = self._static_lights(turn + np.radians(20))
        lowest = 0.1 if self.cameras == "above" else -1.0

        def on_spiral(count: int, azimuth: float) -> list[SyntheticView]:
            views = []
            for index, direction in enumerate(spiral(count, lowest, azimuth)):
                pose = look_at(CAMERA_DISTANCE * direction, np.zeros(3), UP)
                centre = self.size / 2
                camera = Camera(self.size, self.size, focal, focal, centre, centre, pose)
                lights = (_light_beside(camera, index),) if self.light_per_view else static
                if self.turntable:
                    lights = self._lights_fixed_to(camera)
                views.append(SyntheticView(camera, lights))
            return views

        return {
            "train": on_spiral(self.views, turn),
            "test": on_spiral(self.test_views, turn + GOLDEN_ANGLE / 2),
        }

    def _lights_fixed_to(self, camera: Camera) -> tuple[PointLight, ...]:
        """An arch of lights over the camera, which keeps them above a cloth."""
        azimuths = np.pi * (np.arange(self.lights) + 0.3) / (self.lights - 0.3)
        local = unit_vectors(azimuths, np.cos(np.radians(np.resize([55, 30, 45], self.lights))))
        # They all light the side in view, so they share a smaller budget than static lights do.
        intensity = np.full(3, INTENSITY * min(1, 2 / self.lights))
        directions = local @ camera.to_world[:3, :3].T
        return tuple(PointLight(LIGHT_DISTANCE * d, intensity) for d in directions)

    def _static_lights(self, azimuth: float) -> tuple[PointLight, ...]:
        if self.cameras == "around":
            directions = spiral(self.lights, -1.0, azimuth)
        else:
            overhead = self.lights >= 4
            ring = self.lights - overhead
            azimuths = azimuth + 2 * np.pi * np.arange(ring) / ring
            elevations = np.radians(np.resize([35, 20, 28], ring))
            if overhead:
                azimuths = np.append(azimuths, azimuth + np.pi)
                elevations = np.append(elevations, np.radians(80))
            directions = unit_vectors(azimuths, np.sin(elevations))
        # Beyond four, the lights share one budget, so that the exposure stays the same.
        intensity = np.full(3, INTENSITY * min(1, 4 / self.lights))
        return tuple(PointLight(LIGHT_DISTANCE * d, intensity) for d in directions)


def _light_beside(camera: Camera, index: int) -> PointLight:
    """A light 30° off the camera's axis, on another side of it in each view."""
    local = unit_vectors(np.array(GOLDEN_ANGLE * index), np.cos(np.radians(30)))
    return PointLight(LIGHT_DISTANCE * camera.to_world[:3, :3] @ local, np.full(3, INTENSITY))
