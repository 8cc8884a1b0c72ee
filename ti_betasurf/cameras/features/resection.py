"""Posing further photographs by the features that they share with those which are posed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations

import cv2
import numpy as np
import pycolmap

from ti_betasurf.cameras.features.detection import Features, detect, in_pixels
from ti_betasurf.cameras.features.mapping import to_world_of
from ti_betasurf.cameras.features.matching import match
from ti_betasurf.cameras.posed import PosedCamera
from ti_betasurf.photographs.previews import Preview

PARTNERS = 4  # the nearest in the order of taking
WORST_ERROR = 0.002  # of a photograph's longer side
FEWEST_INLIERS = 25


def resected(
    previews: Sequence[Preview], posed: Mapping[int, PosedCamera], wanted: Sequence[int]
) -> dict[int, PosedCamera]:
    """Those of the `wanted` that can be. Each takes the lens of a photograph held the same way."""

    @cache
    def features(index: int) -> Features:
        return detect(previews[index].codes)

    def pixels(index: int) -> np.ndarray:
        return in_pixels(features(index).points, previews[index].codes)

    found: dict[int, PosedCamera] = {}
    for index in wanted:
        known = {**posed, **found}
        nearest = sorted(known, key=lambda other: abs(other - index))
        lens = next(
            (known[k] for k in nearest if previews[k].sensor == previews[index].sensor), None
        )
        if not lens or len(features(index).points) < FEWEST_INLIERS:
            continue
        sightings = {k: np.full((len(pixels(index)), 2), np.nan) for k in nearest[:PARTNERS]}
        for other, places in sightings.items():
            own, theirs = match(features(index), features(other)).T
            places[own] = known[other].undistorted(pixels(other)[theirs])
        points = _triangulated(sightings, known)
        is_known = np.isfinite(points[:, 0])
        if camera := _posed(lens, lens.undistorted(pixels(index))[is_known], points[is_known]):
            found[index] = camera
    return found


def _triangulated(
    sightings: Mapping[int, np.ndarray], posed: Mapping[int, PosedCamera]
) -> np.ndarray:
    """Each feature's point, by any two photographs that agree on it. NaN if none do."""
    points = np.full((len(next(iter(sightings.values()))), 3), np.nan)
    for pair in combinations(sightings, 2):
        both = np.flatnonzero(np.isfinite(sum(sightings[k][:, 0] for k in pair)))
        if not len(both):
            continue
        (first, second), (here, there) = zip(
            *((posed[k].camera, sightings[k][both]) for k in pair), strict=True
        )
        rows = cv2.triangulatePoints(first.projection(), second.projection(), here.T, there.T)
        found = (rows[:3] / rows[3]).T
        x, y, depth = first.project(found)
        misses = np.hypot(x - here[:, 0], y - here[:, 1]) / max(first.width, first.height)
        is_sound = (depth > 0) & (misses < WORST_ERROR / 2)
        points[both[is_sound]] = found[is_sound]
    return points


def _posed(lens: PosedCamera, pixels: np.ndarray, points: np.ndarray) -> PosedCamera | None:
    own, options = lens.camera, pycolmap.AbsolutePoseEstimationOptions()
    worst = WORST_ERROR * max(own.width, own.height)
    options.ransac.mergedict({"max_error": worst, "random_seed": 0})
    pinhole = pycolmap.Camera(
        model="PINHOLE", width=own.width, height=own.height, params=[own.fx, own.fy, own.cx, own.cy]
    )
    found = pycolmap.estimate_and_refine_absolute_pose(pixels, points, pinhole, options)
    if not found or found["num_inliers"] < FEWEST_INLIERS:
        return None
    camera = replace(own, to_world=to_world_of(found["cam_from_world"]))
    inliers = found["inlier_mask"]
    misses = np.column_stack(camera.project(points[inliers])[:2]) - pixels[inliers]
    return PosedCamera(camera, lens.distortion, float(np.sqrt(np.sum(misses**2, axis=1).mean())))
