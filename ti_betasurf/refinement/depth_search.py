"""A search for the depth at which the views agree, further off than a derivative sees."""

from collections.abc import Sequence

import numpy as np

from ti_betasurf.appearance.ggx import Gloss
from ti_betasurf.appearance.observations import Observations, batches, joined
from ti_betasurf.appearance.photo_consistency import Diffuse, spare_weight
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.vectors import TINY, length
from ti_betasurf.refinement.step import Step
from ti_betasurf.threads import each

OFFSETS = range(-8, 5)  # mostly inward, as a fit errs outward. Further finds false matches
WINDOW = 12  # rings over which the disagreement is averaged
STRIDE = 2  # so wide a window has no need of every vertex
MISMATCH = 0.17  # a relative error in tone beyond this costs little more
BLACKNESS, NEARLY_BLACK = 4.0, 0.08  # all views agree on the background, which proves nothing
# The disagreement that a move must remove. Highlights agree best below the surface.
LEAST_GAIN, LEAST_GLOSSY_GAIN = 0.06, 0.16


def add_depth_search_term(step: Step, views: Sequence[Visibility], gloss: Gloss) -> None:
    mesh = step.mesh
    tried = np.arange(0, mesh.topology.vertex_count, STRIDE)

    def costs_of(batch: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        some = tried[batch]
        samples = SurfaceSamples.facing(
            some[None], mesh.vertices[:, some], mesh.move_directions[:, some]
        )
        return _costs(Observations(samples, views), gloss)

    sums = np.zeros((mesh.topology.vertex_count, 2 + len(OFFSETS)), np.float32)
    sums[tried] = STRIDE * np.vstack(joined(each(costs_of, batches(len(tried), views)))).T
    total, spare, *costs = mesh.topology.blur_rows(sums, WINDOW).T
    means = np.array(costs) / (total + TINY)
    here = means[OFFSETS.index(0)]
    least = LEAST_GLOSSY_GAIN if gloss.strength.any() else LEAST_GAIN
    gain = (here - means.min(axis=0) - least) / (here + TINY)
    stiffness = gain.clip(0) * spare.clip(0, 1) * mesh.vertex_areas
    step.move_vertices(stiffness, stiffness * np.take(OFFSETS, means.argmin(axis=0)))


def _costs(seen: Observations, gloss: Gloss) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each sample's total weight, what is spare of that, and its disagreement by offset."""
    diffuse = Diffuse(seen, gloss)
    weight, white = np.sqrt(diffuse.weight), diffuse.white * seen.gain
    weighted = weight * white
    whiteness, total = seen.total(weighted * white) + TINY, seen.total(weight)

    def disagreement(offset: float) -> np.ndarray:
        tones = seen.tones_at(offset)
        expected = white * seen.each(seen.total(weighted * tones) / whiteness)
        grey = expected.mean(axis=0)
        error = length(tones - expected) / (grey + 0.1) + BLACKNESS * (NEARLY_BLACK - grey).clip(0)
        return seen.total(weight * error / (error + MISMATCH))

    spare = spare_weight(total, seen.total(weight**2))
    return total, spare, np.array([disagreement(offset) for offset in OFFSETS])
