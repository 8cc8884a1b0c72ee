"""Which features of two photographs show the same point, and which pairs are worth comparing."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from ti_betasurf.cameras.features.detection import Features
from ti_betasurf.threads import each

Pair = tuple[int, int]  # the lower index first

RATIO = 0.85  # of the distances to the best match and the next
SAME_PLACE = 4.0  # pixels
GLANCE = 400  # features, by which all the pairs are ranked
IN_SEQUENCE, MOST_ALIKE = 2, 3  # the partners of a photograph: on either side, and by that rank


def match(first: Features, second: Features) -> np.ndarray:
    """(n, 2) indices of mutual nearest neighbours that pass Lowe's ratio test."""
    if min(len(first.points), len(second.points)) < 3:
        return np.empty((0, 2), np.uint32)
    cosines = first.descriptors @ second.descriptors.T
    rows, best = np.arange(len(cosines)), cosines.argmax(axis=1)
    nearest = cosines[rows, best]
    rows = rows[nearest >= cosines.max(axis=0)[best]]
    cosines, best, nearest = cosines[rows], best[rows], nearest[rows]
    # A point may have a feature in each tilted view, and those are no rivals.
    twins = KDTree(second.points[best]).sparse_distance_matrix(
        KDTree(second.points), SAME_PLACE, p=np.inf, output_type="ndarray"
    )
    cosines[twins["i"], twins["j"]] = 0
    is_clear = 1 - nearest < RATIO**2 * (1 - cosines.max(axis=1))
    return np.column_stack([rows, best])[is_clear].astype(np.uint32)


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
