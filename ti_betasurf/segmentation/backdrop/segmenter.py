"""Deciding, once for a whole scene, which pixels show the object."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.black import clear_background, on_black
from ti_betasurf.imaging.foreground import border_share, foreground, lit_pixels
from ti_betasurf.multiview.bounds import find_bounds
from ti_betasurf.multiview.masks import chance_of_black
from ti_betasurf.scene.viewpoints import combined, is_one_viewpoint, viewpoint_numbers, viewpoints
from ti_betasurf.scene.views import LEAST_UNCERTAINTY, Mask, Scene, View

# Lit shares of the borders: up to the first the backdrop is black, and from the second it is not.
CLEAN_BORDER, CLOTH = 0.01, 0.4
BLACK = 0.01  # of the highlights: clearing a brighter backdrop would take dark paint with it
SLIGHT = 0.15  # the share of what is lit on which two outlines may differ and be the same
DIM = 0.5  # of the mean lit pixel: a brighter part that reaches the border is the object's


def without_backdrop(scene: Scene, least_floors: Sequence[float] | None = None) -> Scene:
    """The scene with the backdrop taken out of each view that has no mask.

    `least_floors` is the level, for each view, up to which its file format ripples on black.
    Photographs from one viewpoint are judged together, since each shows what the others leave dark.
    """
    groups, wholes = viewpoints(scene.views), combined(scene.views)
    floors = least_floors and [max(least_floors[index] for index in group) for group in groups]
    cut = _cut_out(replace(scene, views=tuple(wholes)), floors, is_one_viewpoint(scene.views))
    views = list(scene.views)
    for group, before, after in zip(groups, wholes, cut.views, strict=True):
        for index in group:
            views[index] = after if len(group) == 1 else _cut_alike(views[index], before, after)
    return replace(cut, views=tuple(views))


def _cut_alike(view: View, before: View, after: View) -> View:
    image = view.image
    if after.image is not before.image:
        image = image * (after.image / np.maximum(before.image, 1e-30))
    elif view.mask is None and after.mask is not None:
        image = on_black(image, after.mask)
    return replace(view, image=image, mask=after.mask, outline=after.outline)


def _cut_out(scene: Scene, least_floors: Sequence[float] | None, is_relief: bool) -> Scene:
    """A relief takes in all that is lit: it may well fill the frame."""
    views = list(scene.views)
    bare = [i for i, view in enumerate(views) if view.mask is None and not view.outline]
    if not bare:
        return scene
    cleared, floors = [], []
    for index in bare:
        image, floor = clear_background(
            views[index].image, least_floors[index] if least_floors else 0
        )
        cleared.append(replace(views[index], image=image))
        floors.append(floor)

    notes = []
    found = [] if is_relief else _found_unless_black([views[index] for index in bare], cleared)
    if found:
        notes.append(f"background: not black, so the outlines of {len(bare)} views were found")
    elif any(floors):
        count = np.count_nonzero(floors)
        notes.append(f"background: noise up to {max(floors):.2g} set to black in {count} views")
    for index, view in zip(bare, found or cleared, strict=True):
        views[index] = view
    return replace(scene, views=tuple(views), notes=(*scene.notes, *notes))


def _found_unless_black(views: Sequence[View], cleared: Sequence[View]) -> list[View]:
    if np.mean([border_share(lit_pixels(view.image)) for view in views]) <= CLEAN_BORDER:
        return []
    from ti_betasurf.segmentation.backdrop.rounds import with_backdrop_found  # slow to import

    found = with_backdrop_found(views)
    shares = np.array([border_share(lit_pixels(view.image)) for view in cleared])
    is_surrounded = np.median(shares) > CLOTH or _shows_backdrop(cleared, shares > CLOTH)
    return found if is_surrounded or not all(map(_is_on_black, views, cleared, found)) else []


def _shows_backdrop(views: Sequence[View], is_lit_around: np.ndarray) -> bool:
    """Whether a view that is lit around is no close-up: the others put the object within it."""
    if not is_lit_around.any():
        return False
    try:
        subject = find_bounds([*compress(views, ~is_lit_around)])
    except BetasurfError:
        return False
    for view in compress(views, is_lit_around):
        rays = view.camera.pixel_directions()[lit_pixels(view.image)]
        misses = np.linalg.norm(np.cross(subject.centre - view.camera.position, rays), axis=1)
        if np.mean(misses > subject.radius * np.linalg.norm(rays, axis=1)) > SLIGHT:
            return True
    return False


def _is_on_black(view: View, cleared: View, found: View) -> bool:
    """Whether clearing the noise leaves the object alone, which the image's border may cut."""
    lit, shown = lit_pixels(cleared.image), mask_of(found).coverage > 0
    if not lit.all() and np.median(view.image[~lit]) > BLACK * view.image.max():
        return False
    disputed = lit & ~shown
    if disputed.sum() <= SLIGHT * lit.sum():
        return True
    return bool(view.image[disputed].mean() > DIM * view.image[lit].mean())


def mask_of(view: View) -> Mask:
    """The outline that a view carries, or that its mask or its black backdrop gives.

    Ignored pixels have no coverage and a doubt of 1.
    """
    outline = _outline(view)
    if view.ignored is None:
        return outline
    ignored = view.ignored_pixels
    return Mask(outline.coverage * ~ignored, np.maximum(outline.doubt, ignored), outline.source)


def _outline(view: View) -> Mask:
    if view.outline:
        return view.outline
    if view.mask is not None:
        return Mask(view.mask, np.full(view.mask.shape, LEAST_UNCERTAINTY, np.float32), "mask")
    # A pixel on the outline is partly covered, by a share that only its colour tells.
    shown = foreground(view)
    padded = np.pad(shown, 1, mode="edge")
    across = padded[:, :-2] & padded[:, 1:-1] & padded[:, 2:]
    solid = across[:-2] & across[1:-1] & across[2:]
    doubt = np.where(shown, np.where(solid, LEAST_UNCERTAINTY, 1), chance_of_black(view))
    return Mask(shown.astype(np.float32), doubt.astype(np.float32), "black")


def shared_masks(views: Sequence[View]) -> list[Mask]:
    """For each view, the outline that all the photographs from its viewpoint show together."""
    outlines = [*map(mask_of, combined(views))]
    return [outlines[number] for number in viewpoint_numbers([view.camera for view in views])]


def outlined(view: View, outline: Mask | None = None) -> View:
    return replace(view, outline=outline or mask_of(view))
