"""Looking along each heading for a depth where the views agree, further than a derivative sees."""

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


def ask_for_better_depths(
    step: Step, sights: Sequence[Visibility], gloss: Gloss, search: Search
) -> None:
    skin, (offsets, window, stride) = step.skin, search
    tried = np.arange(0, skin.topology.vertex_count, stride)

    def costs_of(batch: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        some = tried[batch]
        spots = SurfaceSamples.facing(
            some[None], skin.vertices[:, some], skin.move_directions[:, some]
        )
        return _costs(Observations(spots, sights), gloss, offsets)

    sums = np.zeros((skin.topology.vertex_count, 2 + len(offsets)), np.float32)
    sums[tried] = stride * np.vstack(joined(each(costs_of, batches(len(tried), sights)))).T
    total, spare, *costs = skin.topology.blur_rows(sums, window).T
    means = np.array(costs) / (total + TINY)
    here = means[offsets.index(0)]
    least = LEAST_GLOSSY_GAIN if gloss.strength.any() else LEAST_GAIN
    gain = (here - means.min(axis=0) - least) / (here + TINY)
    stiffness = gain.clip(0) * spare.clip(0, 1) * skin.vertex_areas
    step.move_vertices(stiffness, stiffness * np.take(offsets, means.argmin(axis=0)))


def _costs(
    seen: Observations, gloss: Gloss, offsets: range
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each spot's weight of glimpses, what is spare of that, and its disagreement by offset."""
    matte = Diffuse(seen, gloss)
    weight, white = np.sqrt(matte.weight), matte.white * seen.gain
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
