"""A camera's ray grid and a table of lights, as float64 tensors that autograd can follow back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ti_betasurf.rendering.ray_grid import DISTANT, pixel_rays
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import AmbientLight, DistantLight, Lamp, Light, SpotLight, lamps_among

CAMERA_FIELDS = ("fx", "fy", "cx", "cy", "to_world")


def as_tensor(field: Any) -> torch.Tensor:
    if isinstance(field, torch.Tensor):
        return field.to("cpu", torch.float64)
    return torch.tensor(np.array(field, dtype=float))


def ray_tensor(camera: Camera) -> torch.Tensor:
    """(4, 3): the origin, corner, across and down of a ray grid of the whole image."""
    fields: dict[str, Any] = {name: as_tensor(getattr(camera, name)) for name in CAMERA_FIELDS}
    rays = pixel_rays(replace(camera, **fields), range(camera.width), range(camera.height))
    return torch.stack(rays)


def light_tensor(lights: Sequence[Light]) -> torch.Tensor:
    """The table of `pack_lights`."""
    ambient = (as_tensor(one.intensity) for one in lights if isinstance(one, AmbientLight))
    room = torch.cat([_zeros(), sum(ambient, _zeros()), _zeros()])
    return torch.stack([room, *map(_row, lamps_among(lights))])


def _row(lamp: Lamp) -> torch.Tensor:
    intensity = as_tensor(lamp.intensity).expand(3)
    if isinstance(lamp, DistantLight):
        return torch.cat([DISTANT * _unit(lamp.direction), DISTANT**2 * intensity, _zeros()])
    beam = as_tensor(lamp.exponent) * _unit(lamp.axis) if isinstance(lamp, SpotLight) else _zeros()
    return torch.cat([as_tensor(lamp.position), intensity, beam])


def _unit(field: Any) -> torch.Tensor:
    vector = as_tensor(field)
    return vector / vector.norm()


def _zeros() -> torch.Tensor:
    return torch.zeros(3, dtype=torch.float64)
