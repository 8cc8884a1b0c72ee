"""Several files of one shot: a raw file and its JPEG, an edited copy, or a burst."""

import re
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from ti_betasurf.io.images.paths import RAW_SUFFIXES, folded
from ti_betasurf.threads import each

SIDE = 128  # pixels along each side of what is compared
ALIKE = 0.7  # the correlation from which two pictures are compared closely
MOST_SHIFT = 0.04  # of the side: the hand's shake in a burst
MOST_DIFFERENCE = 0.08  # of the range, in any patch. Steps of 10° on a turntable give 0.17
SHARPER = 1.3
# What Pixel phones, iPhones, Google Photos and Lightroom add to the name of a shot.
_VERSION = re.compile(r"\.raw-\d+.*|(?<=^img_)e(?=\d+$)|-edit(ed)?(-\d+)?$")


def versions_of_shots(paths: Sequence[Path]) -> list[list[Path]]:
    """Grouped by their names, each with the least processed file first."""
    groups: dict[tuple[Path, str], list[Path]] = {}
    for path in paths:
        groups.setdefault((path.parent, _VERSION.sub("", folded(path.stem))), []).append(path)
    shots = []
    for group in groups.values():
        is_one = any(_is_raw(path) or _VERSION.search(folded(path.stem)) for path in group)
        ranked = sorted(group, key=lambda path: (not _is_raw(path), len(path.stem)))
        shots += [ranked] if is_one else [[path] for path in group]
    return shots


def find_copies(pictures: Sequence[np.ndarray]) -> dict[int, int]:
    """For each RGB picture that only repeats another, the index of the one to keep.

    That is the earliest, unless another is much sharper. A copy may differ in size, tone and
    colour, or by quarter turns.
    """
    originals, copies = _originals(pictures), dict[int, int]()
    for first in set(originals.values()):
        group = [first, *(index for index, own in originals.items() if own == first)]
        kept = max(group, key=lambda k: _sharpness(pictures[k]) * (SHARPER if k == first else 1))
        copies |= {index: kept for index in group if index != kept}
    return copies


def _originals(pictures: Sequence[np.ndarray]) -> dict[int, int]:
    """For each that shows just what an earlier one does, the index of that one."""
    greys, copies = np.array(each(_small_grey, pictures)), dict[int, int]()
    turns = np.stack([np.rot90(greys, k, (1, 2)) for k in range(4)], axis=1)
    coarse = turns[..., ::4, ::4].reshape(len(greys), 4, -1)
    coarse = coarse - coarse.mean(axis=2, keepdims=True)
    coarse /= np.linalg.norm(coarse, axis=2, keepdims=True) + 1  # a blank picture is like no other
    for index in range(1, len(greys)):
        likeness = coarse[:index, 0] @ coarse[index].T
        likeness[[*copies]] = 0  # or a slow turn would be one shot
        earlier, turn = map(int, np.unravel_index(likeness.argmax(), likeness.shape))
        is_alike = likeness.max() > ALIKE
        if is_alike and _difference(greys[earlier], turns[index, turn]) < MOST_DIFFERENCE:
            copies[index] = earlier
    return copies


def _is_raw(path: Path) -> bool:
    return path.suffix.lower() in RAW_SUFFIXES


def _sharpness(picture: np.ndarray) -> float:
    size = (5 * SIDE,) * 2
    grey = cv2.resize(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY), size, interpolation=cv2.INTER_AREA)
    middle = grey[SIDE:-SIDE, SIDE:-SIDE]
    return float(np.std(cv2.Laplacian(middle, cv2.CV_32F)) / (np.std(middle) + 1))


def _small_grey(picture: np.ndarray) -> np.ndarray:
    grey = cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY).astype(np.float32)
    return cv2.GaussianBlur(cv2.resize(grey, (SIDE, SIDE), interpolation=cv2.INTER_AREA), (0, 0), 1)


def _difference(first: np.ndarray, second: np.ndarray) -> float:
    """The largest in any patch, since on a turntable most of the picture stays as it was."""
    warp = np.eye(2, 3, dtype=np.float32)
    try:
        cv2.findTransformECC(first, second, warp, cv2.MOTION_EUCLIDEAN)
    except cv2.error:
        return np.inf
    margin = round(MOST_SHIFT * SIDE) + 1
    if np.abs((warp - np.eye(2, 3)) @ [[0, 0, SIDE], [0, SIDE, 0], [1, 1, 1]]).max() > margin:
        return np.inf
    moved = cv2.warpAffine(
        second, warp, (SIDE, SIDE), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    )
    first, moved = (x[margin:-margin, margin:-margin] for x in (first, moved))
    toned = np.interp(moved, np.sort(moved, None), np.sort(first, None))  # histograms matched
    return float(cv2.blur(np.abs(first - toned), (5, 5)).max() / np.ptp(first))
