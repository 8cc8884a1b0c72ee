"""Objects on which nothing is tuned. Score them last, and never choose a setting by them."""

import numpy as np

from scenes.models.fields import blend, ramp, surface_of, tube
from scenes.models.solids import as_parts, box, paint, prism, rod, union
from ti_betasurf.synth.model import Part, painted


def snail() -> list[Part]:
    """A ribbed, banded shell on a plain body with two thin feelers."""
    turns = np.linspace(0, 2.4, 30)
    size, angle = 0.45**turns, 2 * np.pi * turns - 2.2
    x, z = 0.17 * size * np.cos(angle), 0.17 * size * np.sin(angle)
    coil = np.column_stack([x - 0.03, 0.17 * (1 - size), z + 0.1, 0.135 * size]).tolist()
    foot = [(-0.47, 0, -0.19, 0.02), (-0.15, 0, -0.14, 0.07), (0.2, 0, -0.13, 0.08)]

    def around(points: np.ndarray) -> np.ndarray:
        return np.arctan2(points[..., 2] - 0.1, points[..., 0] + 0.03)

    def shell(points: np.ndarray) -> np.ndarray:
        return tube(points, coil) + 0.003 * np.sin(26 * around(points))

    def body(points: np.ndarray) -> np.ndarray:
        feelers = ([(0.36, y, 0.03, 0.016), (0.45, 4 * y, 0.2, 0.011)] for y in (-0.025, 0.025))
        trunk = tube(points, [*foot, (0.35, 0, 0, 0.06)])
        return blend(0.02, trunk, *(tube(points, one) for one in feelers))

    corners = surface_of(lambda x: blend(0.01, shell(x), body(x)), (0.53, 0.26, 0.36), step=0.006)
    band, soft = ramp(np.sin(5 * around(corners)), 0.3), ramp(shell(corners) - body(corners), 0.005)
    coat = band * (0.2, 0.09, 0.04) + (1 - band) * (0.7, 0.5, 0.25)
    return [painted(corners, soft * (0.5, 0.48, 0.4) + (1 - soft) * coat)]


def cottage() -> list[Part]:
    """Flat, painted walls with sunken windows, under a roof that shades them."""
    walls = prism([(-3, 0), (3, 0), (3, 3.6), (0, 6), (-3, 3.6)], (-4, 4))
    recesses = [box((x, 1.5 * x), (y, y + 1.3), (1.3, 2.7)) for x in (-2.6, 2.6) for y in (-3, 1.7)]
    recesses += [box((2.5, 4), (-0.7, 0.7), (0.7, 3)), rod((0, 3.6, 4), (0, 5, 4), 0.7, 40)]
    roof = prism(
        [(-3.5, 3.1), (0, 5.9), (3.5, 3.1), (3.5, 3.5), (0, 6.3), (-3.5, 3.5)], (-4.4, 4.4)
    )
    steps = [box((2, 3.4 + 0.4 * k), (-1, 1), (-0.5, 0.7 - 0.23 * k)) for k in range(3)]
    stone = [box((-4, 5), (-5, 5), (-0.6, 0)), box((-2, -1), (1.5, 2.7), (4, 6.8)), *steps]
    pieces = [
        paint(walls - union(recesses), (0.75, 0.7, 0.55)),
        paint(roof, (0.45, 0.12, 0.08)),
        paint(union(stone), (0.3, 0.32, 0.33)),
    ]
    return as_parts(union(pieces))
