"""The albedo at any point of a mesh, read from the photographs."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ti_betasurf.appearance.gloss_search import find_gloss
from ti_betasurf.appearance.observations import Observations, batches, joined
from ti_betasurf.appearance.photo_consistency import FIRST_NOISE, Match, Measurements, update_gains
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.refinement.step import conjugate_gradients
from ti_betasurf.threads import each

DIM = 0.01  # the light, summed over the photographs, at which an albedo is half believed
WELL_LIT = 0.9  # the belief from which a vertex lends its colour to the unseen ones
SPREADING = 150  # iterations, which even that colour out over about as many edges


class Albedo:
    """Where no photograph shows the mesh lit, the colours around are continued smoothly."""

    def __init__(self, skin: TriangleMesh, sights: Sequence[Visibility]) -> None:
        self._sights, self.gloss = sights, find_gloss(skin, sights)[1]
        every = np.arange(skin.topology.vertex_count)[None]
        vertices = SurfaceSamples.facing(every, skin.vertices, skin.vertex_normals)

        def survey(batch: slice) -> tuple[Measurements, np.ndarray]:
            match = self._match(vertices.of(every[0, batch]))
            return match.measurements(), match.gains()

        for _ in range(2):  # the gains keep a colour from jumping where one photograph takes over
            parts, evidence = zip(*each(survey, batches(len(vertices), sights)), strict=True)
            update_gains(sights, evidence)
        found = Measurements(*joined(parts))
        self._around = _continued(skin, found.albedo, _belief(found) > WELL_LIT)

    def at(self, spots: SurfaceSamples) -> np.ndarray:
        """Linear, (3, spots)."""
        found, around = self._match(spots).measurements(), spots.mean(self._around)
        return np.square(around + _belief(found) * (found.albedo - around))

    def _match(self, spots: SurfaceSamples) -> Match:
        noise = np.full(len(spots), FIRST_NOISE, np.float32)
        return Match(Observations(spots, self._sights), self.gloss, noise)


def _belief(found: Measurements) -> np.ndarray:
    return found.sure_light / (found.sure_light + DIM)


def _continued(skin: TriangleMesh, tones: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(is_known)
    if not len(known):
        return np.full_like(tones, 0.7)
    some, tones = known[:: 1 + len(known) // 5000], tones.copy()
    nearest = KDTree(skin.vertices.T[some]).query(skin.vertices.T[~is_known], [*range(1, 9)])[1]
    tones[:, ~is_known] = np.median(tones[:, some[nearest % len(some)]], axis=2)
    hold = np.where(is_known, np.float32(10), np.float32(1e-3))
    matrix = skin.topology.laplacian(np.ones(skin.topology.edges.shape[1]), plus=hold)
    return np.array(each(lambda x: conjugate_gradients(matrix, hold * x, x, SPREADING), tones))
