"""From evidence for each pixel to regions with short outlines that follow the picture's edges."""

import cv2
import numpy as np

TENSION = 8.0  # the evidence that a pixel's length of outline costs, where there is no edge
CLEAR_EDGE = 0.025  # the steepness at which that is halved
STEPS = 40


def shown_by(evidence: np.ndarray, edges: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The pixels that gain most evidence for least outline."""
    clear = CLEAR_EDGE
    if before.any() and not before.all():
        rim = cv2.morphologyEx(before.view(np.uint8), cv2.MORPH_GRADIENT, np.ones((3, 3))) > 0
        steepest = cv2.dilate(edges, np.ones((3, 3)))[rim]
        clear = float(np.clip(0.6 * np.median(steepest), 0.3 * CLEAR_EDGE, 1.6 * CLEAR_EDGE))
    cost = TENSION * (0.15 + 0.85 / (1 + np.square(edges / clear)))
    return _relaxed(evidence.astype(np.float32), cost.astype(np.float32))[0] > 0.5


def _relaxed(evidence: np.ndarray, cost: np.ndarray) -> list[np.ndarray]:
    """Chambolle and Pock's iteration for a cut of least cost, begun from that of a smaller copy."""
    share: np.ndarray
    across: np.ndarray
    down: np.ndarray
    size = evidence.shape[::-1]
    if min(size) > 64:
        half = size[0] // 2, size[1] // 2
        small = (cv2.resize(x, half, interpolation=cv2.INTER_AREA) for x in (2 * evidence, cost))
        share, across, down = (cv2.resize(x, size) for x in _relaxed(*small))
    else:
        share = (evidence > 0).astype(np.float32)
        across, down = np.zeros((2, *cost.shape), np.float32)
    step = np.float32(0.7 / TENSION)
    ahead, pull = share.copy(), step * evidence
    across[:, -1] = down[-1] = 0
    for _ in range(STEPS):
        ahead *= 1 / (8 * step)
        across[:, :-1] += ahead[:, 1:] - ahead[:, :-1]
        down[:-1] += ahead[1:] - ahead[:-1]
        shrink = cost / np.maximum(cv2.magnitude(across, down), cost)
        across *= shrink
        down *= shrink
        inflow = across + down
        inflow[:, 1:] -= across[:, :-1]
        inflow[1:] -= down[:-1]
        moved = (share + step * inflow + pull).clip(0, 1)
        share, ahead = moved, 2 * moved - share
    return [share, across, down]
