"""Bringing passes, and models that no features connect, into one frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ti_betasurf.cameras.features.detection import Features, detect, in_pixels
from ti_betasurf.cameras.features.matching import likeness, match
from ti_betasurf.cameras.features.model import SparseModel
from ti_betasurf.imaging.resampling import at_pixels
from ti_betasurf.multiview.registration import Rays, register
from ti_betasurf.multiview.silhouettes import Silhouette, tangent_error
from ti_betasurf.segmentation.outline import Outline
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.threads import each

FEWEST_OUTLINES = 3
LEAST_TOLERANCE, TOLERANCE = 0.008, 2.0  # of the object's size, and times a pass's own error
DISPLACED = 0.03  # of the cameras' distance
MATCHED_PAIRS, FEWEST_INLIERS = 30, 14


@dataclass(frozen=True, eq=False)
class Pass:
    """Photographs between which the object lay still. Those of an `origin` were posed together.

    `is_displaced` says that joining had to move it from there, so the object had been moved.
    """

    model: SparseModel
    outlines: dict[int, Outline]
    origin: int
    is_displaced: bool = False

    def moved(self, similarity: np.ndarray) -> "Pass":
        model = self.model.moved(similarity)
        poses = {index: one.camera.to_world for index, one in model.cameras.items()}
        outlines = {index: one.posed(poses[index]) for index, one in self.outlines.items()}
        return replace(self, model=model, outlines=outlines)


def joined(
    passes: Sequence[Pass], pictures: Mapping[int, Picture]
) -> tuple[list[Pass], list[Pass]]:
    """Those that fit the largest, in the order of taking and the first's frame, and the others."""
    if not passes:
        return [], []
    largest, *others = sorted(passes, key=lambda one: -len(one.outlines))
    together, apart, moves = [largest], [], {min(largest.outlines): np.eye(4)}
    for own in others:
        fixed = {index: x for one in together for index, x in one.outlines.items()}
        guess = np.eye(4) if own.origin == largest.origin else None
        if (similarity := _similarity(fixed, own.outlines, pictures, guess)) is None:
            apart.append(own)
        else:
            moved = own.moved(similarity)
            shift = np.linalg.norm(moved.model.positions - own.model.positions, axis=1).max()
            is_displaced = guess is not None and shift > DISPLACED * own.model.distance
            together.append(replace(moved, is_displaced=is_displaced))
            moves[min(own.outlines)] = similarity
    back = np.linalg.inv(moves[min(moves)])
    return [x.moved(back) for x in sorted(together, key=lambda one: min(one.outlines))], apart


def _similarity(
    fixed: Mapping[int, Outline],
    moving: Mapping[int, Outline],
    pictures: Mapping[int, Picture],
    guess: np.ndarray | None,
) -> np.ndarray | None:
    first, second = (
        [Silhouette.of(x.camera, x.shown) for x in own.values() if not x.is_cut_off]
        for own in (fixed, moving)
    )
    if min(len(first), len(second)) < FEWEST_OUTLINES:
        return None
    found = register(first, second, _matched_rays(fixed, moving, pictures), guess)
    tolerance = max(LEAST_TOLERANCE, TOLERANCE * tangent_error(first))
    return found.similarity if found.error < tolerance else None


def _matched_rays(
    fixed: Mapping[int, Outline], moving: Mapping[int, Outline], pictures: Mapping[int, Picture]
) -> tuple[Rays, Rays]:
    """Of features on the object alone, which choose among poses that its outlines allow."""
    outlines = [*fixed.values(), *moving.values()]
    features = each(_features_on, outlines, (pictures[index] for index in (*fixed, *moving)))
    across = likeness(features)[: len(fixed), len(fixed) :]
    best = np.unravel_index(np.argsort(-across, axis=None)[:MATCHED_PAIRS], across.shape)
    sides: tuple[list[np.ndarray], ...] = [np.empty((0, 6))], [np.empty((0, 6))]
    for pair in zip(best[0], best[1] + len(fixed), strict=True):
        matches = match(*(features[k] for k in pair))
        here, there = (features[k].points[own] for k, own in zip(pair, matches.T, strict=True))
        if len(matches) < FEWEST_INLIERS:
            continue
        inliers = cv2.findFundamentalMat(here, there, cv2.USAC_ACCURATE, 3.0)[1]
        if inliers is not None and inliers.sum() >= FEWEST_INLIERS:
            for side, k, points in zip(sides, pair, (here, there), strict=True):
                side.append(_rays(outlines[k], points[inliers.ravel() > 0]))
    first, second = (Rays(*np.hsplit(np.vstack(side), 2)) for side in sides)
    return first, second


def _features_on(outline: Outline, picture: Picture) -> Features:
    found = detect(np.rint(255 * picture.codes_for(outline.camera)).astype(np.uint8))
    is_on = at_pixels(outline.shown, *in_pixels(found.points, outline.shown).T)
    return Features(*(own[is_on] for own in vars(found).values()))


def _rays(outline: Outline, points: np.ndarray) -> np.ndarray:
    """(n, 6): origins and unit directions."""
    directions = outline.camera.directions(*in_pixels(points, outline.shown).T)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.hstack([np.broadcast_to(outline.camera.position, directions.shape), directions])
