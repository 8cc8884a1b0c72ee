"""Finding the gloss, by trying every width and strength on a sample of the faces.

The normals are too rough to say just where a highlight falls. So a trial is not compared with the
photographs point by point: it must only have as many points of each brightness as they have.
"""

import numpy as np

from ti_betasurf.appearance.ggx import Gloss
from ti_betasurf.appearance.lamp_lighting import LampLighting
from ti_betasurf.appearance.observations import Observations
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import TINY, dot
from ti_betasurf.rendering.mesh_kernels import HIGHLIGHT, IS_CLIPPED, MISS, SURE, WHITE

WIDTHS = np.linspace(0.16, 0.68, 14, dtype=np.float32) ** 2
STRENGTHS = np.array([0, *np.geomspace(0.1, 8, 16)], np.float32)
SAMPLES = 150_000  # faces × photographs
HEAD_ON = 0.45  # the least cosine to the camera
NEAR = 0.45  # the sine by which a normal may miss a highlight, and still hold some of it
BRIGHTER, DARKER = 0.1, 0.3  # than its matte light, by which a far observation counts for half
FAINT = 0.1  # of the matte light: excesses above this are compared by their ratios
FEW = 100  # observations, which prove little
LEAST_GAIN = 0.1  # the mismatch that a highlight must remove, or the object is matte
LEAST_OWN_GAIN = 0.4  # the same, for a patch to have a gloss of its own
PATCHES = 5  # along the object
SEAM = 6  # rings over which one patch's gloss fades into the next's


def with_found_gloss(mesh: TriangleMesh, lighting: LampLighting) -> LampLighting:
    cells = np.floor(mesh.vertices * (PATCHES / np.ptp(mesh.vertices, axis=1).max())).astype(int)
    patch = np.unique((cells[0] * 64 + cells[1]) * 64 + cells[2], return_inverse=True)[1]
    some = slice(None, None, 1 + len(mesh.areas) * len(lighting.visibility.vertices) // SAMPLES)
    seen = Observations(SurfaceSamples.on_faces(mesh, some), lighting.visibility)
    excess = _Excess(seen, lighting, len(patch))
    usual, own = _choose(excess, seen.each(patch[seen.samples.corners[0]]), patch.max() + 1)

    widths, strengths = WIDTHS.repeat(len(STRENGTHS)), np.tile(STRENGTHS, len(WIDTHS))
    width, strength = widths[own][patch], strengths[own][patch]
    if (own != usual).any():
        strength, weighted = mesh.topology.blur(np.stack([strength, strength * width]), SEAM)
        width = (weighted / (strength + TINY)).clip(WIDTHS[0])
    return lighting.with_gloss(Gloss(widths[usual], strengths[usual]), Gloss(width, strength))


class _Excess:
    """How much brighter the observations `near` a highlight are than the `far` ones predict."""

    def __init__(self, seen: Observations, lighting: LampLighting, vertex_count: int) -> None:
        self._seen, self._lighting, self._vertex_count = seen, lighting, vertex_count
        lighting.shade(*seen.batch)
        self._reflect(WIDTHS[0])
        shown, self._is_clipped = seen.light.mean(axis=0), seen.plane(IS_CLIPPED) > 0
        self._white = white = np.square(seen.gain) * seen.planes(WHITE, 3).mean(axis=0)
        is_near = seen.plane(MISS) < NEAR**2
        is_clear = dot(seen.toward, seen.each(seen.samples.normals)) > HEAD_ON
        is_clear &= seen.plane(SURE) > 0.5
        is_clear &= white * len(white) > 0.15 * white.sum()
        self._weights = weights = seen.weight * (is_clear & ~is_near & ~self._is_clipped)
        for _ in range(2):
            error = shown / (self._as_diffuse(shown, own_share=1) + 1e-3) - 1
            self._weights = weights / (1 + np.square(np.maximum(error / BRIGHTER, -error / DARKER)))
        is_clear &= seen.each(seen.total(self._weights)) - self._weights > 0.05 * weights.max(
            initial=0
        )
        self.near, self.far = (np.flatnonzero(is_clear & x) for x in (is_near, ~is_near))
        self._matte = self._as_diffuse(shown) + 1e-3
        self._excess = shown + 1e-3 - self._matte

    def levels(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """As photographed, and for each trial. A trial has the noise of the far observations."""
        seen, near, matte = self._seen, self.near, self._matte[self.near]
        others = np.random.default_rng(0).choice(self.far, len(near))
        noise = matte * (self._excess[others] / self._matte[others]).clip(-1, 3)
        room, faint = seen.ceilings.mean(axis=0)[near] - matte, FAINT * matte.mean()

        def level(excess: np.ndarray) -> np.ndarray:
            return np.log1p(np.minimum(excess, room).clip(0) / faint)

        trials = []
        for width in WIDTHS:
            self._reflect(width)
            light = seen.planes(HIGHLIGHT, 3).mean(axis=0)
            excess = (light - self._as_diffuse(light))[near]
            trials += [level(noise + strength * excess) for strength in STRENGTHS]
        return level(np.where(self._is_clipped[near], room, self._excess[near])), trials

    def _reflect(self, width: np.ndarray) -> None:
        """At a strength of 1."""
        plastic = Gloss(width, np.ones_like(width))
        everywhere = Gloss(*(np.full(self._vertex_count, x) for x in plastic))
        self._lighting.with_gloss(plastic, everywhere).reflect(*self._seen.batch)

    def _as_diffuse(self, light: np.ndarray, own_share: float = 0) -> np.ndarray:
        """What each observation would show, were the light in its sample's others all matte."""
        shown, white = (
            self._seen.each(self._seen.total(x)) - (1 - own_share) * x
            for x in (self._weights * light, self._weights * self._white)
        )
        return self._white * shown.clip(0) / white.clip(1e-9)


def _choose(excess: _Excess, patch: np.ndarray, patches: int) -> tuple[int, np.ndarray]:
    """The numbers of the best trial, and of each patch's. The first trial is matte."""
    if min(len(excess.near), len(excess.far)) < FEW:
        return 0, np.zeros(patches, int)
    (shown, trials), patch = excess.levels(), patch[excess.near]
    in_order = np.sort(shown)
    mismatch = np.sqrt([np.square(np.sort(trial) - in_order).mean() for trial in trials])
    usual = int(_best(mismatch))

    apart = 32 * patch.astype(np.float32)  # more than any level, so one sort serves all patches
    in_order, owner = np.sort(shown + apart), np.sort(patch)
    counts = np.bincount(patch, minlength=patches)
    squares = (np.square(np.sort(trial + apart) - in_order) for trial in trials)
    mismatch = np.sqrt([np.bincount(owner, x, patches) / counts.clip(1) for x in squares])
    gain = (mismatch[usual] - mismatch.min(axis=0)) * counts / (counts + FEW)
    return usual, np.where(gain > LEAST_OWN_GAIN, _best(mismatch), usual)


def _best(mismatch: np.ndarray) -> np.ndarray:
    return mismatch.argmin(axis=0) * (mismatch[0] - mismatch.min(axis=0) > LEAST_GAIN)
