"""Lamps and ambient light, in world coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class PointLight:
    """A Lambertian point at distance r shows `albedo / π · intensity · cos θ / r²` (RGB)."""

    position: np.ndarray
    intensity: np.ndarray


@dataclass(frozen=True, eq=False)
class SpotLight(PointLight):
    """An LED that shines along `axis`. At an angle φ from it, the intensity falls by cos φ ^ μ.

    μ is the `exponent`. Nothing goes backward, unless it is 0, which makes a plain point light.
    """

    axis: np.ndarray
    exponent: float

    @property
    def beam(self) -> np.ndarray:
        """The axis, with the exponent as its length."""
        return self.exponent * np.divide(self.axis, np.linalg.norm(self.axis))

    def share_toward(self, points: np.ndarray) -> np.ndarray:
        """Of the intensity, for (..., 3) points."""
        away = points - self.position
        cosine = away @ self.axis / (np.linalg.norm(away, axis=-1) * np.linalg.norm(self.axis))
        return cosine.clip(0) ** self.exponent


@dataclass(frozen=True, eq=False)
class DistantLight:
    """`direction` points toward the light. A surface shows `albedo / π · intensity · cos θ`."""

    direction: np.ndarray
    intensity: np.ndarray


@dataclass(frozen=True, eq=False)
class AmbientLight:
    """The room's light, which comes from all round. A surface shows `albedo · intensity`.

    It stands for light that has bounced already, so it casts no shadow and is not bounced again.
    """

    intensity: np.ndarray


Lamp = PointLight | DistantLight
Light = Lamp | AmbientLight


def lamps_among(lights: Sequence[Light]) -> list[Lamp]:
    return [light for light in lights if not isinstance(light, AmbientLight)]


def beam_at(lamp: Lamp, points: np.ndarray) -> np.ndarray:
    """Toward the lamp, as long as the light of a white surface that faces it, at intensity 1."""
    if isinstance(lamp, DistantLight):
        beam = np.divide(lamp.direction, np.pi * np.linalg.norm(lamp.direction))
        return np.broadcast_to(beam.astype(points.dtype), points.shape)
    offset = np.asarray(lamp.position, points.dtype) - points
    squared = np.einsum("...i,...i->...", offset, offset)
    falloff = 1 / (np.pi * squared * np.sqrt(squared) + 1e-30)
    if isinstance(lamp, SpotLight):
        falloff *= lamp.share_toward(points)
    return offset * falloff[..., None]


def shading_at(lights: Sequence[Light], points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """What a white surface shows at (..., 3) points, if nothing casts a shadow."""
    total = np.zeros_like(points)
    for light in lights:
        if isinstance(light, AmbientLight):
            total += light.intensity
        else:
            facing = np.einsum("...i,...i->...", beam_at(light, points), normals).clip(0)
            total += facing[..., None] * np.asarray(light.intensity, points.dtype)
    return total


def moved(light: Light, transform: np.ndarray) -> Light:
    """The light after a rotation or reflection and a shift, given as a 3×4 or 4×4 matrix."""
    linear, shift = transform[:3, :3], transform[:3, 3]
    if isinstance(light, SpotLight):
        light = replace(light, axis=linear @ light.axis)
    if isinstance(light, PointLight):
        return replace(light, position=linear @ light.position + shift)
    if isinstance(light, DistantLight):
        return DistantLight(linear @ light.direction, light.intensity)
    return light


def scaled(light: Light, factor: float | np.ndarray) -> Light:
    return replace(light, intensity=np.multiply(light.intensity, factor))
