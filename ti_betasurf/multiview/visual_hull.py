"""A visual hull that survives shadows.

Without a mask, a black pixel is either background or unlit object. So a view's black pixels only
vote against the voxels behind them, and count for less the more of the object that view would find
unlit. A voxel survives a few votes, or as many as the best voxel on some foreground ray has: every
pixel that shows the object must be left something to show.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import is_cut_off
from ti_betasurf.multiview.bounds import find_bounds
from ti_betasurf.multiview.relief import find_relief
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.viewpoints import combined, is_one_viewpoint
from ti_betasurf.scene.views import View
from ti_betasurf.segmentation.backdrop.segmenter import mask_of

# A view's vote is minus the log of the chance that the object is there all the same.
TOLERATED_VOTES = 2.0
HOPELESS_VOTES = 9.0
SEEN_THROUGH = 2  # soundings
COARSE_VOXEL, FINE_VOXEL = 0.018, 0.009


@dataclass(frozen=True, eq=False)
class Hull:
    inside: np.ndarray  # bool, indexed by x, y, z
    low: np.ndarray  # the centre of voxel (0, 0, 0)
    voxel: float

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        indices = np.argwhere(self.inside)
        low, high = indices.min(axis=0) - 0.5, indices.max(axis=0) + 0.5
        return self.low + self.voxel * low, self.low + self.voxel * high

    def sunk(self, views: Sequence[View]) -> "Hull":
        """Without what lies in front of the depths that stereo found."""
        if not any(view.sounding for view in views):
            return self
        cells = np.argwhere(self.inside)
        points, votes = self.low + self.voxel * cells, np.zeros(len(cells), int)
        for view in views:
            if view.sounding:
                x, y, depth = view.camera.project(points)
                found = np.pad(view.sounding.depth, 1)
                rows, columns = (y + 1).clip(0, len(found) - 1), (x + 1).clip(0, found.shape[1] - 1)
                votes += depth < found[rows.astype(int), columns.astype(int)] - self.voxel / 2
        inside = self.inside.copy()
        inside[tuple(cells[votes >= SEEN_THROUGH].T)] = False
        return replace(self, inside=inside) if inside.any() else self

    def surface(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and outward normals, about one for each voxel face's worth of area."""
        field = ndimage.gaussian_filter(self.inside.astype(np.float32), 1.2, truncate=3)
        cells = np.argwhere(self.inside & ~ndimage.binary_erosion(self.inside))
        limit = np.array(field.shape) - 1
        steps = np.eye(3, dtype=int)[:, None]
        behind, ahead = np.maximum(cells - steps, 0), np.minimum(cells + steps, limit)
        normals = field[tuple(behind.T)] - field[tuple(ahead.T)]
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        normals = np.where(lengths > 1e-4, normals / np.maximum(lengths, 1e-4), [0, 0, 1])
        return self.low + self.voxel * cells, normals


def carve(views: Sequence[View], low: np.ndarray, high: np.ndarray, voxel: float) -> Hull:
    """The hull within a box, for views of an object near the origin."""
    views = combined(views)
    shape = tuple(np.ceil((high - low) / voxel).astype(int) + 1)
    points = (
        np.indices(shape, np.float32).reshape(3, -1) * np.float32(voxel)
        + low.astype(np.float32)[:, None]
    )
    cells, votes = np.arange(points.shape[1]), np.zeros(points.shape[1], np.float32)
    silhouettes = [_HullView(view, voxel) for view in views]
    framed = np.zeros_like(votes)
    for silhouette in sorted(silhouettes, key=lambda each: -each.votes.max()):
        pixel = silhouette.pixel_of(points)
        votes += silhouette.votes[pixel]
        framed += silhouette.is_framed[pixel]
        alive = np.flatnonzero(votes < HOPELESS_VOTES)
        if len(alive) < len(votes):
            points, cells = points.take(alive, axis=1), cells[alive]
            votes, framed = votes[alive], framed[alive]
    votes[framed < max(2, len(views) / 2)] = np.inf

    kept = votes < TOLERATED_VOTES
    for silhouette in silhouettes:
        pixel = silhouette.pixel_of(points)
        fewest = np.full(len(silhouette.votes), HOPELESS_VOTES, np.float32)
        np.minimum.at(fewest, pixel, votes)
        kept |= silhouette.is_deep_inside[pixel] & (votes == fewest[pixel])
    if not kept.any():
        raise BetasurfError(
            "The views' outlines have no volume in common, so there is no object to fit. Run "
            "`betasurf check` on the scene, and correct its poses or masks."
        )
    inside = np.zeros(shape, bool)
    inside.flat[cells[kept]] = True
    return Hull(inside, low, voxel)


