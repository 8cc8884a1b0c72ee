"""Deciding, once for a whole scene, what its masks stand for.

White may be the object. It may also be all that is worth looking at, with a watermark, a hand or a
cropped margin in black. Or the object may be black.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ti_betasurf.imaging.foreground import border_share
from ti_betasurf.multiview.silhouettes import Silhouette, tangent_error
from ti_betasurf.scene.camera import Camera

MaskType = Literal["object", "inverted", "ignore"]

SIDE = 160  # of a thumbnail
EDGY = 2.0  # the `edge_contrast` from which a mask follows something in the picture
DIFFERENT = 0.08  # in a thumbnail, whose brightest is 1


@dataclass(frozen=True, eq=False)
class Masked:
    """A `thumbnail` of a whole photograph, its camera, and where its mask is white."""

    camera: Camera
    picture: np.ndarray
    white: np.ndarray

    @classmethod
    def of(cls, camera: Camera, channels: Sequence[np.ndarray], mask: np.ndarray) -> "Masked":
        picture = thumbnail(channels)
        camera = camera.resized(picture.shape[1], picture.shape[0])
        return cls(camera, picture, _shrunk(mask, picture) >= 0.5)


def thumbnail(channels: Sequence[np.ndarray]) -> np.ndarray:
    import cv2

    height, width = channels[0].shape
    zoom = min(1, SIDE / max(height, width))
    step = max(1, int(0.25 / zoom))
    pixels = np.dstack([plane[::step, ::step] for plane in channels]).astype(np.float32)
    size = max(2, round(zoom * width)), max(2, round(zoom * height))
    picture = np.atleast_3d(cv2.resize(pixels, size, interpolation=cv2.INTER_AREA))
    return picture / (picture.max() or 1)


def edge_contrast(picture: np.ndarray, mask: np.ndarray) -> float:
    """How much more a thumbnail changes along a mask's edge than it does on average."""
    slopes = np.hypot(*np.gradient(picture, axis=(0, 1))).max(axis=2)
    edge = np.hypot(*np.gradient(_shrunk(mask, picture)))
    return float((slopes * edge).sum() / (slopes.mean() * edge.sum() + 1e-12))


def judge_masks(masks: Sequence[Masked]) -> MaskType:
    masks = [one for one in masks if one.white.any() and not one.white.all()]
    if not masks:
        return "object"
    border = np.median([border_share(one.white) for one in masks])
    if border > 0.85:
        is_inverted = _most([*map(_holds_all_there_is, masks)]) or _black_is_one_body(masks)
        return "inverted" if is_inverted else "ignore"
    if border > 0.6 and _most([*map(_has_black_middle, masks)]) and _black_is_one_body(masks):
        return "inverted"  # and cut by the frame
    if len({one.camera.position.tobytes() for one in masks}) < 2:
        return "object"

    area = np.median([one.white.mean() for one in masks])
    is_drawn_freely = not _most([edge_contrast(x.picture, x.white) > EDGY for x in masks])
    is_fixed = all(np.array_equal(one.white, masks[0].white) for one in masks)
    if is_fixed or all(_is_box(one.white) for one in masks):
        is_ignoring = is_drawn_freely or area > 0.5 or border > 0.4
    elif border > 0.4:  # the object of a close-up reaches the border too
        is_ignoring = is_drawn_freely or area > 0.75 or _most([*map(_has_plain_border, masks)])
    else:
        is_ignoring = is_drawn_freely and area > 0.6
    return "ignore" if is_ignoring else "object"


def _most(verdicts: Sequence[bool]) -> bool:
    return 2 * sum(verdicts) > len(verdicts)


def _shrunk(mask: np.ndarray, picture: np.ndarray) -> np.ndarray:
    import cv2

    size = picture.shape[1], picture.shape[0]
    return cv2.resize(mask.astype(np.float32, copy=False), size, interpolation=cv2.INTER_AREA)


def _is_box(pixels: np.ndarray) -> bool:
    return bool(pixels.sum() > 0.98 * pixels.any(axis=0).sum() * pixels.any(axis=1).sum())


def _has_black_middle(one: Masked) -> bool:
    height, width = one.white.shape
    return bool(one.white[height // 3 : -height // 3, width // 3 : -width // 3].mean() < 0.5)


def _white_border(one: Masked) -> np.ndarray:
    border = one.white.copy()
    border[1:-1, 1:-1] = False
    return border


def _unlike_the_border(one: Masked) -> np.ndarray:
    border = one.picture[_white_border(one)]
    usual = np.median(border, axis=0) if len(border) else 0
    return np.abs(one.picture - usual).max(axis=2) > DIFFERENT


def _has_plain_border(one: Masked) -> bool:
    border = _white_border(one)
    return bool((_unlike_the_border(one) & border).sum() < 0.05 * border.sum())


def _holds_all_there_is(one: Masked) -> bool:
    """Whether a plain backdrop is all that the mask's black leaves."""
    from scipy.ndimage import binary_erosion

    content = _unlike_the_border(one)
    return bool((content & binary_erosion(one.white)).sum() < 0.05 * (content & ~one.white).sum())


def _black_is_one_body(masks: Sequence[Masked]) -> bool:
    """Whether the views agree on it as on an object's outline, in the middle of their frames."""
    silhouettes = [Silhouette.of(one.camera, ~one.white) for one in masks]
    middles = [np.array([x.camera.width, x.camera.height]) / 2 for x in silhouettes]
    is_central = [
        bool((x.rim.min(axis=1) < middle).all() and (x.rim.max(axis=1) > middle).all())
        for x, middle in zip(silhouettes, middles, strict=True)
    ]
    follows_edges = [edge_contrast(one.picture, one.white) > EDGY for one in masks]
    if not (_most(is_central) and _most(follows_edges)):
        return False
    is_fixed = all(np.array_equal(one.white, masks[0].white) for one in masks)
    return len(masks) > 2 and not is_fixed and tangent_error(silhouettes) < 0.04
