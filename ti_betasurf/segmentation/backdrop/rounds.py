"""Telling the object from a backdrop that is not black, for all views at once.

The backdrop is first what lies open to the images' borders. From then on it is what lies outside
the volume on which the views agree. Each round learns the colours of both anew. A pixel's evidence
for the object is a log of odds: that of its colour, plus a bias from its surroundings.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ti_betasurf.imaging import colour_model
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.views import LEAST_UNCERTAINTY, View
from ti_betasurf.segmentation.backdrop import surroundings
from ti_betasurf.segmentation.backdrop.consensus import find_reach, rough_bounds
from ti_betasurf.segmentation.backdrop.floor import Floor
from ti_betasurf.segmentation.result import FoundMask

SIDE = 224  # of the small copies that the rounds work on
IF_OPEN, IF_SURPRISING, IF_ON_THE_FLOOR = -3.0, 4.0, -12.0
OWN_SHARE = 0.5  # of a view's backdrop colours, against those of all views
# Clipped unevenly, so that a thin part of a new colour outweighs the backdrop around it.
EVIDENCE = (-2.0, 5.0)
IN_A_HOLE, MOST_UNCERTAINTY = 0.15, 0.3


@dataclass(eq=False)
class _Thumbnail:
    """A small copy of a view, and what is believed of its pixels so far."""

    camera: Camera
    codes: np.ndarray
    enclosure: np.ndarray

    def __post_init__(self) -> None:
        self.bins, self.is_open = colour_model.to_bins(self.codes), self.enclosure == 0
        self.shown, self.reach = ~self.is_open, np.ones_like(self.is_open)
        self.bias = IF_OPEN * (1 - self.enclosure)
        self.on_floor = np.zeros_like(self.is_open)

    @property
    def backdrop(self) -> np.ndarray:
        return ~self.shown & (~self.reach | self.is_open | self.on_floor)


def find_on_backdrop(views: Sequence[View]) -> list[FoundMask]:
    white = max(float(np.quantile(view.image[::4, ::4], 0.999)) for view in views) or 1.0
    cameras = [view.camera.at_most(SIDE) for view in views]
    codes = [
        colour_model.to_codes(_resized(v.image, c), white)
        for v, c in zip(views, cameras, strict=True)
    ]
    thumbnails = [*map(_Thumbnail, cameras, codes, surroundings.enclosures(codes))]

    # One view's border may cut the object, so at first no view trusts its own backdrop alone.
    if _round(thumbnails, own_share=0):
        _predict_backdrops(thumbnails)
    _round(thumbnails, OWN_SHARE)
    alike = colour_model.share_alike(
        [one.bins[_core(one.reach & ~one.is_open)] for one in thumbnails]
    )
    triples = zip(views, thumbnails, _evidence(thumbnails, OWN_SHARE), strict=True)
    return [_full_size(view, white, thumbnail, table, alike) for view, thumbnail, table in triples]


def _round(thumbnails: Sequence[_Thumbnail], own_share: float) -> bool:
    """Classify the pixels, and carve. Returns whether the views agree on a volume."""
    for one, table in zip(thumbnails, _evidence(thumbnails, own_share), strict=True):
        one.shown = _shown(table[one.bins] + one.bias)
    reach = find_reach([one.camera for one in thumbnails], [one.shown for one in thumbnails])
    for one, near in zip(thumbnails, reach or (), strict=False):
        one.reach = near
    return reach is not None


def _predict_backdrops(thumbnails: Sequence[_Thumbnail]) -> None:
    """Bias each pixel by how it compares with what would be seen there without the object."""
    filled = [surroundings.filled_in(one.codes, one.backdrop) for one in thumbnails]
    shadowy = [*map(surroundings.may_be_shadow, (one.codes for one in thumbnails), filled)]
    objects = [one.shown & one.reach for one in thumbnails]
    cameras, floors = [one.camera for one in thumbnails], None
    # An object of the floor's own hue would pass for its shadow.
    if 2 * sum((a & b).sum() for a, b in zip(objects, shadowy, strict=True)) < np.sum(
        [*map(np.sum, objects)]
    ):
        free = [_core(~own | dark, 3) for own, dark in zip(objects, shadowy, strict=True)]
        bounds = rough_bounds(cameras, objects)
        floors = Floor(cameras, [one.codes for one in thumbnails], free, bounds).predictions()

    for index, one in enumerate(thumbnails):
        surprise = surroundings.surprise(
            surroundings.errors(one.codes, filled[index]), one.backdrop
        )
        if floors:
            error = surroundings.errors(one.codes, floors[index])
            on_floor = surroundings.surprise(error, one.backdrop)
            surprise = np.where(np.isnan(error), surprise, on_floor)
            one.on_floor = shadowy[index] & (on_floor < 0.5)
        one.bias = one.bias + IF_SURPRISING * surprise * one.enclosure
        one.bias[one.on_floor] = IF_ON_THE_FLOOR
        one.shown &= ~one.on_floor


def _resized(image: np.ndarray, camera: Camera) -> np.ndarray:
    size = camera.width, camera.height
    method = cv2.INTER_AREA if camera.height < len(image) else cv2.INTER_LINEAR
    return cv2.resize(image.astype(np.float32), size, interpolation=method)


def _evidence(thumbnails: Sequence[_Thumbnail], own_share: float) -> Iterable[np.ndarray]:
    """For each view, what each colour says for the object."""
    backdrops = [one.bins[one.backdrop] for one in thumbnails]
    of_object = colour_model.density([one.bins[_core(one.shown & one.reach)] for one in thumbnails])
    common = (1 - own_share) * colour_model.density(backdrops)
    for own in backdrops:
        own_colours = own_share * colour_model.density([own]) if own_share else 0
        yield colour_model.evidence(of_object, common + own_colours)


def _core(pixels: np.ndarray, width: int = 5) -> np.ndarray:
    """Without the rim, whose colours are mixed with the backdrop's."""
    return cv2.erode(pixels.astype(np.uint8), np.ones((width, width), np.uint8)) > 0


