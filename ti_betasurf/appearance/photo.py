"""One photograph, at the exposure that all share."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter

from ti_betasurf.appearance.viewpoint import ROW, Viewpoint, pixels_in_rows
from ti_betasurf.mesh.vectors import TINY, columns
from ti_betasurf.scene.views import View

BLACK = 1e-3  # of white. The square root would magnify the noise below it
ROOM_BLACK = 0.04  # a darker channel holds little but reflections, flare and JPEG's errors
GAIN_CELLS, GAIN_BLUR = 52, 2.5  # across the object, and in cells: far wider than any relief
GAIN_PRIOR = 0.05  # of the usual evidence, for a gain of 1


def tone(linear: np.ndarray, black: float = BLACK) -> np.ndarray:
    """Light is compared by its square root, where noise is about even and products stay so."""
    return np.sqrt(linear + black)


class Photo:
    """`scale` brings the view's image to the exposure of its lights, at which white is about 1."""

    def __init__(self, view: View, scale: np.ndarray, viewpoint: Viewpoint) -> None:
        self.viewpoint, self.lights, self.pass_index = viewpoint, view.lights, view.pass_index
        self.clipped = columns(0.98 * view.white_level * scale)
        self.image = viewpoint.merged(view.image)
        self.image *= scale
        self.gains = Gains()

    def light_at(self, places: np.ndarray) -> np.ndarray:
        return light_in([self], places, np.array(places.shape[1:]))


def light_in(photos: Sequence[Photo], places: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(3, n), at `places` that lie in each of the photographs in turn, so many at a time."""
    half = np.array([x.image.shape[1::-1] for x in photos], np.float32).T.repeat(counts, axis=1) / 2
    x, y = pixels_in_rows(places, half)
    light = np.empty((places.shape[1], 3), np.float32)
    for photo, end, count in zip(photos, np.cumsum(counts), counts, strict=True):
        row, column = divmod(end - count, ROW)
        rows = slice(row, end // ROW + 1)
        found = cv2.remap(
            photo.image, x[rows], y[rows], cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
        )
        light[end - count : end] = found.reshape(-1, 3)[column : column + count]
    return columns(light)


class Gains:
    """A factor of the tones that varies slowly over a photograph, and makes up for wrong lamps."""

    def __init__(self) -> None:
        self.field = np.ones(GAIN_CELLS**2, np.float32)

    @staticmethod
    def evidence(
        cell: np.ndarray, shown: np.ndarray, expected: np.ndarray, photos: int
    ) -> np.ndarray:
        """For each photograph, from weighted tones. Evidence adds up."""
        sums = (np.bincount(cell, x, photos * GAIN_CELLS**2) for x in (shown, expected))
        return np.stack([x.reshape(photos, -1) for x in sums], axis=1, dtype=np.float32)

    def update(self, evidence: np.ndarray) -> None:
        sums = evidence.reshape(2, GAIN_CELLS, GAIN_CELLS)
        shown, expected = gaussian_filter(sums, (0, GAIN_BLUR, GAIN_BLUR)).reshape(2, -1)
        prior = GAIN_PRIOR * expected.mean() + TINY
        self.field = (shown + prior) / (expected + prior)


def gain_cells(photo: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Indices into the photographs' fields, laid end to end."""
    x, y = ((places + 1) * (GAIN_CELLS / 2)).clip(0, GAIN_CELLS - 1).astype(np.intp)
    return (photo * GAIN_CELLS + y) * GAIN_CELLS + x
