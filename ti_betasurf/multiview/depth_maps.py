"""The depth stage: what the views' plane sweeps agree on."""

from collections.abc import Sequence
from contextlib import suppress

import cv2
import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.imaging.resampling import at_pixels, grown
from ti_betasurf.multiview.plane_sweep import Sweep, Texture, broad_parts
from ti_betasurf.multiview.visual_hull import carve_box, find_frame
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.plan import DepthPlan
from ti_betasurf.scene.views import DepthPrior, Scene, View
from ti_betasurf.threads import each, release_memory

CONSISTENT_VIEWS, TOLERANCE = 2, 0.01  # other views must find the same point, in object sizes
ENOUGH_DEPTH = 0.25  # of the object's pixels, to show that the poses are exact
INTERPOLATED = 0.3  # the confidence in a depth that was not measured
POINTS_A_VIEW, MOST_POINTS = 12_000, 100_000


def estimate_depth_maps(scene: Scene, plan: DepthPlan) -> tuple[DepthPrior, ...]:
    """For each view. There are none if the plan says so, or if the poses prove too rough."""
    if plan == "none":
        return ()
    frame, half_box = find_frame(scene.views, scene.on_ground)
    views = [frame.view(view) for view in scene.views]
    hull = carve_box(views, half_box).surface()[0]
    textures = each(Texture, views)
    sweeps = each(lambda own: Sweep(own, textures, hull), textures)
    found = each(Sweep.along_the_hull, sweeps)
    found = each(Sweep.in_gaps, sweeps, found, _consistent(textures, found))
    filled = measured = _consistent(textures, found)
    if plan == "interpolated":
        filled = _consistent(textures, each(_interpolated, textures, measured))
    release_memory()
    priors = tuple(
        _prior(view.camera, frame.size * a, frame.size * b)
        for view, a, b in zip(scene.views, measured, filled, strict=True)
    )
    return priors if scene.on_ground or share_with_depth(scene, priors) > ENOUGH_DEPTH else ()


def share_with_depth(scene: Scene, depths: Sequence[DepthPrior]) -> float:
    found = sum(int(np.count_nonzero(prior.confidence)) for prior in depths)
    return found and found / sum(int(foreground(view).sum()) for view in scene.views)


def share_measured(view: View, prior: DepthPrior) -> float:
    return np.count_nonzero(prior.confidence == 1) / max(int(foreground(view).sum()), 1)


def measured_points(scene: Scene, depths: Sequence[DepthPrior]) -> np.ndarray:
    """(n, 3): what stereo has found on broad, textured parts, where it seldom errs."""

    def points(view: View, prior: DepthPrior) -> np.ndarray:
        stride = 1 + int(np.sqrt(foreground(view).sum() / POINTS_A_VIEW))
        y, x = stride * np.array(np.nonzero(broad_parts(prior.confidence[::stride, ::stride] == 1)))
        ways = view.camera.directions(x + 0.5, y + 0.5)
        return view.camera.position + ways * prior.depth[y, x, None]

    found = np.vstack([np.zeros((0, 3)), *map(points, scene.views, depths)])
    return found[:: 1 + len(found) // MOST_POINTS]


def _prior(camera: Camera, measured: np.ndarray, filled: np.ndarray) -> DepthPrior:
    confidence = np.where(measured, 1, INTERPOLATED * (filled > 0))
    planes = np.dstack([np.where(measured, measured, filled), confidence]).astype(np.float32)
    size = camera.width, camera.height
    return DepthPrior(*cv2.split(cv2.resize(planes, size, interpolation=cv2.INTER_NEAREST_EXACT)))


def _interpolated(texture: Texture, depth: np.ndarray) -> np.ndarray:
    """With planes across the gaps."""
    gaps = texture.shown & (depth == 0)
    rim, filled = (depth > 0) & grown(depth == 0, 1), depth.copy()
    if gaps.any() and rim.sum() > 3:
        with suppress(QhullError):
            nearness = LinearNDInterpolator(np.argwhere(rim), 1 / depth[rim], np.inf)
            filled[gaps] = 1 / nearness(np.argwhere(gaps))
    return filled


def _consistent(textures: Sequence[Texture], depths: Sequence[np.ndarray]) -> list[np.ndarray]:
    def kept(own: Texture, depth: np.ndarray) -> np.ndarray:
        known, camera = depth > 0, own.camera
        points = camera.position + camera.pixel_directions()[known] * depth[known, None]
        agreeing = np.zeros(depth.shape, int)
        for other, theirs in zip(textures, depths, strict=True):
            if other is not own:
                x, y, wanted = other.camera.project(points)
                found = at_pixels(theirs, x, y)
                agreeing[known] += np.abs(found - wanted) < TOLERANCE
        return depth * (agreeing >= CONSISTENT_VIEWS)

    return each(kept, textures, depths)
