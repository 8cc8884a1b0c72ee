"""A search for the depth at which the views agree, further off than a derivative sees."""

import numpy as np

from ti_betasurf.appearance.illumination import Lighting
from ti_betasurf.appearance.photo_consistency import disagreement_at
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.mesh.vectors import TINY
from ti_betasurf.refinement.step import Step

OFFSETS = range(-8, 5)  # mostly inward, as a fit errs outward. Further finds false matches
WINDOW = 12  # rings over which the disagreement is averaged
STRIDE = 2  # so wide a window has no need of every vertex
# The disagreement that a move must remove. Highlights agree best below the surface.
LEAST_GAIN, LEAST_GLOSSY_GAIN = 0.06, 0.16


def add_depth_search_term(step: Step, lighting: Lighting) -> None:
    mesh = step.mesh
    tried = np.arange(0, mesh.topology.vertex_count, STRIDE)
    samples = SurfaceSamples.facing(
        tried[None], mesh.vertices[:, tried], mesh.move_directions[:, tried]
    )
    sums = np.zeros((mesh.topology.vertex_count, 2 + len(OFFSETS)), np.float32)
    sums[tried] = STRIDE * disagreement_at(np.array(OFFSETS, float), samples, lighting).T
    total, spare, *costs = mesh.topology.blur_rows(sums, WINDOW).T
    means = np.array(costs) / (total + TINY)
    here = means[OFFSETS.index(0)]
    least = LEAST_GLOSSY_GAIN if lighting.is_glossy else LEAST_GAIN
    gain = (here - means.min(axis=0) - least) / (here + TINY)
    stiffness = gain.clip(0) * spare.clip(0, 1) * mesh.vertex_areas
    step.move_vertices(stiffness, stiffness * np.take(OFFSETS, means.argmin(axis=0)))