def _shown(evidence: np.ndarray) -> np.ndarray:
    return cv2.GaussianBlur(evidence.clip(*EVIDENCE), (0, 0), 1) > 0


def _full_size(
    view: View, white: float, thumbnail: _Thumbnail, table: np.ndarray, alike: np.ndarray
) -> FoundMask:
    def enlarged(plane: np.ndarray) -> np.ndarray:
        return _resized(plane, view.camera)

    bins = colour_model.to_bins(cv2.medianBlur(colour_model.to_codes(view.image, white), 3))
    reach, around = enlarged(thumbnail.reach) > 0, np.ones((3, 3))
    # The thumbnail's edges are wide, so a bias either way is trusted only some way inside them.
    bias = np.maximum(
        cv2.erode(thumbnail.bias, around), np.minimum(cv2.dilate(thumbnail.bias, around), IF_OPEN)
    )
    shown = _shown(table[bins] + enlarged(bias))
    count, labels = cv2.connectedComponents(shown.astype(np.uint8))
    areas = np.bincount(labels[shown], minlength=count)
    within = np.bincount(labels[shown & reach], minlength=count)
    shown &= (within > np.maximum(areas / 4, 0.002 * within.max()))[labels]

    in_a_hole = enlarged(_core(thumbnail.enclosure == 1)) > 0.5
    uncertainty = np.where(reach & ~shown, alike[bins] + IN_A_HOLE * in_a_hole, 0).clip(
        LEAST_UNCERTAINTY, MOST_UNCERTAINTY
    )
    uncertainty[shown & ~reach] = (
        1  # the other views see nothing there, unless this one's pose is off
    )
    return FoundMask("backdrop", shown & reach, uncertainty)
