"""The passes that fit one object, joined and upright, with their hull."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ti_betasurf.cameras.features.ground import find_ground
from ti_betasurf.cameras.markers.paper import Paper
from ti_betasurf.cameras.posed import FEWEST_PHOTOGRAPHS
from ti_betasurf.multiview.silhouettes import Silhouette, usual_tangent_error
from ti_betasurf.segmentation.consensus import Consensus, find_consensus
from ti_betasurf.segmentation.outline import Outline, overlap
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.joining import Pass, joined
from ti_betasurf.segmentation.prompted.standing import ground_under, standing

UNKNOWN_SIZE = 100.0  # the longest side, which slicers then take for millimetres
LEAST_OVERLAP = 0.7  # of an outline with the hull
SAME_WAY_UP = np.radians(10)


@dataclass(frozen=True, eq=False)
class Assembly:
    """`passes` are in the order of taking. Those that are `apart` could not be joined to them."""

    passes: list[Pass]
    apart: list[Pass]
    hull: Consensus

    @cached_property
    def outlines(self) -> dict[int, Outline]:
        return dict(sorted((k, x) for one in self.passes for k, x in one.outlines.items()))

    @cached_property
    def error(self) -> float:
        """The epipolar tangency error of the outlines that are whole."""
        whole = (one for one in self.outlines.values() if not one.is_cut_off)
        return usual_tangent_error([Silhouette.of(one.camera, one.shown) for one in whole])

    def pass_indices(self) -> dict[int, int]:
        """By photograph. Models that only a wide step had parted are one pass."""
        numbers, ups = [0], [find_ground(one.model).up for one in self.passes]
        for (before, own), (last_up, up) in zip(pairwise(self.passes), pairwise(ups), strict=True):
            is_turned = bool(last_up @ up < np.cos(SAME_WAY_UP))
            numbers.append(numbers[-1] + (is_turned or before.is_displaced or own.is_displaced))
        return {k: n for n, own in zip(numbers, self.passes, strict=True) for k in own.outlines}


def assemble(
    found: Sequence[Pass], pictures: Mapping[int, Picture], paper: Paper | None
) -> Assembly | None:
    """As the object stood in the first pass. None if the outlines show no one object.

    The frame of a sheet's `paper` is kept.
    """
    passes, apart = joined([own for own in map(_agreeing, found) if own], pictures)
    if not (hull := _hull_of(passes)):
        return None
    if paper:
        similarity = np.eye(4)
        height = float(paper.height(hull.box.mean(axis=0)[:2]))
        similarity[2, 3] = -hull.sunk_ground(height, passes[0].outlines.values())
    else:
        similarity = standing(ground_under(passes[0], hull), hull, UNKNOWN_SIZE)
    passes = [one.moved(similarity) for one in passes]
    return Assembly(passes, apart, hull) if (hull := _hull_of(passes)) else None


def _agreeing(own: Pass) -> Pass | None:
    """Without the photographs whose outlines are of something else."""
    if not (hull := _hull_of([own])):
        return None
    outlines = {
        index: replace(x, shown=x.shown & hull.shown_in(x.camera, margin=3))
        for index, x in own.outlines.items()
        if overlap(x.shown, hull.shown_in(x.camera)) > LEAST_OVERLAP
    }
    if len(outlines) < FEWEST_PHOTOGRAPHS:
        return None
    return replace(own, model=own.model.only(outlines), outlines=outlines)


def _hull_of(passes: Iterable[Pass]) -> Consensus | None:
    return find_consensus([outline for one in passes for outline in one.outlines.values()])
