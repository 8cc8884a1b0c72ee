"""From sparse models to passes whose photographs have outlines."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from ti_betasurf.cameras.features.model import SparseModel
from ti_betasurf.imaging.foreground import border_share
from ti_betasurf.progress import part
from ti_betasurf.segmentation.backdrop.segmenter import BLACK_CODE, CLEAN_BORDER
from ti_betasurf.segmentation.consensus import Consensus
from ti_betasurf.segmentation.outline import Outline, without_specks
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.joining import Pass
from ti_betasurf.segmentation.prompted.passes import split_by_outlines, split_by_up
from ti_betasurf.segmentation.prompted.prompt import Prompt
from ti_betasurf.segmentation.prompted.seeds import find_seeds
from ti_betasurf.threads import each

PLAIN_SIDE = 800


def plain_outlines(pictures: Mapping[int, Picture]) -> dict[int, Outline] | None:
    """By the user's masks or a black backdrop, if every photograph has one or the other."""

    def outline(picture: Picture) -> Outline:
        camera = picture.camera.at_most(PLAIN_SIDE)
        if (shown := picture.mask_for(camera)) is None:
            shown = without_specks(picture.codes_for(camera).max(axis=2) > BLACK_CODE)
        return Outline(picture.camera, camera, shown)

    outlines = dict(zip(pictures, each(outline, pictures.values()), strict=True))
    borders = [border_share(x.shown) for k, x in outlines.items() if pictures[k].mask is None]
    return outlines if not borders or np.median(borders) <= CLEAN_BORDER else None


def passes_by(outlines: Mapping[int, Outline], models: Sequence[SparseModel]) -> list[Pass]:
    return [
        one
        for origin, model in _with_one_up(models)
        for one in _passes({index: outlines[index] for index in model.cameras}, model, origin)
    ]


def _passes(outlines: Mapping[int, Outline], model: SparseModel, origin: int) -> list[Pass]:
    return [
        Pass(model.only(run), {index: outlines[index] for index in run}, origin)
        for run in split_by_outlines(outlines)
    ]


def _with_one_up(models: Sequence[SparseModel]) -> list[tuple[int, SparseModel]]:
    """The parts of the models whose cameras agree on up, each with its model's number."""
    return [
        (origin, model.only(run))
        for origin, model in enumerate(models)
        for run in split_by_up({index: one.camera for index, one in model.cameras.items()})
    ]


def prompted_passes(
    models: Sequence[SparseModel],
    pictures: Mapping[int, Picture],
    clicks: Mapping[int, Prompt],
    weights: Path,
    known: Consensus | None,
) -> list[Pass]:
    """Without those whose outlines have nothing in common. A `known` hull saves a first look."""
    from ti_betasurf.segmentation.prompted import fine, rough  # slow to import
    from ti_betasurf.segmentation.prompted.sam import Sam, cores_for_each_thread
    from ti_betasurf.segmentation.prompted.snapping import snapped

    def hulls_in(model: SparseModel) -> list[tuple[list[int], Consensus]]:
        if known:
            return [([*model.cameras], known)]
        seeds = find_seeds(model, pictures, clicks)
        return rough.rough_hulls(sam_of(rough.SIDE), pictures, seeds, clicks)

    sam_of, passes, done = cache(partial(Sam, weights)), [], 0
    with cores_for_each_thread:
        for origin, model in _with_one_up(models):
            for run, hull in hulls_in(model):
                with part(done / len(pictures), (done := done + len(run)) / len(pictures)):
                    own = {index: pictures[index] for index in run}
                    found = fine.close_ups(sam_of(fine.SIDE), own, hull, clicks)
                passes += _passes(snapped(found, pictures), model, origin)
    return passes
