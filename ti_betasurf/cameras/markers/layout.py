"""Where the markers lie on the sheet, roughly, by chaining the photographs' homographies.

A number is no identity: other sheets on the desk may use it too. A marker is a number at a place.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ti_betasurf.cameras.markers.corners import SQUARE, Detection
from ti_betasurf.cameras.markers.detection import prominence

MARKER = 0.5 * SQUARE * [1, -1]  # of side 1, on a sheet with y up
TOLERANCE = 0.3  # marker sides between a detection and its marker
GAP = 1.9  # times the usual distance between neighbours: a wider gap parts two sheets
FEWEST_MARKERS = 2  # in a photograph


@dataclass(frozen=True, eq=False)
class Layout:
    """`quads` are the markers' corners, in sides of a usual one.

    `seen` has, for each photograph, its detections by the index of their marker. It is empty for a
    photograph that could not be placed.
    """

    numbers: np.ndarray
    quads: np.ndarray
    seen: list[dict[int, Detection]]

    def only(self, kept: np.ndarray) -> "Layout":
        index = np.cumsum(kept) - 1
        seen = [{int(index[k]): one for k, one in own.items() if kept[k]} for own in self.seen]
        seen = [own if len(own) >= FEWEST_MARKERS else {} for own in seen]
        return Layout(self.numbers[kept], self.quads[kept], seen)

    def counts(self) -> np.ndarray:
        """How many photographs show each marker."""
        return np.bincount([k for own in self.seen for k in own], minlength=len(self.numbers))


def find_layout(
    detections: Sequence[Sequence[Detection]], shapes: Sequence[Sequence[int]]
) -> Layout:
    """The layout that most photographs share, without the markers that lie apart from it."""
    weights = [
        prominence(_quads(own), shape) if own else np.zeros(0)
        for own, shape in zip(detections, shapes, strict=True)
    ]
    best = Layout(np.zeros(0, int), np.zeros((0, 4, 2)), [{} for _ in detections])
    for first in np.argsort([-own.sum() for own in weights])[:3]:
        if 2 * sum(map(bool, best.seen)) <= len(detections) and len(weights[first]):
            layout = _grown(detections, weights, first)
            best = max(best, layout.only(layout.counts() >= 2), key=lambda x: x.counts().sum())
    return best.only(_on_the_sheet(best, shapes)) if any(best.seen) else best


def homography_of(layout: Layout, view: int) -> np.ndarray:
    """From the sheet to a photograph."""
    own = layout.seen[view]
    corners = _quads([*own.values()]).reshape(-1, 2)
    return cv2.findHomography(layout.quads[[*own]].reshape(-1, 2), corners)[0]


def _quads(detections: Sequence[Detection]) -> np.ndarray:
    return np.reshape([one.corners for one in detections], (-1, 4, 2))


def _mapped(homography: np.ndarray, quads: np.ndarray) -> np.ndarray:
    return cv2.perspectiveTransform(quads.reshape(1, -1, 2), homography).reshape(quads.shape)


def _grown(
    detections: Sequence[Sequence[Detection]], weights: Sequence[np.ndarray], first: int
) -> Layout:
    """From one photograph, each time adding the one that shares most markers with those before."""
    numbers: list[int] = []
    quads: list[np.ndarray] = []
    seen: list[dict[int, Detection]] = [{} for _ in detections]
    waiting, view = set(range(len(detections))), first
    to_sheet: np.ndarray | None = _rectifying(_quads(detections[first]), weights[first])
    while True:
        waiting.remove(view)
        for one in detections[view] if to_sheet is not None else ():
            assert to_sheet is not None
            quad = _mapped(to_sheet, one.corners)
            twins = (k for k, number in enumerate(numbers) if number == one.number)
            index = next((k for k in twins if np.abs(quads[k] - quad).max() < 2 * TOLERANCE), None)
            if index is None and _is_square(quad):
                index = len(numbers)
                numbers.append(one.number)
                quads.append(quad)
            if index is not None:
                seen[view][index] = one
        if not waiting:
            return Layout(np.array(numbers, int), np.reshape(quads, (-1, 4, 2)), seen)
        view = max(waiting, key=lambda k: sum(one.number in numbers for one in detections[k]))
        to_sheet = _registered(detections[view], weights[view], numbers, np.array(quads))


def _rectifying(quads: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The homography under which the markers are squares, with the chief one as the unit.

    All squares of a plane share the image of its circular point, h₁ + i·h₂.
    """
    chief = quads[weights.argmax()]
    centre, size = chief.mean(axis=0), 10 * np.ptp(chief)
    from_square = np.array(
        [cv2.findHomography(MARKER, (quad - centre) / size)[0] for quad in quads]
    )
    points = from_square[..., 0] + 1j * from_square[..., 1]
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    trust = weights**2
    for _ in range(5):
        circular = np.linalg.svd(points * trust[:, None], full_matrices=False)[2][0]
        miss = np.sqrt(np.maximum(1 - np.abs(points @ circular.conj()) ** 2, 1e-12))
        trust = weights**2 / (1 + (miss / np.median(miss)) ** 2)
    own = from_square[weights.argmax()]
    circular *= (
        circular[:2].conj() @ (own[:2, 0] + 1j * own[:2, 1]) / np.sum(abs(circular[:2]) ** 2)
    )
    to_pixels = np.array([[size, 0, centre[0]], [0, size, centre[1]], [0, 0, 1]])
    return np.linalg.inv(to_pixels @ np.column_stack([circular.real, circular.imag, own[:, 2]]))


