"""The visual hull that several outlines agree on, though some may lack a part or have too much.

A voxel that no outline rules out is in it. So is one that a few do, if others need it: each ray
through an outline must meet something, and is given its voxel with the fewest votes against it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ti_betasurf.imaging.resampling import widened
from ti_betasurf.multiview.bounds import robust_nearest_point
from ti_betasurf.multiview.carving import (
    PixelLookup,
    VoteMap,
    best_on_their_rays,
    carve,
    footprint,
    voxel_centres,
)
from ti_betasurf.multiview.visual_hull import Hull
from ti_betasurf.scene.camera import Camera
from ti_betasurf.segmentation.outline import Outline
from ti_betasurf.threads import each

COARSE, FINE = 56, 110  # voxels along the longest side
MOST_WRONG = 0.35  # of the outlines
VOTES_PER_NEED = 2.0
LEAST_FRAMED = 0.3  # of the photographs must have a voxel in view


@dataclass(frozen=True, eq=False)
class Consensus:
    """The centres of its voxels, (3, n)."""

    points: np.ndarray
    voxel: float

    @property
    def box(self) -> np.ndarray:
        return np.array([self.points.min(axis=1), self.points.max(axis=1)], float)

    def shown_in(self, camera: Camera, margin: float = 0.0) -> np.ndarray:
        """`margin` is in voxels."""
        return footprint(camera, self.points, (0.8 + margin) * self.pixels_in(camera))

    def surface(self) -> tuple[np.ndarray, np.ndarray]:
        """As `Hull.surface`."""
        low = self.box[0] - 3 * self.voxel
        cells = np.rint((self.points.T - low) / self.voxel).astype(int)
        inside = np.zeros(cells.max(axis=0) + 4, bool)
        inside[tuple(cells.T)] = True
        return Hull(inside, low, self.voxel).surface()

    def pixels_in(self, camera: Camera) -> float:
        """The side of a voxel."""
        return _pixels(camera, self.points[:, len(self.points.T) // 2], self.voxel)

    def highest_ground(self, up: np.ndarray, outlines: Iterable[Outline]) -> float:
        """Cut off any higher, the hull would no longer fill the outlines."""
        heights, lowest = up @ self.points, []
        for outline in outlines:
            own = outline.camera
            camera = own.at_most(round(max(own.width, own.height) / self.pixels_in(own)))
            tops = np.full(1 + camera.width * camera.height, -np.inf)
            np.maximum.at(tops, PixelLookup(camera)(self.points), heights)
            tops = tops[1:][outline.shown_in(camera).ravel()]
            if len(tops := tops[np.isfinite(tops)]):
                lowest.append(np.quantile(tops, 0.002))
        return float(np.quantile(lowest, 0.25)) if lowest else float(heights.min())

    def sunk_ground(self, z: float, outlines: Iterable[Outline]) -> float:
        """A sheet's markers lie around the object, whose weight presses their middle lower."""
        return min(z, self.highest_ground(np.array([0, 0, 1]), outlines) + self.voxel / 2)


def find_consensus(outlines: Sequence[Outline]) -> Consensus | None:
    """None if the outlines have nothing in common."""
    outlines = [one for one in outlines if one.shown.any()]
    if len(outlines) < 2:
        return None
    centre, radius = sphere_around(outlines)
    rough = _within(outlines, centre + np.outer([-1, 1], np.full(3, 1.5 * radius)), COARSE)
    return rough and _within(outlines, rough.box + np.array([[-2], [2]]) * rough.voxel, FINE)


def sphere_around(outlines: Sequence[Outline]) -> tuple[np.ndarray, float]:
    """Its centre and radius. A few outlines may be of something else."""
    origins = np.array([one.camera.position for one in outlines])
    rays = np.array([one.corners for one in outlines]) - origins[:, None]
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    axes = rays.sum(axis=1) / np.linalg.norm(rays.sum(axis=1), axis=1, keepdims=True)
    centre = robust_nearest_point(origins, axes)
    reaches = np.linalg.norm(np.cross((centre - origins)[:, None], rays), axis=2).max(axis=1)
    return centre, float(np.quantile(reaches, 0.85))


def _within(outlines: Sequence[Outline], box: np.ndarray, cells: int) -> Consensus | None:
    voxel, middle = float(np.ptp(box, axis=0).max()) / cells, box.mean(axis=0)
    points = voxel_centres(box[0], voxel, tuple(np.ceil(np.ptp(box, axis=0) / voxel).astype(int)))
    maps, interiors = zip(*each(lambda x: _votes(x, middle, voxel), outlines), strict=True)
    kept, votes, framed = carve(points, maps, MOST_WRONG * len(outlines))
    is_framed = framed >= max(2, LEAST_FRAMED * len(outlines))
    points, votes = points[:, kept[is_framed]], votes[is_framed]
    needed = partial(best_on_their_rays, points=points, votes=votes, most=np.inf)
    needs = np.sum(each(needed, maps, interiors), axis=0)
    is_in = (votes == 0) | ((needs >= 2) & (VOTES_PER_NEED * needs >= votes))
    return Consensus(points[:, is_in], voxel) if is_in.any() else None


def _votes(outline: Outline, middle: np.ndarray, voxel: float) -> tuple[VoteMap, np.ndarray]:
    """In pixels the size of a voxel, with those that lie well inside the outline."""
    own = outline.camera
    camera = own.at_most(max(8, round(max(own.width, own.height) / _pixels(own, middle, voxel))))
    shown = outline.shown_in(camera, least=0.2)
    interior = np.append(False, ~widened(~shown, 2.0))
    return VoteMap(camera, (~shown).astype(np.float32), float(not outline.is_cut_off)), interior


def _pixels(camera: Camera, point: np.ndarray, length: float) -> float:
    return length * camera.fx / float(np.linalg.norm(point - camera.position))
