"""The albedo at any point of a mesh, read from the photographs."""

import numpy as np
from scipy.spatial import KDTree

from ti_betasurf.appearance.illumination import Lighting
from ti_betasurf.appearance.photo_consistency import FIRST_NOISE, Match, Measurements
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.refinement.step import conjugate_gradients
from ti_betasurf.threads import each

DIM = 0.01  # the light, summed over the photographs, at which an albedo is half believed
WELL_LIT = 0.9  # the belief from which a vertex lends its colour to the unseen ones
SPREADING = 150  # iterations, which even that colour out over about as many edges


class Albedo:
    """Where no photograph shows the mesh lit, the colours around are continued smoothly."""

    def __init__(self, mesh: TriangleMesh, lighting: Lighting) -> None:
        self.gloss, self._lighting = lighting.vertex_gloss, lighting
        every = np.arange(mesh.topology.vertex_count)[None]
        vertices = SurfaceSamples.facing(every, mesh.vertices, mesh.vertex_normals)
        for _ in range(2):  # the gains keep a colour from jumping where one photograph takes over
            match = self._match(vertices, updates_gains=True)
        found = match.measurements()
        self._around = _continued(mesh, found.colour, _belief(found) > WELL_LIT)

    def at(self, samples: SurfaceSamples) -> np.ndarray:
        """Linear, (3, samples)."""
        found = self._match(samples, updates_gains=False).measurements()
        around = samples.mean(self._around)
        return np.square(around + _belief(found) * (found.colour - around))

    def _match(self, samples: SurfaceSamples, updates_gains: bool) -> Match:
        noise = np.full(len(samples), FIRST_NOISE, np.float32)
        return Match(samples, self._lighting, noise, updates_gains)


def _belief(found: Measurements) -> np.ndarray:
    return found.sure_light / (found.sure_light + DIM)


def _continued(mesh: TriangleMesh, tones: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(is_known)
    if not len(known):
        return np.full_like(tones, 0.7)
    some, tones = known[:: 1 + len(known) // 5000], tones.copy()
    nearest = KDTree(mesh.vertices.T[some]).query(mesh.vertices.T[~is_known], [*range(1, 9)])[1]
    tones[:, ~is_known] = np.median(tones[:, some[nearest % len(some)]], axis=2)
    hold = np.where(is_known, np.float32(10), np.float32(1e-3))
    matrix = mesh.topology.laplacian(np.ones(mesh.topology.edges.shape[1]), plus=hold)
    return np.array(each(lambda x: conjugate_gradients(matrix, hold * x, x, SPREADING), tones))
