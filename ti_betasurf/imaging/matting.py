"""Taking the backdrop's share out of the pixels along an outline."""

import cv2
import numpy as np

RIM = 2  # pixels, inward from the outline, that may hold some backdrop
NEARBY = 2.0  # pixels over which the pure colours on either side are averaged


def cut_out(image: np.ndarray, shown: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The image on black, the object's share of each pixel, and the rim, where that is a guess."""
    depth = cv2.distanceTransform(shown.astype(np.uint8), cv2.DIST_C, 3)
    # A thin part has no pixel beyond the rim, so its middle stands in.
    core = (depth > RIM) | (shown & (depth >= cv2.dilate(depth, np.ones((3, 3), np.uint8))))
    rim = shown & ~core
    front, back = _mean_nearby(image, core, rim), _mean_nearby(image, ~shown, rim)
    step = front - back
    share = np.sum((image[rim] - back) * step, axis=1) / (np.sum(step * step, axis=1) + 1e-30)

    coverage, cut = shown.astype(np.float32), image * shown[..., None]
    coverage[rim] = share.clip(0, 1)
    cut[rim] = (image[rim] - (1 - coverage[rim, None]) * back).clip(0) * (share[:, None] > 0)
    return cut, coverage, rim


def _mean_nearby(image: np.ndarray, sources: np.ndarray, at: np.ndarray) -> np.ndarray:
    weights = sources.astype(np.float32)
    total = cv2.GaussianBlur(image * weights[..., None], (0, 0), NEARBY)
    return total[at] / (cv2.GaussianBlur(weights, (0, 0), NEARBY)[at, None] + 1e-30)
