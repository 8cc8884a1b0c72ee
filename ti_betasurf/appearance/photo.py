"""One photograph, at the exposure that all share."""

import numpy as np
from scipy.ndimage import gaussian_filter

from ti_betasurf.appearance.viewpoint import Viewpoint, look_up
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
        self.planes = viewpoint.planes(view.image)
        self.planes *= scale[:, None, None]
        self.gains = Gains()

    def light_at(self, places: np.ndarray) -> np.ndarray:
        return look_up(self.planes, places)


class Gains:
    """A factor of the tones that varies slowly over a photograph, and makes up for wrong lamps."""

    def __init__(self) -> None:
        self._field = np.ones(GAIN_CELLS**2, np.float32)

    def at(self, places: np.ndarray) -> np.ndarray:
        return self._field.take(_cell(places))

    @staticmethod
    def evidence(places: np.ndarray, shown: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """From weighted tones. Evidence adds up."""
        cell = _cell(places)
        return np.array([np.bincount(cell, x, GAIN_CELLS**2) for x in (shown, expected)], "f4")

    def update(self, evidence: np.ndarray) -> None:
        sums = evidence.reshape(2, GAIN_CELLS, GAIN_CELLS)
        shown, expected = gaussian_filter(sums, (0, GAIN_BLUR, GAIN_BLUR)).reshape(2, -1)
        prior = GAIN_PRIOR * expected.mean() + TINY
        self._field = (shown + prior) / (expected + prior)


def _cell(places: np.ndarray) -> np.ndarray:
    x, y = ((places + 1) * (GAIN_CELLS / 2)).clip(0, GAIN_CELLS - 1).astype(np.intp)
    return y * GAIN_CELLS + x
