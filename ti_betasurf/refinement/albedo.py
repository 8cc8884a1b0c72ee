"""Telling albedo from relief.

Albedo is taken to be even but for steps. What else varies in the apparent albedo is put down to
the normals, unless the hue varies with it.
"""

from typing import NamedTuple

import numpy as np

from ti_betasurf.appearance.photo_consistency import FIRST_NOISE, Measurements
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import TINY, dot
from ti_betasurf.refinement.step import Step, conjugate_gradients

DARK = 0.02  # added to an albedo's tone, so that black albedo has a logarithm
DIM = 0.2  # the light, summed over the views, at which an albedo is half believed
FEW_VIEWS = 0.3  # the weight of observations at which a face's shading counts for half
SHADING_NOISE = 0.02
SPREAD_SHARE = 0.7  # of the disagreement around a face is noise; the rest can be mended
BROAD_RINGS = 12  # an error as broad as this is the light's fault, and must not bend the shape
SMALL_ERROR = 0.05  # larger ones are no part of that broad error

HALF_SEEN = 0.004  # the weight of a vertex's observations
HALF_LIT = 0.03  # of the light on the object's bright parts
HALF_AGREED = 0.05  # the photographs' disagreement in tone, where white is 1

# For the logarithm of the lightness.
EVENNESS = 2.0  # against 1 for following the apparent albedo: larger patches are kept
LEAST_ERROR, LEAST_STEP = 0.03, 0.004  # round off the two absolute values
CLEAR_STEP = 0.05  # a step between neighbours beyond this costs little more
HUE_STEP = 0.03  # the same for a step in hue, which no shading makes
ITERATIONS = 25


class VertexAlbedo(NamedTuple):
    """What is known of the albedo at each vertex."""

    tone: np.ndarray  # as it appears
    lightness: np.ndarray  # the logarithm of its grey, evened out
    confidence: np.ndarray  # 0 where no photograph shows it lit, up to 1
    noise: np.ndarray  # how far the photographs disagree about the tone
    views: np.ndarray  # the weight of those that show it, lit or not

    @classmethod
    def untested(cls, tone: np.ndarray) -> "VertexAlbedo":
        confidence, noise = np.zeros_like(tone[0]), np.full_like(tone[0], FIRST_NOISE)
        return cls(tone, np.log(_grey(tone) + DARK), confidence, noise, confidence)

    def evidence(self) -> dict[str, np.ndarray]:
        """As `mesh.evidence` has it."""
        light = (DIM * self.confidence / (1 - self.confidence + 1e-6) + 1e-4) / (self.views + 1e-4)
        return {
            "seen": self.views / (self.views + HALF_SEEN),
            "lit": light / (light + HALF_LIT),
            "agreed": 1 / (1 + (self.noise / HALF_AGREED) ** 4),
        }

    def padded(self, count: int) -> "VertexAlbedo":
        """With more vertices, of the mean colour."""
        more = VertexAlbedo.untested(
            self.tone.mean(axis=1)[:, None].repeat(count - len(self.confidence), 1)
        )
        return VertexAlbedo(*map(np.hstack, zip(self, more, strict=True)))


def _grey(tone: np.ndarray) -> np.ndarray:
    """A dark channel counts for little, since a highlight changes it most."""
    return np.sqrt(np.square(tone).mean(axis=0))


class AlbedoModel:
    def __init__(self, mesh: TriangleMesh, found: Measurements, last: VertexAlbedo) -> None:
        self._mesh, self._found = mesh, found
        apparent = mesh.mean_at_vertices(found.albedo, found.sure_light)
        light = mesh.mean_at_vertices(found.sure_light, np.ones_like(mesh.areas))
        confidence, grey = light / (light + DIM), _grey(apparent) + DARK
        hues = (apparent / grey).take(mesh.topology.edges, axis=1)
        hue_steps = hues[:, 0] - hues[:, 1]
        least_confidence = confidence.take(mesh.topology.edges).min(axis=0)
        self._hue_steps = dot(hue_steps, hue_steps) * least_confidence

        lightness = last.lightness
        for _ in range(1 if last.confidence.any() else 3):
            lightness = self._evened(np.log(grey), confidence, lightness)
        colour = mesh.mean_at_vertices(found.colour, found.sure_light)
        tone = last.tone + (2 * confidence).clip(max=1) * (colour - last.tone)
        noise = SPREAD_SHARE * mesh.mean_at_vertices(found.spread, found.spare, rings=2)
        views = mesh.mean_at_vertices(found.views, np.ones_like(mesh.areas))
        self.albedo = VertexAlbedo(tone, lightness, confidence, noise, views)

    def add_shading_term(self, step: Step, strength: float) -> None:
        """Tilt each face until its apparent albedo is the evened one."""
        found, mesh, topology = self._found, self._mesh, self._mesh.topology
        white = np.sqrt(found.light / (found.views + TINY))
        weight = found.sure_light / (found.light + TINY) * found.views / (found.views + FEW_VIEWS)
        even = np.exp(topology.mean_on_faces(self.albedo.lightness))
        error = white * ((_grey(found.albedo) + DARK) / even - 1)
        error -= mesh.mean_nearby(error, weight / (1 + (error / SMALL_ERROR) ** 2), BROAD_RINGS)

        # Shading says little where the albedo changes, or where it has not come true so far.
        changes = self._hue_steps + self._steps_in(self.albedo.lightness) ** 2
        variance = mesh.mean_nearby(changes.take(topology.edge_of_side).mean(axis=0), weight)
        variance += mesh.mean_nearby(np.abs(error), weight) ** 2 + SHADING_NOISE**2
        slope = white * found.slope
        weighted = strength * weight / (variance + error**2) * slope
        step.tilt_faces(weighted[:, None] * slope, weighted * error)

    def _steps_in(self, lightness: np.ndarray) -> np.ndarray:
        a, b = lightness.take(self._mesh.topology.edges)
        return np.abs(a - b)

    def _evened(
        self, apparent: np.ndarray, confidence: np.ndarray, guess: np.ndarray
    ) -> np.ndarray:
        """One round of reweighted least squares toward the least total variation."""
        steps = self._steps_in(guess)
        ties = EVENNESS / (steps + LEAST_STEP) / (1 + steps / CLEAR_STEP)
        ties /= 1 + self._hue_steps / HUE_STEP**2
        hold = confidence / (np.abs(apparent - guess) + LEAST_ERROR)
        matrix = self._mesh.topology.laplacian(ties, plus=hold)
        evened = conjugate_gradients(matrix, hold * apparent, guess, ITERATIONS)
        return evened.clip(apparent.min(), apparent.max())  # nothing holds a part that is unseen
