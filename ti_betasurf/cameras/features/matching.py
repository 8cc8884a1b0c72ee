"""Which features of two photographs show the same point, and which pairs are worth comparing."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from ti_betasurf.cameras.features.detection import Features
from ti_betasurf.threads import each

Pair = tuple[int, int]  # the lower index first

RATIO = 0.85  # of the distances to the best match and the next
SAME_PLACE = 4.0  # pixels
GLANCE = 400  # features, by which all the pairs are ranked
IN_SEQUENCE, MOST_ALIKE = 2, 4  # the partners of a photograph: on either side, and by that rank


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
    x, y = second.points.T.astype(np.float32)
    is_twin = (np.abs(x - x[best, None]) < SAME_PLACE) & (np.abs(y - y[best, None]) < SAME_PLACE)
    cosines[is_twin] = 0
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


def likely_pairs(alike: np.ndarray, among: Iterable[int], breadth: int = 1) -> set[Pair]:
    """Each photograph with its neighbours in the order of taking, and with those most like it."""
    pairs, steps = set(), np.arange(1, breadth * IN_SEQUENCE + 1)
    for index in among:
        near = (index + np.append(steps, -steps)) % len(alike)
        ranked = [k for k in np.argsort(-alike[index], kind="stable") if k not in (index, *near)]
        partners = {*near.tolist(), *map(int, ranked[: breadth * MOST_ALIKE])} - {index}
        pairs |= {(min(index, other), max(index, other)) for other in partners}
    return pairs