class _HullView:
    """A view's foreground, with pixels the size of a voxel. Pixel 0 stands for all outside it."""

    def __init__(self, view: View, voxel: float) -> None:
        camera, outline = view.camera, mask_of(view)
        step = max(1, int(voxel * camera.fx / np.linalg.norm(camera.position)))
        shown = outline.coverage >= 0.5
        coarse = _block_maxima(shown, step)
        self.height, self.width = coarse.shape
        votes = np.where(coarse, 0, -np.log(_block_maxima(outline.doubt * ~shown, step) + coarse))
        self.votes = np.append(votes.max() * (shown.any() and not is_cut_off(view)), votes)
        self.is_framed = np.append(False, _block_maxima(~view.ignored_pixels, step))
        self.votes[~self.is_framed] = self.votes[0]  # ignored pixels are as if beyond the frame
        self.is_deep_inside = np.append(False, ndimage.binary_erosion(coarse, iterations=2))
        intrinsics = np.array(
            [[camera.fx, 0, -camera.cx], [0, -camera.fy, -camera.cy], [0, 0, -step]]
        )
        self.projection = (intrinsics @ np.linalg.inv(camera.to_world)[:3]).astype(np.float32)

    def pixel_of(self, points: np.ndarray) -> np.ndarray:
        x, y, depth = self.projection[:, :3] @ points + self.projection[:, 3:]
        framed = (x >= 0) & (y >= 0) & (x < self.width * depth) & (y < self.height * depth)
        depth[~framed] = np.inf
        column = np.minimum((x / depth).astype(np.int32), self.width - 1)
        row = np.minimum((y / depth).astype(np.int32), self.height - 1)
        return row * self.width + column + framed


def _block_maxima(plane: np.ndarray, step: int) -> np.ndarray:
    padded = np.pad(plane, [(0, -size % step) for size in plane.shape], mode="edge")
    rows = np.maximum.reduce([padded[k::step] for k in range(step)])
    return np.maximum.reduce([rows[:, k::step] for k in range(step)])


def find_frame(
    views: Sequence[View], on_ground: bool = False, distance: float | None = None
) -> tuple[Frame, np.ndarray]:
    """The normalised frame, from a coarse hull, and half the sides of the object's box in it."""
    if is_one_viewpoint(views):
        return find_relief(views, distance).frame()
    subject = find_bounds(views)
    rough = Frame(subject.centre, 2 * subject.radius)
    corner = np.full(3, 0.5)
    low, high = carve([rough.view(view) for view in views], -corner, corner, COARSE_VOXEL).bounds()
    if on_ground:  # from above, the outlines leave a cone below it
        low[2] = np.clip(rough.points(np.zeros(3))[2], low[2], high[2] - COARSE_VOXEL)
    side = float((high - low).max())
    frame = Frame(rough.inverse().points((low + high) / 2), rough.size * side)
    return frame, (high - low) / (2 * side)


def carve_box(views: Sequence[View], half_box: np.ndarray) -> Hull:
    """The fine hull, for views and a box in the normalised frame."""
    corner = half_box + 3 * FINE_VOXEL
    return carve(views, -corner, corner, FINE_VOXEL)
