"""What each surfel shows in the photographs, for the decisions that are made now and then."""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from ti_betasurf.fit.targets import Target
from ti_betasurf.render.backend import CHANNELS, Backend
from ti_betasurf.scene.surfels import ROWS

SURVEY_RAYS = 6000


def survey(
    backend: Backend,
    targets: Sequence[Target],
    measure: Callable[[np.ndarray, np.ndarray], np.ndarray],
    rays: int = SURVEY_RAYS,
) -> torch.Tensor:
    """For each surfel, the mean over views of Σ w · measure(rendered, photographed) over the object.

    `measure` maps two (3, height, width) images to a third. The adjoint does the summing, since the
    albedo image's derivative by a surfel's albedo is its weight w.
    """
    totals = []
    for target in targets:
        lattice = target.lattice(rays)
        shot = target.shot(lattice, seed=0)
        shot["bounces"] = 0
        backend.trace(shot, target.lights)
        image = backend.image()
        photographed = target.exposure * lattice.of(target.view.image).transpose(2, 0, 1)
        d_image = np.zeros_like(image)
        d_image[CHANNELS["albedo_sum"]] = measure(image[CHANNELS["colour"]], photographed)
        backend.set_image_gradient(d_image)
        share = lattice.columns.step * lattice.rows.step / target.object_pixels
        totals.append(share * backend.adjoint(seed=0)[ROWS["albedo"]])
    return torch.from_numpy(np.mean(totals, axis=0, dtype=np.float32))
