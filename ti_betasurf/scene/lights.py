"""Point and distant lights, in world coordinates."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class PointLight:
    """A Lambertian point at distance r shows `albedo / π · intensity · cos θ / r²` (RGB)."""

    position: np.ndarray
    intensity: np.ndarray


@dataclass(frozen=True, eq=False)
class DistantLight:
    """`direction` points toward the light. A surface shows `albedo / π · intensity · cos θ`."""

    direction: np.ndarray
    intensity: np.ndarray


Light = PointLight | DistantLight
