"""A plane sweep of one view against its neighbours, which scores their fine texture by NCC.

Broad glare and a room's uneven light change the shading from view to view, and a fit would bend the
surface to explain that. Fine texture stays as it is, so it says where the surface must be. Sharp
highlights are not removed, and can give false matches.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from ti_betasurf.imaging.foreground import window_around
from ti_betasurf.imaging.resampling import blurred, grown, peak_between, transferred
from ti_betasurf.multiview.masks import mask_of
from ti_betasurf.scene.camera import OPENCV
from ti_betasurf.scene.views import View

PIXELS = 190  # along the object's longest side, which is the unit of length here
OFFSETS = 0.006 * np.arange(-3, 50, dtype=np.float32)  # behind the hull
PLANES_APART = 0.009
SMALLEST_GAP = 0.02  # of the object's pixels, for a part with no match to be swept again
NEIGHBOURS, LEAST_ANGLE = 4, np.radians(8)
OTHER_PASS = 0.2  # off the cosine to a view that was lit from elsewhere
BROAD, PATCH = 2.5, 5  # pixels: the blur that leaves only shading, and one wider than a window
NOISE, TEXTURED = 0.01, 0.02  # of the object's brightness
WHITE_TAKEN = 0.85
LEAST_MATCH = 0.35  # as a correlation
LEAST_PEAK = 0.1  # above other depths, at which an edge that runs toward a neighbour matches too


class Texture:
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

    def remoteness(self, other: "Texture") -> float:
        return OTHER_PASS * (other.pass_index != self.pass_index) - other.direction @ self.direction

    def front_of(self, points: np.ndarray) -> np.ndarray:
        x, y, depth = self.camera.project(points)
        framed = (x >= 0) & (y >= 0) & (x < self.camera.width) & (y < self.camera.height)
        nearest: np.ndarray = np.full(self.shown.shape, 1e9, np.float32)
        pixels = y[framed].astype(int), x[framed].astype(int)
        np.minimum.at(nearest, pixels, depth[framed].astype(np.float32))
        nearest = cv2.erode(nearest, np.ones((3, 3)))
        hit = (nearest < 1e9).astype(np.float32)
        return blurred(nearest * hit, 3) / (blurred(hit, 3) + 1e-9)


class Sweep:
    """One view against its neighbours."""

    def __init__(self, own: Texture, textures: Sequence[Texture], hull: np.ndarray) -> None:
        others = [one for one in textures if one.direction @ own.direction < np.cos(LEAST_ANGLE)]
        self._own, self._others = own, sorted(others, key=own.remoteness)[:NEIGHBOURS]
        self._front, self._back = own.front_of(hull), own.camera.project(hull)[2].max()
        self._wanted = own.shown & (self._front > 0) & (len(others) >= 2)

    def along_the_hull(self) -> np.ndarray:
        """Copies of the hull's front are tried, ever deeper, so that windows follow its slant."""
        return self._matched(self._wanted, self._front, OFFSETS)

    def in_gaps(self, found: np.ndarray, agreed: np.ndarray) -> np.ndarray:
        """A hollow's walls lie across the hull and far behind. Planes that face the view find them.

        Only broad parts are tried that have texture, and yet no depth that the views `agreed` on.
        """
        is_textured = cv2.blur(self._own.fine**2, (7, 7)) > TEXTURED**2
        gaps = broad_parts(self._wanted & is_textured & (agreed == 0))
        if gaps.sum() <= SMALLEST_GAP * self._own.shown.sum():
            return found
        planes = np.arange(self._front[gaps].min(), self._back, PLANES_APART, dtype=np.float32)
        deep = self._matched(gaps, np.zeros_like(found), planes)
        return np.where(broad_parts(deep > self._front), deep, found)

    def _matched(self, wanted: np.ndarray, front: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The depth of the `wanted` pixels, if one of the `offsets` behind the `front` is clear."""
        depth, window = np.zeros_like(front), window_around(wanted, 4)
        if not wanted.any() or min(len(offsets), *depth[window].shape) < 3:
            return depth
        scores = self._scores(window, front[window], offsets)
        peak = scores.argmax(axis=0).clip(1, len(offsets) - 2)
        around = np.add.outer([-3, -1, 0, 1, 3], peak).clip(0, len(offsets) - 1)
        far_before, before, at, after, far_after = np.take_along_axis(scores, around, 0)
        is_clear = (at > LEAST_MATCH) & (at - (far_before + far_after) / 2 > LEAST_PEAK)
        between = peak_between(before, at, after)
        best = np.where(is_clear, offsets[peak] + between * (offsets[1] - offsets[0]), np.nan)
        best = cv2.resize(best, depth[window].shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
        depth[window] = np.nan_to_num(front[window] + best) * wanted[window]
        return depth

    def _scores(
        self, window: tuple[slice, slice], front: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        """The neighbours' mean correlation at each offset, on half the rows and columns."""
        camera, fine = self._own.camera, np.ascontiguousarray(self._own.fine[window])
        rays, eye = camera.pixel_directions()[window], np.append(camera.position, 1)
        projections = np.array([other.camera.projection(OPENCV) for other in self._others])
        ways = np.tensordot(projections[..., :3], rays, (2, 2)).astype(np.float32)
        epipoles = (projections @ eye).astype(np.float32)[..., None, None]
        own = _window_mean(fine**2) + NOISE**2

        def score(offset: np.float32) -> np.ndarray:
            nearness, pairs = 1 / np.maximum(front + offset, 1e-3), []
            for other, way, epipole in zip(self._others, ways, epipoles, strict=True):
                x, y, depth = way + nearness * epipole
                scale = 1 / np.maximum(depth, 1e-6)
                seen = cv2.remap(other.fine, x * scale, y * scale, cv2.INTER_LINEAR)
                spread = np.sqrt(own * (_window_mean(seen * seen) + NOISE**2))
                pairs.append(_window_mean(fine * seen) / spread)
            # The worst neighbour is left out, since the point may be hidden from it.
            return cv2.blur(sum(pairs) - np.minimum.reduce(pairs), (3, 3)) / (len(pairs) - 1)

        return np.array([*map(score, offsets)])


def broad_parts(pixels: np.ndarray) -> np.ndarray:
    """Without the bands along lone edges, which match at many depths."""
    return pixels & grown(blurred(pixels.astype(np.float32), PATCH) > 0.9, 3 * PATCH)


def _window_mean(plane: np.ndarray) -> np.ndarray:
    """Over 6 × 6 pixels, at every second one."""
    return cv2.blur(cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), (3, 3))
