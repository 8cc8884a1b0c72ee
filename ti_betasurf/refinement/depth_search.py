"""A search for the depth at which the views agree, further off than a derivative sees."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ti_betasurf.appearance.ggx import Gloss
from ti_betasurf.appearance.observations import Observations, batches, joined
from ti_betasurf.appearance.photo_consistency import Diffuse, spare_weight
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.vectors import TINY, length
from ti_betasurf.refinement.step import Step
from ti_betasurf.threads import each

MISMATCH = 0.17  # a relative error in tone beyond this costs little more
BLACKNESS, NEARLY_BLACK = 4.0, 0.08  # all views agree on the background, which proves nothing
# The disagreement that a move must remove. Highlights agree best below the surface.
LEAST_GAIN, LEAST_GLOSSY_GAIN = 0.06, 0.16


class Search(NamedTuple):
    offsets: range  # mostly inward, as a fit errs outward. Further finds false matches
    window: int  # rings over which the disagreement is averaged
    stride: int  # a wide window has no need of every vertex


WIDE = Search(range(-8, 5), window=12, stride=2)
NARROW = Search(range(-6, 2), window=4, stride=1)  # for small holes, which a wide window evens out


def add_depth_search_term(
    step: Step, views: Sequence[Visibility], gloss: Gloss, search: Search
) -> None:
    mesh, (offsets, window, stride) = step.mesh, search
    tried = np.arange(0, mesh.topology.vertex_count, stride)

    def costs_of(batch: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        some = tried[batch]
        samples = SurfaceSamples.facing(
            some[None], mesh.vertices[:, some], mesh.move_directions[:, some]
        )
        return _costs(Observations(samples, views), gloss, offsets)

    sums = np.zeros((mesh.topology.vertex_count, 2 + len(offsets)), np.float32)
    sums[tried] = stride * np.vstack(joined(each(costs_of, batches(len(tried), views)))).T
    total, spare, *costs = mesh.topology.blur_rows(sums, window).T
    means = np.array(costs) / (total + TINY)
    here = means[offsets.index(0)]
    least = LEAST_GLOSSY_GAIN if gloss.strength.any() else LEAST_GAIN
    gain = (here - means.min(axis=0) - least) / (here + TINY)
    stiffness = gain.clip(0) * spare.clip(0, 1) * mesh.vertex_areas
    step.move_vertices(stiffness, stiffness * np.take(offsets, means.argmin(axis=0)))


def _costs(
    seen: Observations, gloss: Gloss, offsets: range
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
    return total, spare, np.array([disagreement(offset) for offset in offsets])
