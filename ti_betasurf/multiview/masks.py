"""The mask of a view that has been segmented, whatever it came from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.scene.lights import beam_at, lamps_among
from ti_betasurf.scene.viewpoints import combined, viewpoint_numbers
from ti_betasurf.scene.views import LEAST_UNCERTAINTY, Mask, View

CHANCE_OF_SHADOW = 0.15  # that something blocks a light which a point faces
UNKNOWN_LAMPS = 0.15  # so that two views must agree before they carve


def mask_of(view: View) -> Mask:
    """A view's coverage and uncertainty: as found, as given, or by its black backdrop.

    Ignored pixels have no coverage and an uncertainty of 1.
    """
    mask = _mask(view)
    if view.ignored is None:
        return mask
    ignored = view.ignored_pixels
    return Mask(mask.coverage * ~ignored, np.maximum(mask.uncertainty, ignored), mask.source)


def _mask(view: View) -> Mask:
    if view.outline:
        return view.outline
    if view.mask is not None:
        return Mask(view.mask, np.full(view.mask.shape, LEAST_UNCERTAINTY, np.float32), "mask")
    # A pixel on the outline is partly covered, by a share that only its colour tells.
    shown = foreground(view)
    padded = np.pad(shown, 1, mode="edge")
    across = padded[:, :-2] & padded[:, 1:-1] & padded[:, 2:]
    solid = across[:-2] & across[1:-1] & across[2:]
    uncertainty = np.where(shown, np.where(solid, LEAST_UNCERTAINTY, 1), chance_of_black(view))
    return Mask(shown.astype(np.float32), uncertainty.astype(np.float32), "black")


def shared_masks(views: Sequence[View]) -> list[Mask]:
    """For each view, the mask that all the photographs from its viewpoint show together."""
    masks = [*map(mask_of, combined(views))]
    return [masks[number] for number in viewpoint_numbers([view.camera for view in views])]


def with_shared_masks(views: Sequence[View]) -> list[View]:
    return [replace(x, outline=mask) for x, mask in zip(views, shared_masks(views), strict=True)]


def chance_of_black(view: View) -> float:
    """How likely a point of the object, taken for a ball at the origin, looks like background."""
    if not view.lights:
        return UNKNOWN_LAMPS
    if not lamps_among(view.lights):
        return LEAST_UNCERTAINTY
    x, y = np.mgrid[-1:1:24j, -1:1:24j].reshape(2, -1)
    x, y = x[x**2 + y**2 < 1], y[x**2 + y**2 < 1]
    normals = np.stack([x, y, np.sqrt(1 - x**2 - y**2)], axis=1) @ view.camera.to_world[:3, :3].T
    beams = np.array([beam_at(lamp, np.zeros(3)) for lamp in lamps_among(view.lights)])
    lights_faced = (normals @ beams.T > 0).sum(axis=1)
    return max(float(np.mean(CHANCE_OF_SHADOW**lights_faced)), LEAST_UNCERTAINTY)
