"""Carrying a correction over from one view's mask to the others.

The changed region is a cone in space. The other views tell where along it the thing lies, and so
roughly where each of them shows it. The segmenter then finds its outline there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter

from ti_betasurf.imaging.resampling import grown
from ti_betasurf.scene.projector import Projector
from ti_betasurf.segmentation.editing.regions import (
    Picture,
    Regions,
    lab_of,
    opened,
    part_at,
    with_change,
)

REACH, VOXEL = 1.1, 0.018  # in the normalised frame
MOST_VIEWS = 0.85  # the share of the views that must agree on a voxel
SOME_VIEWS = 0.3
SMALLEST = 0.03  # of the corrected region's area
LEAST_OVERLAP = 0.3  # IoU between a rough region and the segmenter's
COLOUR_BIN = np.array([12, 8, 8])  # in CIELAB

Guess = tuple[np.ndarray, np.ndarray]  # where a view may show the part, and what may change in it


@dataclass(frozen=True, eq=False)
class Outlined:
    picture: Picture
    mask: np.ndarray
    projector: Projector

    def look_up(self, plane: np.ndarray, points: np.ndarray) -> np.ndarray:
        """NaN for points beyond the picture."""
        return np.append(plane, np.nan)[self.projector.pixels(points, self.mask.shape)]

    def footprint(self, points: np.ndarray) -> np.ndarray:
        covered = np.zeros(self.mask.size + 1, bool)
        covered[self.projector.pixels(points, self.mask.shape)] = True
        camera = self.projector.pinhole
        focal = camera.fx * max(self.mask.shape) / max(camera.width, camera.height)
        radius = int(np.ceil(0.7 * VOXEL * focal / np.linalg.norm(camera.position)))
        return grown(covered[:-1].reshape(self.mask.shape), radius)


def carried(
    corrected: Outlined, before: np.ndarray, others: Sequence[Outlined], regions: Regions
) -> Iterator[tuple[int, np.ndarray]]:
    """The index and the new mask of each of the `others` that changes."""
    change, adds = corrected.mask != before, bool(corrected.mask.sum() > before.sum())
    points = np.mgrid[(slice(-REACH, REACH, VOXEL),) * 3].reshape(3, -1).T
    labels = corrected.look_up(corrected.mask + 2.0 * change, points)
    cone, rest = points[labels >= 2], points[labels == 1]
    found = _added(corrected, change, cone, others) if adds else _removed(cone, rest, others)
    for index, (view, (rough, free)) in enumerate(zip(others, found, strict=True)):
        rough = opened(rough & free, 1)
        if rough.sum() > SMALLEST * change.sum():
            region = _outlined(view.picture, rough, free, regions)
            if region.any():
                yield index, with_change(view.mask, region, adds)


def _added(
    corrected: Outlined, change: np.ndarray, cone: np.ndarray, others: Sequence[Outlined]
) -> list[Guess]:
    """The part lies where the other views show the object, or the part's colours."""
    bins = _colour_bins(corrected)
    own, backdrop = (_histogram(bins[x]) for x in (change, ~corrected.mask))
    alike = [(own > backdrop)[tuple(_colour_bins(view).T)].T for view in others]
    planes = [view.mask | pixels for view, pixels in zip(others, alike, strict=True)]
    part = cone[_agreement(others, planes, cone) >= MOST_VIEWS]
    return [(x.footprint(part) & pixels, ~x.mask) for x, pixels in zip(others, alike, strict=True)]


def _removed(cone: np.ndarray, rest: np.ndarray, others: Sequence[Outlined]) -> list[Guess]:
    """What may lie in the cone, and is not explained by the visual hull that is left."""
    masks = [view.mask for view in others]
    part = cone[_agreement(others, masks, cone) >= SOME_VIEWS]
    hull = rest[_agreement(others, masks, rest) >= MOST_VIEWS]
    return [(view.footprint(part), view.mask & ~view.footprint(hull)) for view in others]


def _agreement(
    views: Sequence[Outlined], planes: Sequence[np.ndarray], points: np.ndarray
) -> np.ndarray:
    """Among the views that frame each point. Few of them prove little."""
    votes = np.array([x.look_up(plane, points) for x, plane in zip(views, planes, strict=True)])
    return np.nansum(votes, axis=0) / np.maximum(np.isfinite(votes).sum(axis=0), len(views) / 2)


def _outlined(
    picture: Picture, rough: np.ndarray, free: np.ndarray, regions: Regions
) -> np.ndarray:
    depth = cv2.distanceTransform(rough.astype(np.uint8), cv2.DIST_L2, 3)
    y, x = map(int, np.unravel_index(depth.argmax(), depth.shape))
    rough = part_at(rough, x, y)
    found = (part_at(region & free, x, y) for region in regions.around(picture, x, y, rough.shape))
    scored = ((np.sum(own & rough) / np.sum(own | rough), own) for own in found)
    overlap, best = max(scored, key=lambda pair: pair[0])
    return best & (overlap >= LEAST_OVERLAP)


def _colour_bins(view: Outlined) -> np.ndarray:
    return (
        (lab_of(view.picture.path, view.mask.shape) + np.array([0, 128, 128])) // COLOUR_BIN
    ).astype(int)


def _histogram(bins: np.ndarray) -> np.ndarray:
    counts = np.zeros(256 // COLOUR_BIN + 1)
    np.add.at(counts, tuple(bins.T), 1 / max(len(bins), 1))
    return gaussian_filter(counts, 0.8)
