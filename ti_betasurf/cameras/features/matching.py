"""Which features of two photographs show the same point, and which pairs are worth comparing."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from ti_betasurf.cameras.features.detection import Features
from ti_betasurf.threads import each

Pair = tuple[int, int]  # the lower index first

RATIO = 0.85  # of the distances to the best match and the next
SAME_PLACE, MOST_TWINS = 5.0, 8  # pixels; and features there
ROWS_AT_ONCE = 256  # whose cosines stay in the cache
GLANCE = 400  # features, by which all the pairs are ranked
IN_SEQUENCE, MOST_ALIKE = 2, 3  # the partners of a photograph: on either side, and by that rank


def match(first: Features, second: Features) -> np.ndarray:
    """(n, 2) indices of mutual nearest neighbours that pass Lowe's ratio test."""
    if min(len(first.points), len(second.points)) < 3:
        return np.empty((0, 2), np.uint32)
    count, twins = len(first.points), _twins(second.points)
    best, (nearest, rival) = np.zeros(count, int), np.zeros((2, count), np.float32)
    nearest_back = np.zeros(len(second.points), np.float32)
    for start in range(0, count, ROWS_AT_ONCE):
        some = slice(start, start + ROWS_AT_ONCE)
        cosines = first.descriptors[some] @ second.descriptors.T
        rows, best[some] = np.arange(len(cosines)), cosines.argmax(axis=1)
        nearest[some] = cosines[rows, best[some]]
        nearest_back = np.maximum(nearest_back, cosines.max(axis=0))
        cosines[rows[:, None], twins[best[some]]] = 0
        rival[some] = cosines.max(axis=1)
    is_clear = (nearest >= nearest_back[best]) & (1 - nearest < RATIO**2 * (1 - rival))
    return np.column_stack([np.arange(count), best])[is_clear].astype(np.uint32)


def _twins(points: np.ndarray) -> np.ndarray:
    """A point may have a feature for each orientation and tilted view, and those are no rivals."""
    apart, nearest = KDTree(points).query(points, MOST_TWINS, distance_upper_bound=SAME_PLACE)
    return np.where(np.isfinite(apart), nearest, np.arange(len(points))[:, None])


def likeness(features: Sequence[Features]) -> np.ndarray:
    """For every pair, how many of their largest features match."""
    largest = [one.largest(GLANCE) for one in features]

    def count(first: int, second: int) -> int:
        cosines = largest[first] @ largest[second].T
        if min(cosines.shape) < 2:
            return 0
        rows, best = np.arange(len(cosines)), cosines.argmax(axis=1)
        nearest, cosines[rows, best] = cosines[rows, best], 0
        return len(set(best[1 - nearest < 0.8**2 * (1 - cosines.max(axis=1))]))

    counts, pairs = np.zeros((len(features),) * 2), [*combinations(range(len(features)), 2)]
    counts[tuple(np.transpose(pairs))] = each(count, *zip(*pairs, strict=True))
    return counts + counts.T


def pairs_in_sequence(count: int) -> set[Pair]:
    return {(k, other) for k in range(count) for other in range(k + 1, count)[:IN_SEQUENCE]}


def likely_pairs(worth: np.ndarray, among: Iterable[int], partners: int = MOST_ALIKE) -> set[Pair]:
    """Each photograph with those of most `worth` to it, if they have any."""
    ranked = ((k, np.argsort(-worth[k], kind="stable")[:partners].tolist()) for k in among)
    return {(min(k, x), max(k, x)) for k, best in ranked for x in best if worth[k, x] > 0}
