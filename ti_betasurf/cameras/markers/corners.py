"""A marker's corners to a fraction of a pixel, by laying its whole pattern over the photograph.

Blur, spreading ink and a contrast curve all move an edge toward black or toward white. Within a
pattern there are edges of both kinds, so these errors cancel, and the marker's size comes out true.
"""

from dataclasses import dataclass

import cv2
import numpy as np

SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]], np.float32)  # clockwise from the top left
MARGIN = 0.4  # cells of white that every marker has around it
MOST_PIXELS = 2500
STEPS, SETTLED = 8, 0.03  # pixels
WORST_RESIDUAL = 0.16  # of the contrast: beyond this a marker is partly hidden, or is none
SOFTEST = 0.9  # cells over which an edge may spread


@dataclass(frozen=True, eq=False)
class Detection:
    """A marker in one picture. `blur` is in pixels, across its softer edges."""

    number: int
    corners: np.ndarray  # (4, 2), as a `Camera` counts pixels
    blur: float


def aligned(
    grey: np.ndarray, number: int, cells: np.ndarray, rough: np.ndarray
) -> Detection | None:
    """None unless the pattern `cells` is there, within half a cell of the `rough` corners."""
    half = len(cells) / 2
    square, corners = half * SQUARE, rough.astype(np.float32)
    to_cells = cv2.getPerspectiveTransform(corners, square)
    pixels = _pixels_within(_mapped(np.linalg.inv(to_cells), (half + MARGIN) * SQUARE), grey.shape)
    if len(pixels) < 2 * cells.size:
        return None
    seen = grey[pixels[:, 1], pixels[:, 0]].astype(np.float32)
    pixels = pixels.astype(np.float32) + 0.5
    steps = np.diff(np.diff(np.pad(cells.astype(np.float32) - 1, 1), axis=0), axis=1)
    cell = _heights(corners) / len(cells)
    softness = np.clip(1.5 / cell, 0.15, 0.5)

    for _ in range(STEPS):
        columns = _pattern_and_slopes(_mapped(to_cells, pixels), steps, softness)
        normal = (columns @ columns.T).astype(float)
        weights = np.linalg.solve(normal + 1e-3 * np.eye(len(normal)), columns @ seen)
        if (contrast := weights[1]) < 4:
            return None
        change = weights[2:12] / contrast
        softness = np.clip(softness * np.exp(change[8:].clip(-0.5, 0.5)), 0.3 / cell, SOFTEST)
        nudge = np.eye(3) + np.append(change[:8], 0).reshape(3, 3)
        to_cells = nudge @ to_cells
        before, corners = corners, _mapped(np.linalg.inv(to_cells), square)
        if np.abs(corners - before).max() < SETTLED:
            break
    residual = np.std(weights @ columns - seen) / contrast
    if residual > WORST_RESIDUAL or np.abs(_mapped(to_cells, rough) - square).max() > 1:
        return None
    return Detection(number, corners.astype(float), float((softness * cell).max()))


def _pattern_and_slopes(at: np.ndarray, steps: np.ndarray, softness: np.ndarray) -> np.ndarray:
    """Rows of 1, the blurred pattern, and how it changes with its warp, its blur and the light."""
    lines = np.arange(len(steps), dtype=np.float32)[:, None] - (len(steps) - 1) / 2
    (u, v), (soft_u, soft_v) = at.T, softness.tolist()
    a, b = (u - lines) / soft_u, (v - lines) / soft_v
    across, down = 0.5 + 0.5 * np.tanh(a), 0.5 + 0.5 * np.tanh(b)
    by_column, by_row = steps.T @ down, steps @ across
    pattern = 1 + (by_column * across).sum(axis=0)
    rise_u, rise_v = 2 * across * (1 - across) * by_column, 2 * down * (1 - down) * by_row
    du, dv = rise_u.sum(axis=0) / soft_u, rise_v.sum(axis=0) / soft_v
    outward = du * u + dv * v
    warp = (du * u, du * v, du, dv * u, dv * v, dv, -outward * u, -outward * v)
    blur = (-(rise_u * a).sum(axis=0), -(rise_v * b).sum(axis=0))
    tone = (pattern * (1 - pattern), pattern * u, pattern * v)
    return np.array([np.ones_like(u), pattern, *warp, *blur, *tone])


def _mapped(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    return cv2.perspectiveTransform(points[None].astype(np.float32), homography)[0]


def _heights(corners: np.ndarray) -> np.ndarray:
    """The distances between the left and right sides, and between the top and the bottom."""
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)
    return 2 * (cv2.contourArea(corners) + 1e-6) / (sides[:2] + sides[2:] + 1e-6)


def _pixels_within(quad: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Columns and rows, thinned out evenly if there are many."""
    low, high = (np.clip(x, 0, shape[::-1]).astype(int) for x in (quad.min(0), quad.max(0) + 1))
    if (high <= low).any():
        return np.empty((0, 2), int)
    inside = np.zeros((high - low)[::-1], np.uint8)
    cv2.fillConvexPoly(inside, np.rint(16 * (quad - 0.5 - low)).astype(np.int32), 1, shift=4)
    pixels = np.argwhere(inside)[:, ::-1] + low
    if len(pixels) > MOST_PIXELS:
        golden = np.arange(MOST_PIXELS) * 0.6180339887 % 1
        pixels = pixels[(golden * len(pixels)).astype(int)]
    return pixels
