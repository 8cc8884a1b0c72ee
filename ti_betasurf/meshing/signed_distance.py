"""The object as a field that is negative inside: measured where seen, guessed where not."""

from collections.abc import Sequence

import numpy as np

from ti_betasurf.meshing.depth_view import DepthView, in_chunks
from ti_betasurf.meshing.envelope import Envelope
from ti_betasurf.meshing.medial_spheres import MedialSpheres, find_medial_spheres
from ti_betasurf.meshing.oriented_points import OrientedPoints
from ti_betasurf.meshing.winding import winding_number

LEVEL = 0.48  # the winding number at which unseen parts close; lower is plumper
FIRM_SUPPORT = 0.5  # points seen only at a glance do not shape the envelope

# Lengths in voxels.
TRUNCATION = 2.0
WIDTH_BEFORE = 2.0  # the height above the surface at which a measurement's weight falls to 1/e
WIDTH_BEHIND = 0.6  # the same below it: short, because the wall may be thin
GUESS_SLOPE = 12.0  # the distance that one unit of winding number stands for
SPHERE_SLOPE = 3.0  # steep, since the rays that seem to pass through an unlit part show nothing
CARVING = 0.5  # what one view adds to the guess by seeing through a point

# Weights, against 1 for a measurement seen head-on.
GUESS_WEIGHT = 0.05
CLEAR_WEIGHT = 0.1


class SignedDistanceField:
    """Blends the views' point-to-plane distances with a guess from the winding number."""

    def __init__(self, views: Sequence[DepthView], samples: OrientedPoints, voxel: float) -> None:
        self.views, self.voxel = views, voxel
        area_normals = samples.areas[:, None] * samples.normals
        self.grid, winding = winding_number(samples.points, area_normals, finest=1.5 * voxel)
        self.guess = GUESS_SLOPE * (LEVEL - winding)
        close = self.guess < TRUNCATION
        firm = samples.support >= min(FIRM_SUPPORT, np.median(samples.support))
        self.envelope = Envelope(samples.points[firm])
        beyond = self.envelope.beyond(self.grid.positions(np.argwhere(close)))
        self.guess[close] = np.maximum(self.guess[close], beyond / voxel)

        sure, uncertain = find_medial_spheres(views, samples, self.grid, winding).by_certainty()
        self.swollen = sure.corners  # beyond the seen points
        self.grid, self.guess = self.grid.widened(self.swollen, self.guess)
        self._on_a_sphere = np.zeros(self.grid.shape, bool)
        eyes = np.array([one.view.camera.position for one in views])
        self._add(uncertain, self.envelope)
        self._add(sure, self.envelope.hidden_from(eyes))

    def _add(self, spheres: MedialSpheres, bounds: Envelope) -> None:
        if not len(spheres.radii):
            return
        distance = spheres.distance(self.grid) / self.voxel
        close = distance < TRUNCATION
        beyond = bounds.beyond(self.grid.positions(np.argwhere(close))) / self.voxel
        bounded = np.maximum(SPHERE_SLOPE * distance[close], beyond)
        self.guess[close] = np.minimum(self.guess[close], bounded)
        self._on_a_sphere |= close

    def may_contain(self, points: np.ndarray) -> np.ndarray:
        """A quick test that rules out most of the empty space away from the seen surface."""
        return self.guess[self.grid.nearest(points)] < TRUNCATION

    def is_on_a_sphere(self, points: np.ndarray) -> np.ndarray:
        return self._on_a_sphere[self.grid.nearest(points)]

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Signed distance in voxels, true near the surface and truncated away from it."""
        return in_chunks(self._distance, points)

    def _distance(self, points: np.ndarray) -> np.ndarray:
        total, weights, clear_views = np.zeros((3, len(points)), np.float32)
        for view in self.views:
            query = view.look(points)
            height = query.height / self.voxel
            width = np.where(height < 0, np.float32(WIDTH_BEHIND), np.float32(WIDTH_BEFORE))
            weight = query.cosine * np.exp(-np.square(height / width))
            total[query.near] += weight * height
            weights[query.near] += weight
            clear_views[query.clear] += 1

        guess = self.grid.interpolate(self.guess, points) + CARVING * clear_views
        guess_weight = GUESS_WEIGHT + CLEAR_WEIGHT * clear_views
        total += guess_weight * guess.clip(-TRUNCATION, TRUNCATION)
        return total / (weights + guess_weight)
