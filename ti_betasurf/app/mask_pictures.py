"""A mask file, drawn on its photograph."""

from pathlib import Path

import cv2
import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.jpeg import jpeg_of
from ti_betasurf.imaging.resampling import grown

CLOSE_UP = 320, 240  # pixels
VEIL, OUTLINE = (30, 20, 20, 115), (60, 220, 255, 255)  # BGRA


def veil(mask: Path, side: int = 1400) -> bytes:
    """A PNG to lay over the photograph: it dims the backdrop, and outlines the object."""
    return cv2.imencode(".png", _veil(at_side(read_mask(mask), side) > 127, 3))[1].tobytes()


def close_up(picture: Path, mask: Path) -> bytes:
    """A JPEG of the object and what is round it, under its veil."""
    codes = cv2.imdecode(np.fromfile(picture, np.uint8), cv2.IMREAD_COLOR)
    assert codes is not None
    inside = cv2.resize(read_mask(mask), codes.shape[1::-1], interpolation=cv2.INTER_AREA)
    x, y, width, height = cv2.boundingRect((inside > 127).astype(np.uint8))
    zoom = 0.75 * min(CLOSE_UP / np.array([width, height] if width else codes.shape[1::-1]))
    shift = np.array(CLOSE_UP) / 2 - zoom * np.array([x + width / 2, y + height / 2])
    motion = np.column_stack([zoom * np.eye(2), shift])
    codes = cv2.GaussianBlur(codes, (0, 0), 0.4 / zoom)
    codes, inside = (cv2.warpAffine(plane, motion, CLOSE_UP) for plane in (codes, inside))
    cover = _veil(inside > 127, 2)
    mixed = codes + cover[..., 3:] / 255 * (cover[..., :3].astype(float) - codes)
    return jpeg_of(mixed[..., ::-1].astype(np.uint8))


def _veil(inside: np.ndarray, line: int) -> np.ndarray:
    cover = np.zeros((*inside.shape, 4), np.uint8)
    cover[~inside] = VEIL
    cover[grown(inside, line) & ~inside] = OUTLINE
    return cover


def read_mask(mask: Path) -> np.ndarray:
    data = np.fromfile(mask, np.uint8) if mask.is_file() else np.empty(0, np.uint8)
    if not data.size or (codes := cv2.imdecode(data, cv2.IMREAD_GRAYSCALE)) is None:
        raise BetasurfError(
            f"{mask.name}: this outline cannot be read. Check the photographs again."
        )
    return codes


def at_side(codes: np.ndarray, side: int) -> np.ndarray:
    size = [max(1, round(side * own / max(codes.shape))) for own in codes.shape[::-1]]
    method = cv2.INTER_AREA if side < max(codes.shape) else cv2.INTER_LINEAR
    return cv2.resize(codes, size, interpolation=method)
