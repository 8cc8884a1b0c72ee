"""Depth maps by a plane sweep, which scores the photographs' fine texture by NCC.

Broad glare and a room's uneven light change the shading from view to view, and a fit would bend the
surface to explain that. Fine texture stays as it is, so it says where the surface must be. Sharp
highlights are not removed, and can give false matches.
"""

from collections.abc import Sequence
from contextlib import suppress

import cv2
import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.imaging.resampling import at_pixels, blurred, grown, transferred
from ti_betasurf.multiview.masks import mask_of
from ti_betasurf.multiview.visual_hull import carve_box, find_frame
from ti_betasurf.scene.camera import OPENCV, Camera
from ti_betasurf.scene.plan import DepthPlan
from ti_betasurf.scene.views import DepthPrior, Scene, View
from ti_betasurf.threads import each, release_memory

PIXELS = 190  # along the object's longest side, which is the unit of length here
OFFSETS = 0.006 * np.arange(-3, 50, dtype=np.float32)  # behind the hull
NEIGHBOURS, LEAST_ANGLE = 4, np.radians(8)
OTHER_PASS = 0.2  # off the cosine to a view that was lit from elsewhere
WINDOW, BROAD = (7, 7), 2.5  # pixels
NOISE = 0.01  # of the object's brightness
WHITE_TAKEN = 0.85
LEAST_MATCH = 0.35  # as a correlation
LEAST_PEAK = 0.1  # above other depths, at which an edge that runs toward a neighbour matches too
CONSISTENT_VIEWS, TOLERANCE = 2, 0.01  # other views must find the same point, to within this
ENOUGH_DEPTH = 0.25  # of the object's pixels, to show that the poses are exact
INTERPOLATED = 0.3  # the confidence in a depth that was not measured


def estimate_depth_maps(scene: Scene, plan: DepthPlan) -> tuple[DepthPrior, ...]:
    """For each view. There are none if the plan says so, or if the poses prove too rough."""
    if plan == "none":
        return ()
    frame, half_box = find_frame(scene.views, scene.on_ground)
    views = [frame.view(view) for view in scene.views]
    hull = carve_box(views, half_box).surface()[0]
    textures = each(_Texture, views)
    filled = measured = _consistent(textures, each(lambda x: x.swept(textures, hull), textures))
    if plan == "interpolated":
        filled = _consistent(textures, each(_Texture.interpolated, textures, measured))
    release_memory()
    priors = tuple(
        _prior(view.camera, frame.size * a, frame.size * b)
        for view, a, b in zip(scene.views, measured, filled, strict=True)
    )
    return priors if scene.on_ground or share_with_depth(scene, priors) > ENOUGH_DEPTH else ()


def share_with_depth(scene: Scene, depths: Sequence[DepthPrior]) -> float:
    found = sum(int(np.count_nonzero(prior.confidence)) for prior in depths)
    return found and found / sum(int(foreground(view).sum()) for view in scene.views)


def _prior(camera: Camera, measured: np.ndarray, filled: np.ndarray) -> DepthPrior:
    confidence = np.where(measured, 1, INTERPOLATED * (filled > 0))
    planes = np.dstack([np.where(measured, measured, filled), confidence]).astype(np.float32)
    size = camera.width, camera.height
    return DepthPrior(*cv2.split(cv2.resize(planes, size, interpolation=cv2.INTER_NEAREST_EXACT)))


