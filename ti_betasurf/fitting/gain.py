"""Albedo and light intensity show only as a product. This decides how to split it."""

from collections.abc import Sequence

import numpy as np

from ti_betasurf.fitting.splatting import splat
from ti_betasurf.fitting.targets import Target

RAYS = 2000
USUAL_ALBEDO = 0.8  # of an object's brighter parts, if nothing else is known
# Beyond these the stated intensities cannot be right. The hull gives only a rough estimate.
PLAUSIBLE_AT_START, PLAUSIBLE_AT_END = (0.01, 2.0), (0.04, 1.3)


def apparent_albedo(targets: Sequence[Target]) -> np.ndarray:
    """(3, N) albedos for the white surfels that the backend holds.

    Each takes its own hue but the lightness of the whole object, since its own is more likely to
    come from a wrong normal or a missed shadow.
    """
    shown = splat(targets, lambda _, photographed: photographed, RAYS)
    shading = splat(targets, lambda rendered, photo: rendered * photo.any(axis=0), RAYS)
    overall = (shown.sum(axis=1, keepdims=True) + 1e-30) / (
        shading.sum(axis=1, keepdims=True) + 1e-9 * shading.sum() + 1e-30
    )
    prior = 0.02 * shading.mean() + 1e-30
    hue = (shown + prior * overall) / (shading + prior)
    return hue / hue.mean(axis=0) * overall.mean()


def find_gain(albedo: np.ndarray, intensity_known: bool, plausible: tuple[float, float]) -> float:
    """The factor by which the lights must be brighter than stated: 1 if they can be believed."""
    bright = float(np.quantile(albedo.max(axis=0), 0.75))
    believed = intensity_known and plausible[0] <= bright <= plausible[1]
    return 1.0 if believed or bright <= 0 else bright / USUAL_ALBEDO
