"""Scaling each photograph together with its lights, which changes no albedo."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.scene.lights import Light, scaled
from ti_betasurf.scene.views import View

WHITE = 0.95  # the quantile of the object's brightness that becomes 1
SAMPLES = 20_000  # from each photograph, at most


def evenly_exposed(views: Sequence[View]) -> tuple[list[View], np.ndarray]:
    """The views under new lights, and the (views, 3) factors that their images lack for those.

    The object's bright parts come out near 1. Lights that differ by exposure become equal.
    """
    models: dict[bytes, tuple[Light, ...]] = {}
    lights, scales = [], []
    for view in views:
        places = numbers_of([scaled(light, 0) for light in view.lights]).tobytes()
        model = models.setdefault(places, view.lights)
        scale = _scale_to(model, view.lights)
        lights.append(view.lights if scale is None else model)
        scales.append(np.ones(3) if scale is None else scale)
    brightness = np.concatenate([*map(_brightness, views, scales)])
    white = float(np.quantile(brightness[brightness > 0], WHITE))
    dimmed = (tuple(scaled(light, 1 / white) for light in own) for own in lights)
    views = [replace(view, lights=own) for view, own in zip(views, dimmed, strict=True)]
    return views, np.array(scales) / white


def numbers_of(lights: Sequence[Light]) -> np.ndarray:
    return np.hstack([value for light in lights for value in vars(light).values()])


def _scale_to(model: Sequence[Light], lights: Sequence[Light]) -> np.ndarray | None:
    """The exposure that makes `lights` the model's, if any does. Then they share shadow rays."""
    theirs, ours = (sum(light.intensity for light in each) for each in (model, lights))
    if not np.all(np.minimum(theirs, ours) > 0):
        return None
    scale = np.divide(theirs, ours)
    exposed = numbers_of([scaled(light, scale) for light in lights])
    return scale if np.allclose(numbers_of(model), exposed, atol=0) else None


def _brightness(view: View, scale: np.ndarray) -> np.ndarray:
    pixels = np.argwhere(foreground(view))
    y, x = pixels[:: 1 + len(pixels) // SAMPLES].T
    return (view.image[y, x] * scale).max(axis=1)
