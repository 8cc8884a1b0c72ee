"""The region of a picture that a click means."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from skimage.segmentation import flood

from ti_betasurf.imaging.resampling import grown
from ti_betasurf.segmentation.prompted.prompt import Prompt
from ti_betasurf.segmentation.prompted.weights import find_weights

SIDE = 512  # pixels, of the segmenter's picture
TOLERANCES = 6, 12, 24  # CIELAB distances, for the flood fills that stand in for the segmenter
MOST_REMOVED, MOST_ADDED = 0.7, 3.0  # times the mask's area: a click means a part
WHOLE = 0.0, 0.0, 1.0, 1.0
SLIVER = 0.006  # of the picture's longer side


@dataclass(frozen=True)
class Picture:
    """`window` is round the object, where the segmenter looks closer: left, top, right and bottom,
    as shares of the picture's sides."""

    path: Path
    window: tuple[float, ...] = WHOLE


class Regions:
    """By the segmenter, or by colour alone if that cannot be downloaded."""

    def __init__(self) -> None:
        self._sam = None
        if weights := find_weights():
            from ti_betasurf.segmentation.prompted.sam import Sam  # slow to import

            self._sam = Sam(weights, SIDE)
        self.prepare = lru_cache(maxsize=32)(self._prepare)

    def around(self, picture: Picture, x: int, y: int, shape: tuple[int, ...]) -> list[np.ndarray]:
        """A few regions that hold a pixel of the picture at that `shape`, the likeliest first."""
        height, width = shape
        if not self._sam:
            colours = lab_of(picture.path, shape)
            distance = np.linalg.norm(colours - colours[y, x], axis=2)
            return [flood(distance <= most, (y, x)) for most in np.roll(TOLERANCES, -1)]
        left, top, right, bottom = _pixels(picture.window, shape)
        if not (left <= x < right and top <= y < bottom):
            return self.around(Picture(picture.path), x, y, shape)
        point = (x + 0.5 - left) / (right - left), (y + 0.5 - top) / (bottom - top)
        proposals = self._sam.proposals(self.prepare(picture), Prompt(inside=np.array([point])))
        proposals.sort(key=lambda proposal: -proposal.quality * proposal.stability)
        margins = (top, height - bottom), (left, width - right)
        return [np.pad(own.at(right - left, bottom - top) > 0, margins) for own in proposals]

    def _prepare(self, picture: Picture) -> Any:
        codes = _codes(picture.path)
        left, top, right, bottom = _pixels(picture.window, codes.shape)
        return self._sam and self._sam.encoded(codes[top:bottom, left:right])


def _pixels(window: tuple[float, ...], shape: tuple[int, ...]) -> list[int]:
    return [round(share * side) for share, side in zip(window, 2 * shape[1::-1], strict=True)]


def toggled(mask: np.ndarray, regions: list[np.ndarray], x: int, y: int) -> np.ndarray:
    """The mask without the region at (x, y) if it holds that pixel, and otherwise with it."""
    most = mask.sum() * (MOST_REMOVED if mask[y, x] else MOST_ADDED) or mask.size
    changes = [part_at(region & (mask == mask[y, x]), x, y) for region in regions]
    changes = [change for change in changes if change.any()]
    if not changes:
        return mask
    change = next((x for x in changes if x.sum() <= most), min(changes, key=np.sum))
    return with_change(mask, change, adds=not mask[y, x])


def with_change(mask: np.ndarray, change: np.ndarray, adds: bool) -> np.ndarray:
    """No sliver is left between the new outline and the old one."""
    radius = max(1, round(SLIVER * max(mask.shape)))
    rest = (mask != adds) & ~change
    rest &= opened(rest, radius) | ~grown(change, 3 * radius)
    return rest != adds


def opened(pixels: np.ndarray, radius: int) -> np.ndarray:
    return grown(~grown(~pixels, radius), radius)


def part_at(pixels: np.ndarray, x: int, y: int) -> np.ndarray:
    labels = cv2.connectedComponents(pixels.astype(np.uint8))[1]
    return pixels & (labels == labels[y, x])


def lab_of(picture: Path, shape: tuple[int, ...]) -> np.ndarray:
    small = cv2.resize(_codes(picture), shape[1::-1], interpolation=cv2.INTER_AREA)
    return cv2.cvtColor(cv2.GaussianBlur(small, (3, 3), 0), cv2.COLOR_RGB2Lab)


def _codes(picture: Path) -> np.ndarray:
    codes = cv2.imdecode(np.fromfile(picture, np.uint8), cv2.IMREAD_COLOR)
    assert codes is not None
    return codes[..., ::-1].astype(np.float32) / 255
