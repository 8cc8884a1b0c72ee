"""First, coarse masks, prompted by seeds, and the hull of each pass that they show."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import compress

import numpy as np

from ti_betasurf.imaging.foreground import border_share
from ti_betasurf.imaging.resampling import at_pixels
from ti_betasurf.scene.camera import Camera
from ti_betasurf.segmentation.consensus import Consensus, find_consensus
from ti_betasurf.segmentation.outline import Outline, cropped_around, overlap, without_specks
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.passes import split_by_outlines
from ti_betasurf.segmentation.prompted.prompt import Prompt
from ti_betasurf.segmentation.prompted.sam import Proposal, Sam
from ti_betasurf.threads import each

SIDE = 384  # pixels. With fewer, the model mostly fills the box that it is given
FEWEST_FOR_A_BOX = 5
REACH, LEAST_REACH = 1.1, 0.22  # of the part that is looked at: in the seeds' size, and the frame's
WHOLENESS = 0.12  # what twice the area is worth, since a part would fit the points too
FIRST_LOOKS, AGREED = 8, 0.8  # photographs, and the overlap of each one's outline with their hull


def rough_hulls(
    sam: Sam,
    pictures: Mapping[int, Picture],
    seeds: Mapping[int, Prompt],
    clicks: Mapping[int, Prompt],
) -> list[tuple[list[int], Consensus]]:
    """Each pass among the photographs that have `seeds`, with its hull.

    A few are outlined, and then the neighbours of any that disagree. If those all show one object
    in one place, the rest are not.
    """

    def outlined(indices: Iterable[int]) -> dict[int, Outline]:
        own = sorted(indices)
        found = each(lambda k: rough_outline(sam, pictures[k], seeds[k], clicks[k]), own)
        return dict(zip(own, found, strict=True))

    indices = [*seeds]
    spread = {indices[round(at)] for at in np.linspace(0, len(indices) - 1, FIRST_LOOKS)}
    outlines = outlined(spread | {k for k in indices if len(clicks[k].inside)})
    hull = find_consensus([*outlines.values()])
    doubted = [k for k, one in outlines.items() if not _agrees(one, hull)]
    if hull and not doubted:
        return [(indices, hull)]
    places = np.flatnonzero(np.isin(indices, doubted))
    is_near = np.abs(np.arange(len(indices))[:, None] - places) < len(indices) / FIRST_LOOKS
    outlines |= outlined({*compress(indices, is_near.any(axis=1))} - outlines.keys())
    is_one_pass = len(split_by_outlines(dict(sorted(outlines.items())))) == 1
    if is_one_pass and (hull := find_consensus([*outlines.values()])):
        return [(indices, hull)]
    outlines |= outlined(seeds.keys() - outlines.keys())
    runs = split_by_outlines({index: outlines[index] for index in indices})
    hulls = (find_consensus([outlines[index] for index in run]) for run in runs)
    return [(run, hull) for run, hull in zip(runs, hulls, strict=True) if hull]


def _agrees(outline: Outline, hull: Consensus | None) -> bool:
    return hull is not None and overlap(outline.shown, hull.shown_in(outline.camera)) > AGREED


def rough_outline(sam: Sam, picture: Picture, seeds: Prompt, clicks: Prompt) -> Outline:
    """A click on the object overrules the seeds, which may be on something else."""
    frame = picture.camera
    if len(clicks.inside):
        seeds = Prompt(clicks.inside, seeds.outside)
    if not len(seeds.inside):
        return Outline(frame, frame, np.zeros((frame.height, frame.width), bool))
    if len(seeds.inside) >= FEWEST_FOR_A_BOX:
        size = np.array([frame.width, frame.height])
        low, high = np.quantile(seeds.inside, [0.01, 0.99], axis=0) * size
        half = max(REACH * (high - low).max(), LEAST_REACH * size.max())
        found = _within(cropped_around(frame, (low + high) / 2, half), sam, picture, seeds, clicks)
        if not found.overflows:
            return found
    return _within(frame, sam, picture, seeds, clicks)


def _within(window: Camera, sam: Sam, picture: Picture, seeds: Prompt, clicks: Prompt) -> Outline:
    camera = window.at_most(2 * SIDE)
    seeds, clicks = (own.cropped(picture.camera, camera) for own in (seeds, clicks))

    def share_in(shown: np.ndarray, points: np.ndarray) -> float:
        return at_pixels(shown, *(points * shown.shape[::-1]).T).sum() / max(len(points), 1)

    def worth(proposal: Proposal) -> float:
        shown = proposal.logits > 0
        wrong = share_in(shown, seeds.outside) + share_in(shown, clicks.outside)
        fits = share_in(shown, seeds.inside) - 2 * wrong - 3 * border_share(shown) ** 2
        whole = WHOLENESS * np.log2(shown.sum() + 1)
        return fits + whole + proposal.quality * proposal.stability

    encoded = sam.encoded(picture.codes_for(camera))
    proposals = [x for own in _prompts(seeds.inside) for x in sam.proposals(encoded, own + clicks)]
    shown = max(proposals, key=worth).at(camera.width, camera.height) > 0
    return Outline(picture.camera, camera, without_specks(shown))


def _prompts(points: np.ndarray) -> Iterator[Prompt]:
    """The points may cover only a part of the object."""
    if len(points) < FEWEST_FOR_A_BOX:
        yield Prompt(points)
        return
    apart = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    inner, spread = points[apart <= np.quantile(apart, 0.8)], points[[apart.argmin()]]
    for _ in range(3):
        farthest = np.linalg.norm(inner[:, None] - spread, axis=2).min(axis=1).argmax()
        spread = np.vstack([spread, inner[farthest]])
    yield Prompt(spread[:1])
    yield Prompt(spread)
    low, high = np.quantile(points, [0.01, 0.99], axis=0)
    for reach in (high - low).max() * np.array([0.25, 0.8]):
        yield Prompt(spread[:3], box=np.array([low - reach, high + reach]).clip(0, 1))
