"""Photographs that are blurred by shake or a missed focus."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np
from scipy.ndimage import gaussian_gradient_magnitude

from ti_betasurf.imaging.foreground import foreground, window_around
from ti_betasurf.scene.views import View
from ti_betasurf.threads import each

SIDE = 250  # pixels across the object, at which it is measured
FINE, COARSE = 1.0, 3.0  # pixels
BLURRED = 0.008  # of the object's size
FEWEST_PIXELS = 100  # across the object: a smaller one is as blurred as this by its pixels alone


def blur_of(image: np.ndarray, shown: np.ndarray) -> float:
    """The σ of the sharper edges in and around the object, as a share of its size.

    An edge that is blurred by σ has a slope of 1 / √(σ² + s²) at the scale s, so two scales tell σ.
    """
    grey = np.sqrt(image[window_around(shown)].mean(axis=2).clip(0))
    if (size := max(shown.any(axis=0).sum(), shown.any(axis=1).sum())) < FEWEST_PIXELS:
        return 0.0
    zoom = min(1.0, SIDE / size)
    grey = cv2.resize(grey, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    fine, coarse = (gaussian_gradient_magnitude(grey, scale) for scale in (FINE, COARSE))
    strong = coarse >= np.quantile(coarse, 0.98)
    ratio = max(float(np.quantile(fine[strong] / (coarse[strong] + 1e-9), 0.9)) ** 2, 1.01)
    return float(np.sqrt(max(COARSE**2 - ratio * FINE**2, 0) / (ratio - 1)) / (zoom * size))


def blur_warnings(wholes: Sequence[View], views: Sequence[View]) -> Iterator[str]:
    """`wholes` are the `views` before their backdrops were cut away."""
    blurs = each(lambda whole, view: blur_of(whole.image, foreground(view)), wholes, views)
    names = [view.name for view, blur in zip(views, blurs, strict=True) if blur > BLURRED]
    if len(names) > len(views) / 2:
        yield (
            "Most of the photographs are blurred, so edges and fine relief are lost. Add light, "
            "hold the camera still, and focus on the object."
        )
    elif names:
        yield f"Blurred: {', '.join(names)}. Take these again, or remove them."
