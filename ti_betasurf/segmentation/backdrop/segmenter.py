"""Deciding, once for a whole scene, whether its backdrop is black, and finding its masks."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.black import above_noise
from ti_betasurf.imaging.foreground import border_share, lit_pixels
from ti_betasurf.io.scenes.capture import Capture
from ti_betasurf.io.scenes.mask_files import require_masks_for
from ti_betasurf.multiview.bounds import find_bounds
from ti_betasurf.multiview.masks import mask_of
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.scene.viewpoints import combined, is_one_viewpoint, viewpoint_numbers, viewpoints
from ti_betasurf.scene.views import View
from ti_betasurf.segmentation.conventions import with_exif_settled, with_mask_type
from ti_betasurf.segmentation.cropping import find_windows
from ti_betasurf.segmentation.result import FoundMask, Segmentation, masked
from ti_betasurf.threads import each

# Lit shares of the borders: up to the first the backdrop is black, and from the second it is not.
CLEAN_BORDER, CLOTH = 0.01, 0.4
BLACK_CODE = 0.04  # in sRGB, for pictures that are not yet decoded
BLACK = 0.01  # of the highlights: clearing a brighter backdrop would take a dark albedo with it
SLIGHT = 0.15  # the share of what is lit on which two outlines may differ and be the same
DIM = 0.5  # of the mean lit pixel: a brighter part that reaches the border is the object's


def against_backdrop(cameras: CameraSolution, loader: ImageLoader) -> Segmentation:
    def found_in(capture: Capture) -> tuple[list[FoundMask], tuple[str, ...]]:
        ripples = [item.ripple for item in loader.decoded(capture)]
        masks, notes = find_masks(loader.views(capture), ripples)
        pairs = zip(capture.records, masks, strict=True)
        require_masks_for(
            [x for x, own in pairs if own.source == "backdrop" and not x.mask], capture
        )
        return masks, notes

    capture = with_mask_type(cameras.capture, loader)
    capture = with_exif_settled(capture, loader, lambda x: masked(loader.views(x), found_in(x)[0]))
    masks, notes = found_in(capture)
    if loader.crop and any(item.is_whole_but_smaller for item in loader.decoded(capture)):
        frames = [item.frame for item in loader.decoded(capture)]
        if windows := find_windows(masked(loader.views(capture), masks), frames):
            pairs = zip(capture.records, windows, strict=True)
            capture = replace(capture, records=tuple(replace(x, window=own) for x, own in pairs))
            masks, notes = found_in(capture)
    return Segmentation(replace(cameras, capture=capture), tuple(masks), notes)


def find_masks(
    views: Sequence[View], ripples: Sequence[float] | None = None
) -> tuple[list[FoundMask], tuple[str, ...]]:
    """Each view's mask, and a note on how they were found.

    `ripples` is the level, for each view, up to which its file format makes noise on black.
    Photographs from one viewpoint are judged together, since each shows what the others leave dark.
    """
    groups, wholes = viewpoints(views), combined(views)
    bare = [number for number, view in enumerate(wholes) if view.mask is None]
    least = [max(ripples[index] for index in groups[k]) if ripples else 0 for k in bare]
    lit = each(above_noise, (wholes[number].image for number in bare), least)
    masks, floors = [FoundMask("black", shown) for shown, _ in lit], [floor for _, floor in lit]

    notes = []
    # A relief takes in all that is lit: it may well fill the frame.
    if not is_one_viewpoint(views) and (found := _unless_black([wholes[k] for k in bare], masks)):
        masks = found
        notes.append(f"background: not black, so the outlines of {len(bare)} views were found")
    elif count := np.count_nonzero(floors):
        notes.append(f"background: noise up to {max(floors):.2g} set to black in {count} views")
    by_viewpoint = dict(zip(bare, masks, strict=True))
    numbers = viewpoint_numbers([view.camera for view in views])
    return [by_viewpoint.get(number, FoundMask("given")) for number in numbers], tuple(notes)


def _unless_black(views: Sequence[View], on_black: Sequence[FoundMask]) -> list[FoundMask]:
    if not views or np.mean([border_share(lit_pixels(x.image)) for x in views]) <= CLEAN_BORDER:
        return []
    from ti_betasurf.segmentation.backdrop.rounds import find_on_backdrop  # slow to import

    found, cleared = find_on_backdrop(views), [*map(FoundMask.applied_to, on_black, views)]
    shares = np.array([border_share(lit_pixels(view.image)) for view in cleared])
    is_surrounded = np.median(shares) > CLOTH or _shows_backdrop(cleared, shares > CLOTH)
    return found if is_surrounded or not all(map(_is_on_black, views, cleared, found)) else []


def _shows_backdrop(views: Sequence[View], is_lit_around: np.ndarray) -> bool:
    """Whether a view that is lit around is no close-up: the others put the object within it."""
    if not is_lit_around.any():
        return False
    try:
        bounds = find_bounds([*compress(views, ~is_lit_around)])
    except BetasurfError:
        return False
    for view in compress(views, is_lit_around):
        rays = view.camera.pixel_directions()[lit_pixels(view.image)]
        misses = np.linalg.norm(np.cross(bounds.centre - view.camera.position, rays), axis=1)
        if np.mean(misses > bounds.radius * np.linalg.norm(rays, axis=1)) > SLIGHT:
            return True
    return False


def _is_on_black(view: View, cleared: View, found: FoundMask) -> bool:
    """Whether clearing the noise leaves the object alone, which the image's border may cut."""
    lit, shown = lit_pixels(cleared.image), mask_of(found.applied_to(view)).coverage > 0
    if not lit.all() and np.median(view.image[~lit]) > BLACK * view.image.max():
        return False
    disputed = lit & ~shown
    if disputed.sum() <= SLIGHT * lit.sum():
        return True
    return bool(view.image[disputed].mean() > DIM * view.image[lit].mean())
