"""What each surfel shows in the photographs, for the decisions that are made now and then."""

from collections.abc import Callable, Sequence

import numpy as np

from ti_betasurf.fitting.targets import Target
from ti_betasurf.rendering.backend import CHANNELS
from ti_betasurf.scene.parameters import ROWS


def splat(
    targets: Sequence[Target], measure: Callable[[np.ndarray, np.ndarray], np.ndarray], rays: float
) -> np.ndarray:
    """For each surfel, Σ w · measure(rendered, photographed) over the pixels of all views.

    `measure` maps two (3, height, width) images to a third. The adjoint does the summing, since the
    albedo image's derivative by a surfel's albedo is its weight w.
    """
    total: np.ndarray | float = 0.0
    for target in targets:
        backend, pixels = target.backend, target.pixel_grid(rays)
        backend.trace(target.rays(pixels), target.lights)
        image = backend.image()
        photographed = target.exposure * pixels.of(target.view.image).transpose(2, 0, 1)
        d_image = np.zeros_like(image)
        d_image[CHANNELS["albedo_sum"]] = measure(image[CHANNELS["colour"]], photographed)
        backend.set_image_gradient(d_image * ~pixels.of(target.ignored))
        backend.adjoint(seed=None)
        total = total + pixels.area / target.object_pixels * backend.gradient()[ROWS["albedo"]]
    return np.array(total, np.float32)
