"""Drawing the mesh's silhouettes to the photographs' outlines."""

import numpy as np

from ti_betasurf.appearance.illumination import Lighting
from ti_betasurf.appearance.viewpoint import Viewpoint
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import across, dot, unit
from ti_betasurf.refinement.step import Step

BESIDE = 0.3  # a ray this far outside a silhouette misses the mesh
STRAY = 1.5  # an outline further off is more likely another part's
EXACT = 0.0025  # the tangency error that pixels alone make
LEAST_TRUST = 0.25  # with less, a plain side sinks in
SURELY_LIT = 0.15  # a tone that could not be taken for a black background


class SilhouetteTerm:
    """The vertices that border on the background, as one viewpoint sees them.

    `error` is the outlines' tangency error. The larger it is, the less they pull outward, since an
    outline that is too wide draws a fin out of the surface.
    """

    def __init__(self, tracer: Tracer, viewpoint: Viewpoint, error: float) -> None:
        self._trust = max((EXACT / max(error, EXACT)) ** 2, LEAST_TRUST)
        self._viewpoint, mesh = viewpoint, tracer.mesh
        self._white: np.ndarray | None = None
        front = dot(viewpoint.eye - mesh.centres, mesh.normals) > 0
        left, right = front.take(mesh.topology.faces_of_edge)
        turning = np.flatnonzero(np.bincount(mesh.topology.edges[:, left != right].ravel()))
        points = mesh.vertices[:, turning]
        beside = points + BESIDE * self._outward(mesh, turning)
        is_clear = ~tracer.is_blocked(viewpoint.eye, beside, reach=np.inf)
        self._rim = turning[viewpoint.frames(points) & is_clear]

    def add_to(self, step: Step, lighting: Lighting, lightness: np.ndarray) -> None:
        mesh, rim, beyond_at = step.mesh, self._rim, self._viewpoint.beyond_outline
        points, out = mesh.vertices[:, rim], self._outward(mesh, rim)
        beyond, slope = beyond_at(points), (beyond_at(points + out) - beyond_at(points - out)) / 2
        aligned = slope.clip(0, 1) * dot(out, mesh.vertex_normals[:, rim])
        weight = self._viewpoint.density * np.sqrt(mesh.vertex_areas[rim]) * aligned**2
        weight /= 1 + (beyond / STRAY) ** 2
        weight[beyond < 0] *= self._trust
        if not self._viewpoint.masked:
            # Black pixels cut away only what would have shown in them.
            if self._white is None:
                self._white = lighting.brightest(self._viewpoint, mesh, rim)
            weight *= (beyond < 0) | (self._white * np.exp(lightness[rim]) > SURELY_LIT)
        step.move_vertices(weight, -weight * beyond, rim)

    def _outward(self, mesh: TriangleMesh, vertices: np.ndarray) -> np.ndarray:
        """The vertices' normals, laid flat as the viewpoint sees them."""
        sight = unit(mesh.vertices[:, vertices] - self._viewpoint.eye)
        return unit(across(mesh.vertex_normals[:, vertices], sight))
