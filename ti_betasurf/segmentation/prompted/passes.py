"""Telling where, in the order of taking, the object was turned over or moved."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from ti_betasurf.cameras.features.ground import cameras_up
from ti_betasurf.multiview.silhouettes import Silhouette, pair_errors
from ti_betasurf.scene.camera import Camera
from ti_betasurf.segmentation.outline import Outline

SHORTEST = 4  # photographs in a pass
LEAST_TOLERANCE = 0.012  # of the object's size
NEIGHBOURS = 5  # photographs this close in the order are nearly always of one pass
TILT = 0.3  # the sine of an angle by which nobody tilts a camera unawares
SPLIT_COST = 4.0  # photographs that a second up must explain


def split_by_outlines(outlines: Mapping[int, Outline]) -> list[list[int]]:
    """For cameras that were matched on the room: the outlines of two passes fit no one object.

    The runs are those that keep most pairs which agree, and part most of those which do not.
    """
    indices = [*outlines]
    whole = np.flatnonzero([bool(x.shown.any()) and not x.is_cut_off for x in outlines.values()])
    if len(whole) < 2 * SHORTEST:
        return [indices]
    chosen = (outlines[indices[k]] for k in whole)
    pairs, errors = pair_errors([Silhouette.of(one.camera, one.shown) for one in chosen])
    errors, (first, second) = errors.max(axis=1), whole[pairs].T
    if not (is_near := second - first <= NEIGHBOURS).any():
        return [indices]
    tolerance = max(LEAST_TOLERANCE, 1.5 * float(np.median(errors[is_near])))
    agreement = np.zeros((len(indices) + 1,) * 2)
    agreement[first + 1, second + 1] = (2 - errors / tolerance).clip(-1, 1)
    sums = agreement.cumsum(axis=0).cumsum(axis=1)
    within = np.add.outer(np.diag(sums), np.diag(sums)) - sums - sums.T
    # A run whose outlines are mostly cut off could neither be told from a fault nor be joined.
    places = np.arange(len(indices) + 1)
    counts = whole.searchsorted(places) - whole.searchsorted(places)[:, None]
    is_whole = counts >= np.maximum(SHORTEST, (places - places[:, None]) / 2)
    is_whole[0, -1] = True
    return _best_runs(indices, np.where(is_whole, within - len(indices), -np.inf))


def split_by_up(cameras: Mapping[int, Camera]) -> list[list[int]]:
    """For cameras that were matched on the object: those of two passes agree on no one up."""
    axes = np.array([one.to_world[:3, :3] for one in cameras.values()])
    worth = np.full((len(axes) + 1,) * 2, -np.inf)
    for start in range(len(axes)):
        for stop in range(start + min(SHORTEST, len(axes)), len(axes) + 1):
            row, top, back = (cameras_up(axes[start:stop]) @ axes[start:stop]).T
            is_odd = (np.abs(row) > TILT) | (top < -TILT) | (back < -TILT)
            worth[start, stop] = -SPLIT_COST - is_odd.sum()
    return _best_runs([*cameras], worth)


def _best_runs(indices: Sequence[int], worth: np.ndarray) -> list[list[int]]:
    """By dynamic programming. `worth` is that of each run, by its start and its stop."""
    best, starts = np.full(len(indices) + 1, -np.inf), np.zeros(len(indices) + 1, int)
    best[0] = 0
    for stop in range(SHORTEST, len(indices) + 1):
        totals = (best + worth[:, stop])[: stop - SHORTEST + 1]
        best[stop], starts[stop] = totals.max(), totals.argmax()
    cuts = [len(indices)]
    while cuts[0]:
        cuts.insert(0, starts[cuts[0]])
    return [list(indices[start:stop]) for start, stop in pairwise(cuts)]
