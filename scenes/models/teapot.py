"""A gourd-shaped glazed teapot, with a swan's-neck spout and an ear for a handle."""

import numpy as np

from scenes.models.fields import blend, carve, ellipsoid, ramp, surface_of, tube
from ti_betasurf.synth.model import Part, painted

CELADON = (0.2, 0.52, 0.48)
CREAM = (0.82, 0.76, 0.6)
LOBES = 10

# Knots are (x, y, z, radius).
SPOUT = [
    (0.2, 0, -0.11, 0.075),
    (0.33, 0, -0.06, 0.054),
    (0.385, 0, 0.04, 0.039),
    (0.425, 0, 0.125, 0.031),
    (0.49, 0, 0.17, 0.028),
]
HANDLE = [
    (-0.19, 0, 0.08, 0.03),
    (-0.31, 0, 0.155, 0.026),
    (-0.43, 0, 0.13, 0.028),
    (-0.46, 0, 0.01, 0.027),
    (-0.37, 0, -0.1, 0.023),
    (-0.24, 0, -0.14, 0.028),
]


def build() -> list[Part]:
    corners = surface_of(distance, (0.54, 0.34, 0.34), step=0.0075)
    height, radius = corners[..., 2], np.hypot(corners[..., 0], corners[..., 1])
    lid = ramp(height - 0.162, 0.012) * ramp(0.2 - radius, 0.01) * ramp(0.228 - height, 0.012)
    cream = lid + ramp(-0.222 - height, 0.012)
    return [painted(corners, cream * CREAM + (1 - cream) * CELADON)]


def distance(points: np.ndarray) -> np.ndarray:
    x, y, z = np.moveaxis(points, -1, 0)
    radius = np.hypot(x, y)

    def ring(size: float, height: float, thickness: float) -> np.ndarray:
        return np.hypot(radius - size, z - height) - thickness

    grooves = (1 - np.cos(LOBES * np.arctan2(y, x))) ** 2 / 4 * (radius / 0.29) ** 2
    belly = ellipsoid(points, (0, 0, -0.04), (0.295, 0.295, 0.205)) + 0.011 * grooves
    body = blend(0.02, belly, ring(0.15, 0.14, 0.019), ring(0.15, -0.232, 0.02))
    dome = ellipsoid(points, (0, 0, 0.16), (0.135, 0.135, 0.055))
    lid = blend(0.025, dome, ellipsoid(points, (0, 0, 0.252), (0.042, 0.042, 0.034)))
    pot = blend(0.035, blend(0.006, body, lid), tube(points, SPOUT), tube(points, HANDLE))
    bore = tube(points, [(0.455, 0, 0.148, 0.012), (0.52, 0, 0.187, 0.024)])
    return carve(0.01, pot, bore)
