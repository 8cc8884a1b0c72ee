"""The result of the masks stage, and how its masks are applied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.imaging.black import on_black
from ti_betasurf.imaging.foreground import lit_pixels
from ti_betasurf.photographs.ignored import blacked_out
from ti_betasurf.scene.viewpoints import combined, viewpoints
from ti_betasurf.scene.views import LEAST_UNCERTAINTY, Mask, View
from ti_betasurf.threads import each

FAINT = 1e-6  # of an image's brightest value: an unlit pixel that the user says is the object's


@dataclass(frozen=True, eq=False)
class FoundMask:
    """The object's pixels in a view, and what they were told from.

    A view that was given a mask, or is on clean black, needs no `shown`. On black the
    `uncertainty` depends on the lights, so the fit works it out.
    """

    source: Literal["given", "black", "backdrop", "sheet", "prompted"]
    shown: np.ndarray | None = None
    uncertainty: np.ndarray | None = None

    def applied_to(self, view: View) -> View:
        """The view on black, wherever the backdrop is certain."""
        if self.shown is None:
            return view
        if self.uncertainty is None:
            return replace(view, image=view.image * self.shown[..., None])
        from ti_betasurf.imaging.matting import cut_out  # slow to import

        (image, coverage, rim), uncertainty = (
            cut_out(view.image, self.shown),
            self.uncertainty.copy(),
        )
        unsure = (uncertainty > LEAST_UNCERTAINTY) & (coverage == 0)
        image[unsure], uncertainty[rim] = view.image[unsure], 1
        mask = None if self.source == "backdrop" else coverage  # the others are as good as given
        return replace(
            view, image=image, mask=mask, outline=Mask(coverage, uncertainty, "backdrop")
        )

    def overruled(self, view: View) -> View:
        """For a view that was decoded with the user's correction of this mask.

        On black, a mask lacks what lay in shadow, so its black must go on meaning only "unlit".
        """
        if self.source != "black" or view.mask is None:
            return view
        shown, image = view.mask >= 0.5, view.image.copy()
        image[~lit_pixels(image)] = FAINT * image.max()
        return replace(view, image=image * shown[..., None], mask=None)


@dataclass(frozen=True, eq=False)
class Segmentation:
    """One mask for each record of `cameras`, which may now be cropped, or fewer.

    `box` is the lowest and the highest corner of the object, and `error` the outlines' epipolar
    tangency error, if those were found on the way.
    """

    cameras: CameraSolution
    masks: tuple[FoundMask, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    box: np.ndarray | None = None
    error: float = 0.0
    is_fallback: bool = False  # for want of the segmenter, so worth doing again


def masked(views: Sequence[View], masks: Sequence[FoundMask]) -> list[View]:
    """Photographs from one viewpoint share a mask, which was found in their mean."""
    groups, wholes, views = viewpoints(views), combined(views), list(views)
    cut = each(lambda group, whole: masks[group[0]].applied_to(whole), groups, wholes)
    for group, before, after in zip(groups, wholes, cut, strict=True):
        for index in group:
            views[index] = after if len(group) == 1 else _cut_alike(views[index], before, after)
    return [*map(blacked_out, views)]


def _cut_alike(view: View, before: View, after: View) -> View:
    image = view.image
    if after.image is not before.image:
        image = image * (after.image / np.maximum(before.image, 1e-30))
    elif view.mask is None and after.mask is not None:
        image = on_black(image, after.mask)
    return replace(view, image=image, mask=after.mask, outline=after.outline)
