"""The normalised frame in which the kernels and all settings work."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import Light, PointLight
from ti_betasurf.scene.parameters import ROWS
from ti_betasurf.scene.views import View


@dataclass(frozen=True, eq=False)
class Frame:
    """The user's point p is (p − centre) / size here, so that the object's longest side is 1."""

    centre: np.ndarray
    size: float

    def inverse(self) -> "Frame":
        """The frame whose methods lead back to the user's."""
        return Frame(-self.centre / self.size, 1 / self.size)

    def points(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) / self.size

    def camera(self, camera: Camera) -> Camera:
        to_world = _float64_copy(camera.to_world)
        to_world[:3, 3] = self.place(to_world[:3, 3])
        return replace(camera, to_world=to_world)

    def light(self, light: Light) -> Light:
        if not isinstance(light, PointLight):
            return light
        intensity = _float64_copy(light.intensity) / self.size**2
        return replace(light, position=self.place(light.position), intensity=intensity)

    def view(self, view: View) -> View:
        lights = tuple(map(self.light, view.lights))
        return replace(view, camera=self.camera(view.camera), lights=lights)

    def parameters(self, parameters: np.ndarray) -> np.ndarray:
        """As float64, since either frame may be far from its origin."""
        moved = parameters.astype(float)
        moved[ROWS["position"]] = self.points(moved[ROWS["position"]].T).T
        moved[ROWS["scale"]] /= self.size
        return moved

    def place(self, point: Any) -> Any:
        """`points`, for what may be a tensor."""
        point = _float64_copy(point)
        centre = self.centre if isinstance(point, np.ndarray) else point.new_tensor(self.centre)
        return (point - centre) / self.size


def _float64_copy(field: Any) -> Any:
    """A camera's or a light's field may be a tensor. It stays one, so as to keep its gradient."""
    if hasattr(field, "requires_grad"):
        return field.cpu().double().clone()
    return np.array(field, dtype=float)


def frame_around(parameters: np.ndarray, size: float | None) -> Frame:
    """A frame for surfels that come without one. `size` is their longest side, if known."""
    centres = parameters[ROWS["position"]].T
    if not len(centres):
        return Frame(np.zeros(3), size or 1.0)
    # Medians, so that one huge or distant surfel does not set the scale for the rest.
    radius = np.quantile(parameters[ROWS["scale"]], 0.5, method="lower")
    extent = max(np.ptp(centres, axis=0).max(), 2 * radius)
    return Frame(np.median(centres, axis=0), size or float(extent) or 1.0)
