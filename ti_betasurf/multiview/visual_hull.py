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
from ti_betasurf.imaging.resampling import at_pixels
from ti_betasurf.multiview.bounds import find_bounds
from ti_betasurf.multiview.carving import VoteMap, best_on_their_rays, carve, voxel_centres
from ti_betasurf.multiview.masks import mask_of
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.viewpoints import combined
from ti_betasurf.scene.views import DepthPrior, View
from ti_betasurf.threads import each

# A view's vote is minus the log of the chance that the object is there all the same.
TOLERATED_VOTES = 2.0
HOPELESS_VOTES = 9.0
SEEN_THROUGH = 2  # depth maps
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

    def carved_by(self, views: Sequence[View], depths: Sequence[DepthPrior]) -> "Hull":
        """Without what lies in front of the depths that stereo found, if it found any."""
        if not depths:
            return self
        cells = np.argwhere(self.inside)
        points, votes = self.low + self.voxel * cells, np.zeros(len(cells), int)
        for view, prior in zip(views, depths, strict=True):
            x, y, depth = view.camera.project(points)
            votes += depth < at_pixels(np.pad(prior.depth, 1), x + 1, y + 1) - self.voxel / 2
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


def _hull_within(views: Sequence[View], corner: np.ndarray, voxel: float) -> Hull:
    """For views of an object near the origin, and a box from −`corner` to `corner`."""
    views, shape = combined(views), tuple(np.ceil(2 * corner / voxel).astype(int) + 1)
    points = voxel_centres(-corner, voxel, shape)
    maps, interiors = zip(*each(lambda view: _votes_of(view, voxel), views), strict=True)
    cells, votes, framed = carve(points, sorted(maps, key=lambda x: -x.votes.max()), HOPELESS_VOTES)
    votes[framed < max(2, len(views) / 2)] = np.inf

    kept, points = votes < TOLERATED_VOTES, points.take(cells, axis=1)
    for view, is_interior in zip(maps, interiors, strict=True):
        kept |= best_on_their_rays(view, is_interior, points, votes, HOPELESS_VOTES)
    if not kept.any():
        raise BetasurfError(
            "The views' outlines have no volume in common, so there is no object to fit. Run "
            "`betasurf check` on the scene, and correct its poses or masks."
        )
    inside = np.zeros(shape, bool)
    inside.flat[cells[kept]] = True
    return Hull(inside, -corner, voxel)


def _votes_of(view: View, voxel: float) -> tuple[VoteMap, np.ndarray]:
    """In blocks of pixels the size of a voxel, with those that lie well inside the mask."""
    camera, mask = view.camera, mask_of(view)
    step = max(1, int(voxel * camera.fx / np.linalg.norm(camera.position)))
    shown = mask.coverage >= 0.5
    coarse = _block_maxima(shown, step)
    votes = np.where(coarse, 0, -np.log(_block_maxima(mask.uncertainty * ~shown, step) + coarse))
    beyond = votes.max() * (shown.any() and not is_cut_off(view))
    interior = np.append(False, ndimage.binary_erosion(coarse, iterations=2))
    return VoteMap(camera, votes, beyond, step, _block_maxima(~view.ignored_pixels, step)), interior


def _block_maxima(plane: np.ndarray, step: int) -> np.ndarray:
    padded = np.pad(plane, [(0, -size % step) for size in plane.shape], mode="edge")
    rows = np.maximum.reduce([padded[k::step] for k in range(step)])
    return np.maximum.reduce([rows[:, k::step] for k in range(step)])


def find_frame(views: Sequence[View], on_ground: bool = False) -> tuple[Frame, np.ndarray]:
    """The normalised frame, from a coarse hull, and half the sides of the object's box in it."""
    bounds = find_bounds(views)
    rough = Frame(bounds.centre, 2 * bounds.radius)
    low, high = _hull_within([*map(rough.view, views)], np.full(3, 0.5), COARSE_VOXEL).bounds()
    if on_ground:  # from above, the outlines leave a cone below it
        low[2] = np.clip(rough.points(np.zeros(3))[2], low[2], high[2] - COARSE_VOXEL)
    side = float((high - low).max())
    frame = Frame(rough.inverse().points((low + high) / 2), rough.size * side)
    return frame, (high - low) / (2 * side)


def carve_box(views: Sequence[View], half_box: np.ndarray) -> Hull:
    """The fine hull, for views and a box in the normalised frame."""
    return _hull_within(views, half_box + 3 * FINE_VOXEL, FINE_VOXEL)
