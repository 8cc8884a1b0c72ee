"""The object as a field that is negative inside: measured where seen, inferred where not."""

from collections.abc import Sequence

import numpy as np

from ti_betasurf.surface.samples import Samples
from ti_betasurf.surface.winding import winding_number
from ti_betasurf.surface.witness import Witness, testimony

LEVEL = 0.45  # the winding number at which unseen parts close; lower is plumper
LIFT = 1.0  # voxels
CARVING = 0.35  # the winding number that one view cancels by seeing through a point
GUESS_SLOPE = 8.0  # voxels of distance for one unit of winding number
GUESS_WEIGHT = 0.03  # against 1 for a measurement seen head-on
CLEAR_WEIGHT = 0.05
TRUST_BEHIND = 0.8  # voxels behind the surface, at which a measurement's weight has fallen to 1/e
TRUST_BEFORE = 2.0
TRUNCATION = 2.0  # voxels


class Solid:
    """Blends the views' point-to-plane distances with a guess from the winding number."""

    def __init__(self, witnesses: Sequence[Witness], samples: Samples, voxel: float) -> None:
        self.witnesses, self.voxel = witnesses, voxel
        # The grid blurs the number's jump at the surface. Lifting the jump keeps that blur outside,
        # where measurements overrule it; inside, it would open a slit behind the surface.
        lifted = samples.points + LIFT * voxel * samples.normals
        area_normals = samples.areas[:, None] * samples.normals
        self.grid, self.winding = winding_number(lifted, area_normals, finest=2 * voxel)

    def may_contain(self, points: np.ndarray) -> np.ndarray:
        """A quick test that rules out most of the empty space away from the seen surface."""
        return self.winding[self.grid.nearest(points)] > LEVEL / 2

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Truncated signed distance, in voxels."""
        total, weights, clear_views = np.zeros((3, len(points)), np.float32)
        for sight in testimony(self.witnesses, points):
            height = sight.height / self.voxel
            trust = np.where(height < 0, np.float32(TRUST_BEHIND), np.float32(TRUST_BEFORE))
            weight = sight.cosine * np.exp(-np.square(height / trust))
            total[sight.near] += weight * height
            weights[sight.near] += weight
            clear_views[sight.clear] += 1

        enclosure = self.grid.interpolate(self.winding, points) - CARVING * clear_views
        guess = (GUESS_SLOPE * (LEVEL - enclosure)).clip(-TRUNCATION, TRUNCATION)
        guess_weight = GUESS_WEIGHT + CLEAR_WEIGHT * clear_views
        return (total + guess_weight * guess) / (weights + guess_weight)