def _registered(
    own: Sequence[Detection], weights: np.ndarray, numbers: Sequence[int], quads: np.ndarray
) -> np.ndarray | None:
    """From a photograph to the sheet. A second copy of it matches too, but less prominently."""
    pairs = np.argwhere(np.equal.outer([one.number for one in own], numbers))
    best, most = None, 0.0
    while len(pairs) >= FEWEST_MARKERS:
        pixels, places = _quads(own)[pairs[:, 0]].reshape(-1, 2), quads[pairs[:, 1]].reshape(-1, 2)
        to_sheet, inliers = cv2.findHomography(pixels, places, cv2.RANSAC, TOLERANCE)
        if to_sheet is None:
            break
        fits = np.asarray(inliers.reshape(-1, 4).all(axis=1))
        if fits.sum() < FEWEST_MARKERS:
            break
        if (weight := weights[pairs[fits, 0]].sum()) > most:
            best, most = to_sheet, weight
        pairs = pairs[~fits]
    return best


def _is_square(quad: np.ndarray) -> bool:
    """Whether a marker seems to lie in the sheet's plane."""
    points, model = (quad - quad.mean(axis=0)) @ [1, 1j], MARKER @ [1, 1j]
    fitted = model * np.mean(points / model)
    return bool(np.abs(points - fitted).max() < 0.25 * np.abs(fitted).max())


def _on_the_sheet(layout: Layout, shapes: Sequence[Sequence[int]]) -> np.ndarray:
    """The group of markers that is seen best, and any others that are as near the cameras' aim."""
    centres, shown, aims = layout.quads.mean(axis=1), np.zeros(len(layout.numbers)), []
    for view, own in enumerate(layout.seen):
        if own:
            shown[[*own]] += prominence(_quads([*own.values()]), shapes[view])
            middle = np.array(shapes[view][1::-1]) / 2
            aims.append(_mapped(np.linalg.inv(homography_of(layout, view)), middle))
    apart = cdist(centres, centres)
    usual = np.median(np.sort(apart, axis=1)[:, 1])
    count, group = connected_components(apart < GAP * usual, directed=False)
    reach = np.linalg.norm(centres - np.median(aims, axis=0), axis=1)
    own_reach = reach[group == np.bincount(group, shown).argmax()]
    limit = max(own_reach.max(), 1.5 * own_reach.mean())
    return np.array([reach[group == k].mean() <= limit for k in range(count)])[group]
