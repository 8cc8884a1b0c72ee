"""What a pixel's place in its image says for the object, whatever the scene's colours say."""

from collections.abc import Sequence

import cv2
import numpy as np
from skimage.graph import MCP

from ti_betasurf.imaging import colour_model

GENTLE_SLOPE = 0.003  # in codes a pixel: vignetting and soft shadows, but not an object's shading
CLIMBS = (0.04, 0.12)  # the sums of the steeper changes that mean open, and enclosed
LEAST_NOISE = 0.004  # in codes
SURPRISING = (3.0, 6.0)  # times the usual error of a prediction
SAME_HUE = 0.035  # in a channel's share of the sum


def enclosures(codes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """From 0 for a pixel that lies open to its image's border, to 1 for one behind clear edges."""
    slopes, borders = [], []
    for image in codes:
        smooth = cv2.GaussianBlur(image, (0, 0), 1)
        along = (cv2.Sobel(smooth, -1, x, 1 - x, scale=1 / 8) for x in (0, 1))
        slopes.append(np.hypot(*along).max(axis=2))
        borders.append(np.ones(image.shape[:2], bool))
        borders[-1][2:-2, 2:-2] = False
    grain = np.median(np.concatenate([s[b] for s, b in zip(slopes, borders, strict=True)]))
    costs = (np.maximum(slope - GENTLE_SLOPE - 1.5 * grain, 1e-6) for slope in slopes)
    climbs = (
        MCP(cost, fully_connected=False).find_costs(np.argwhere(border))[0]
        for cost, border in zip(costs, borders, strict=True)
    )
    return [np.interp(climb, CLIMBS, (0, 1)).astype(np.float32) for climb in climbs]


def filled_in(codes: np.ndarray, backdrop: np.ndarray) -> np.ndarray:
    """The backdrop's colours, smoothed, and carried on behind the object."""
    planes = np.dstack([codes, np.ones_like(codes[..., 0])]) * backdrop[..., None]
    size = codes.shape[1::-1]
    coarse = cv2.resize(planes, (28, 28), interpolation=cv2.INTER_AREA)
    spread = np.sum([cv2.GaussianBlur(coarse, (0, 0), wide) / wide**4 for wide in (1, 3, 9)], 0)
    return cv2.resize(spread[..., :3] / (spread[..., 3:] + 1e-20), size)


def errors(codes: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """How far each pixel lies outside the colours predicted around it, or NaN for no prediction."""
    known, around = np.isfinite(predicted), np.ones((3, 3), np.uint8)
    low = cv2.erode(np.where(known, predicted, 9), around)
    high = cv2.dilate(np.where(known, predicted, -9), around)
    return np.where(known[..., 0], np.maximum(low - codes, codes - high).max(axis=2), np.nan)


def surprise(error: np.ndarray, backdrop: np.ndarray) -> np.ndarray:
    """From 0 for an error that is usual on the backdrop, to 1 for one that is not."""
    usual = error[backdrop & np.isfinite(error)]
    noise = max(np.quantile(usual, 0.8), 0) + LEAST_NOISE if usual.size else np.inf
    return np.interp(error / noise, SURPRISING, (0, 1)).astype(np.float32)


def may_be_shadow(codes: np.ndarray, backdrop: np.ndarray) -> np.ndarray:
    """Whether each colour is that of the `backdrop` there, with no more light on it."""
    own, lit = (colour_model.from_codes(each) + colour_model.FLARE for each in (codes, backdrop))
    level, lit_level = (each.sum(axis=2, keepdims=True) for each in (own, lit))
    same_hue = np.abs(own / level - lit / lit_level).max(axis=2) < SAME_HUE
    return same_hue & (level < 1.2 * lit_level)[..., 0]
