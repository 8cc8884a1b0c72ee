"""A first, coarse mask of each photograph, prompted by the sparse points that it has seen."""

from collections.abc import Iterator

import numpy as np

from ti_betasurf.cameras.features.model import SparseModel
from ti_betasurf.imaging.foreground import border_share
from ti_betasurf.imaging.resampling import at_pixels
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.outline import Outline, in_shares, without_specks
from ti_betasurf.segmentation.prompted.prompt import Prompt
from ti_betasurf.segmentation.prompted.sam import Proposal, Sam
from ti_betasurf.segmentation.prompted.seeds import Seeds

SIDE = 384  # pixels. With fewer, the model mostly fills the box that it is given
FEWEST_SEEDS = 5
AROUND = 0.07 * (np.indices((3, 3)).reshape(2, -1).T - 1)  # the aim, where a plain object is sought
WHOLENESS = 0.12  # what twice the area is worth, since a part would fit the points too


def rough_outline(
    sam: Sam, picture: Picture, model: SparseModel, seeds: Seeds, index: int, clicks: Prompt
) -> Outline:
    camera, seen = picture.camera.at_most(2 * SIDE), model.seen[index]
    on_object, on_ground = (
        in_shares(camera, model.points[seen[chosen[seen]]])
        for chosen in (seeds.on_object, seeds.on_ground)
    )
    if len(on_object) < FEWEST_SEEDS:
        on_object = in_shares(camera, model.points[seeds.on_object])
    if len(clicks.inside) or not len(on_object):
        on_object = (
            clicks.inside if len(clicks.inside) else in_shares(camera, model.aim[None]) + AROUND
        )
        prompts = [Prompt(point[None]) for point in on_object.clip(0, 1)]
    else:
        prompts = [*_prompts(on_object.clip(0, 1))]

    def share_in(shown: np.ndarray, points: np.ndarray) -> float:
        return at_pixels(shown, *(points * shown.shape[::-1]).T).sum() / max(len(points), 1)

    def worth(proposal: Proposal) -> float:
        shown = proposal.logits > 0
        wrong = share_in(shown, on_ground) + share_in(shown, clicks.outside)
        fits = share_in(shown, on_object) - 2 * wrong - 3 * border_share(shown) ** 2
        whole = WHOLENESS * np.log2(shown.sum() + 1)
        return fits + whole + 0.5 * proposal.quality * proposal.stability

    encoded = sam.encoded(picture.codes_for(camera))
    proposals = [x for own in prompts for x in sam.proposals(encoded, own + clicks)]
    shown = max(proposals, key=worth).at(camera.width, camera.height) > 0
    return Outline(picture.camera, camera, without_specks(shown))


def _prompts(points: np.ndarray) -> Iterator[Prompt]:
    """The points may cover only the textured part of the object."""
    apart = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    inner, spread = points[apart <= np.quantile(apart, 0.8)], points[[apart.argmin()]]
    for _ in range(3):
        farthest = np.linalg.norm(inner[:, None] - spread, axis=2).min(axis=1).argmax()
        spread = np.vstack([spread, inner[farthest]])
    yield Prompt(spread)
    low, high = np.quantile(points, [0.01, 0.99], axis=0)
    for reach in (high - low).max() * np.array([0.25, 0.8]):
        yield Prompt(spread[:3], box=np.array([low - reach, high + reach]).clip(0, 1))
