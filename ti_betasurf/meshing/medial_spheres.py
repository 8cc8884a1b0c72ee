"""Medial spheres of the seen surface: the lit half of a limb tells of the unlit half."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ti_betasurf.meshing.depth_view import DepthView
from ti_betasurf.meshing.grid import Grid
from ti_betasurf.meshing.oriented_points import OrientedPoints
from ti_betasurf.scene.directions import spiral

LEAST_WINDING, MOST_WINDING = 0.3, 0.85  # at a centre: a sphere that is enclosed adds nothing
FACING = 0.8  # the least cosine between a sphere's normal and that of the surface which it touches
LEAST_TOUCH, SURE_TOUCH = 0.18, 0.3
PLAY_SHARE = 0.06  # of the radius: with `PLAY`, the widest gap that is still a touch
RIVAL_WITHIN, NEARLY_AS_GOOD = 0.5, 0.75  # shares of the radius and of the touch
DIRECTIONS = spiral(64).astype(np.float32)

# Lengths in the grid's cells.
SMALLEST, PLAY = 1.5, 0.6
SLACK = 0.6  # added to a radius, since the true centre lies between nodes
REACH = 2  # beyond a sphere, to which its distance is worked out


@dataclass(frozen=True, eq=False)
class MedialSpheres:
    centres: np.ndarray
    radii: np.ndarray
    touch: np.ndarray  # the share of each one's surface that the seen surface lies on

    def by_certainty(self) -> list["MedialSpheres"]:
        """The sure ones, and those that may be the end of a pipe, or a box with a side missing."""
        is_sure = self.touch >= SURE_TOUCH
        return [
            MedialSpheres(*(x[some] for x in vars(self).values())) for some in (is_sure, ~is_sure)
        ]

    @property
    def corners(self) -> np.ndarray:
        """Two for each sphere, of the cube around it."""
        return np.vstack([self.centres + side * self.radii[:, None] for side in (-1, 1)])

    def distance(self, grid: Grid) -> np.ndarray:
        """At each node. It is negative inside, and infinite far outside."""
        distance = np.full(grid.shape, np.inf, np.float32)
        spheres = zip(grid.coordinates(self.centres), self.radii / grid.spacing, strict=True)
        for centre, radius in spheres:
            low = (centre - radius - REACH).astype(int).clip(0)
            high = np.minimum((centre + radius + REACH).astype(int) + 1, grid.shape)
            box = tuple(map(slice, low, high))
            x, y, z = (np.square(axis - at) for axis, at in zip(np.ogrid[box], centre, strict=True))
            np.minimum(distance[box], np.sqrt(x + y + z) - radius, out=distance[box])
        return grid.spacing * distance


def find_medial_spheres(
    views: Sequence[DepthView], samples: OrientedPoints, grid: Grid, winding: np.ndarray
) -> MedialSpheres:
    """Empty ones that touch much of the surface's back, where a camera looks into the dark."""
    centres = np.argwhere((winding > LEAST_WINDING) & (winding < MOST_WINDING))
    places = grid.positions(centres)
    centres = centres[np.any([one.is_in_the_dark(places) for one in views], axis=0)]
    if not len(centres):
        return MedialSpheres(np.zeros((0, 3), np.float32), *np.zeros((2, 0), np.float32))
    cells = np.ravel_multi_index(grid.nearest(samples.points), grid.shape)
    spaced = np.unique(cells, return_index=True)[1]
    points, normals = grid.coordinates(samples.points[spaced]), samples.normals[spaced]
    tree = KDTree(points, balanced_tree=False)
    radii, nearest = tree.query(centres, eps=0.05, workers=-1)
    is_behind = np.einsum("ij,ij->i", points[nearest] - centres, normals[nearest]) > FACING * radii
    hopeful = is_behind & (radii > SMALLEST)
    centres, radii = centres[hopeful], radii[hopeful]

    play = PLAY + PLAY_SHARE * radii[:, None]
    probes = centres[:, None] + (radii[:, None] + play / 2)[..., None] * DIRECTIONS
    gaps, nearest = tree.query(probes, distance_upper_bound=play.max(initial=0), workers=-1)
    cosines = np.einsum("ijk,jk->ij", normals.take(nearest, axis=0, mode="clip"), DIRECTIONS)
    touch = ((gaps < play) & (cosines > FACING)).mean(axis=1)
    centres, radii, touch = (x[touch >= LEAST_TOUCH] for x in (centres, radii, touch))

    # A sphere that has slipped out of a better one's place still touches the rim of the lit part.
    rivals = KDTree(centres).query_ball_point(centres, RIVAL_WITHIN * radii)
    is_best = touch >= NEARLY_AS_GOOD * np.array([touch[some].max() for some in rivals])
    sizes = grid.spacing * (radii[is_best] + SLACK)
    return MedialSpheres(grid.positions(centres[is_best]), sizes, touch[is_best])
