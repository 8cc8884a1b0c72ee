"""How far a render is from a photograph."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ti_betasurf.fitting.targets import CERTAIN_BELOW, Target
from ti_betasurf.rendering.backend import CHANNELS
from ti_betasurf.scene.viewpoints import viewpoints

RAYS = 3000
DIM = 0.4  # of the usual light: a view that shows only lit rims is judged as if it held this much


@dataclass(frozen=True)
class Residual:
    colour: float  # the mean error on the object, over its mean brightness
    outline: float  # the area on the wrong side of a sure outline, over the object's


def typical(residuals: Sequence[Residual]) -> Residual:
    return Residual(*np.median([(one.colour, one.outline) for one in residuals], axis=0).tolist())


def residuals_of(targets: Sequence[Target]) -> list[Residual]:
    """Photographs from one viewpoint are judged together, each by how much light it holds."""
    residuals, groups = (
        [*map(residual_of, targets)],
        viewpoints([target.view for target in targets]),
    )
    light = np.array([target.view.image.sum() for target in targets], float) + 1e-30
    least = DIM * np.median([light[shared].sum() for shared in groups])
    for shared in groups:
        own = [(residuals[index].colour, residuals[index].outline) for index in shared]
        together = Residual(*(light[shared] @ own / max(light[shared].sum(), least)).tolist())
        for index in shared:
            residuals[index] = together
    return residuals


def residual_of(target: Target) -> Residual:
    """For the surfels that the target's backend holds."""
    pixels, view = target.pixel_grid(RAYS), target.view
    target.backend.trace(target.rays(pixels, with_bounces=True), target.lights, keep_tape=False)
    image = target.backend.image()
    rendered = np.moveaxis(image[CHANNELS["colour"]], 0, 2) / target.exposure
    photograph, shown = pixels.of(view.image), pixels.of(target.mask.coverage) >= 0.5
    clipped = (photograph >= view.white_level) & (rendered > photograph)
    error = np.where(clipped, 0, np.abs(rendered - photograph))[shown]
    sure = (pixels.of(target.mask.uncertainty) <= CERTAIN_BELOW) & ~pixels.of(target.ignored)
    wrong = sure & (shown != (image[CHANNELS["coverage"]][0] >= 0.5))
    if not shown.any():
        return Residual(0.0, 0.0)
    return Residual(
        float(error.sum() / (photograph[shown].sum() + 1e-30)), wrong.sum() / shown.sum()
    )