class _Texture:
    """A view without its broad shading. In its depth maps, 0 is unknown."""

    def __init__(self, view: View) -> None:
        own, distance = view.camera, np.linalg.norm(view.camera.position)
        self.camera = own.at_most(round(max(own.width, own.height) * PIXELS * distance / own.fx))
        self.direction, self.pass_index = own.position / distance, view.pass_index
        self.shown = transferred(mask_of(view).coverage, own, self.camera) > 0.5
        light = transferred(view.image, own, self.camera).clip(0)
        # A highlight adds white, and matches below the surface. On grey, it hardly shows.
        grey = np.sqrt(light.mean(axis=2) - WHITE_TAKEN * light.min(axis=2))
        is_clipped = light.max(axis=2) >= 0.98 * view.white_level
        inner = (~grown(~self.shown | is_clipped, 1)).astype(np.float32)
        broad = blurred(grey * inner, BROAD) / (blurred(inner, BROAD) + 1e-6)
        self.fine = inner * (grey - broad) * self.shown.sum() / (grey[self.shown].sum() + 1e-9)
        self.fine = self.fine.astype(np.float32)

    def swept(self, textures: Sequence["_Texture"], hull: np.ndarray) -> np.ndarray:
        """Copies of the hull's front are tried, ever deeper, so that windows follow its slant."""
        others = [one for one in textures if one.direction @ self.direction < np.cos(LEAST_ANGLE)]
        others = sorted(others, key=self._remoteness)[:NEIGHBOURS]
        front = self._front_of(hull)
        if len(others) < 2:
            return np.zeros_like(front)
        # The worst neighbour is left out, since the point may be hidden from it.
        pairs = np.array([self._correlations(other, front) for other in others])
        scores = (pairs.sum(axis=0) - pairs.min(axis=0)) / (len(pairs) - 1)
        scores = np.array([cv2.blur(plane, (5, 5)) for plane in scores])
        peak = scores.argmax(axis=0).clip(1, len(OFFSETS) - 2)
        around = np.add.outer([-3, -1, 0, 1, 3], peak).clip(0, len(OFFSETS) - 1)
        far_before, before, at, after, far_after = np.take_along_axis(scores, around, 0)
        is_clear = (at > LEAST_MATCH) & (at - (far_before + far_after) / 2 > LEAST_PEAK)
        between = ((before - after) / np.minimum(2 * (before + after - 2 * at), -1e-6)).clip(-1, 1)
        depth = front + OFFSETS[peak] + between * (OFFSETS[1] - OFFSETS[0])
        return depth * (self.shown & (front > 0) & is_clear)

    def interpolated(self, depth: np.ndarray) -> np.ndarray:
        """With planes across the gaps."""
        gaps = self.shown & (depth == 0)
        rim, filled = (depth > 0) & grown(depth == 0, 1), depth.copy()
        if gaps.any() and rim.sum() > 3:
            with suppress(QhullError):
                nearness = LinearNDInterpolator(np.argwhere(rim), 1 / depth[rim], np.inf)
                filled[gaps] = 1 / nearness(np.argwhere(gaps))
        return filled

    def _remoteness(self, other: "_Texture") -> float:
        return OTHER_PASS * (other.pass_index != self.pass_index) - other.direction @ self.direction

    def _front_of(self, points: np.ndarray) -> np.ndarray:
        x, y, depth = self.camera.project(points)
        framed = (x >= 0) & (y >= 0) & (x < self.camera.width) & (y < self.camera.height)
        nearest: np.ndarray = np.full(self.shown.shape, 1e9, np.float32)
        pixels = y[framed].astype(int), x[framed].astype(int)
        np.minimum.at(nearest, pixels, depth[framed].astype(np.float32))
        nearest = cv2.erode(nearest, np.ones((3, 3)))
        hit = (nearest < 1e9).astype(np.float32)
        return blurred(nearest * hit, 3) / (blurred(hit, 3) + 1e-9)

    def _correlations(self, other: "_Texture", front: np.ndarray) -> np.ndarray:
        projection = other.camera.projection(OPENCV).astype(np.float32)
        rays = self.camera.pixel_directions().astype(np.float32)
        ways = np.ascontiguousarray(np.moveaxis(rays @ projection[:, :3].T, 2, 0))
        starts = (
            ways * front
            + (projection @ [*self.camera.position, 1]).astype(np.float32)[:, None, None]
        )
        own, scores = cv2.blur(self.fine**2, WINDOW) + NOISE**2, []
        for offset in OFFSETS:
            x, y, depth = starts + offset * ways
            depth = np.maximum(depth, 1e-6)
            seen = cv2.remap(other.fine, x / depth, y / depth, cv2.INTER_LINEAR)
            spread = np.sqrt(own * (cv2.blur(seen * seen, WINDOW) + NOISE**2))
            scores.append(cv2.blur(self.fine * seen, WINDOW) / spread)
        return np.array(scores)


def _consistent(textures: Sequence[_Texture], depths: Sequence[np.ndarray]) -> list[np.ndarray]:
    def kept(own: _Texture, depth: np.ndarray) -> np.ndarray:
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
