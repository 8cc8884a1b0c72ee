"""One photograph, at the exposure that all share."""

from collections.abc import Sequence

import cv2
import numpy as np

from ti_betasurf.appearance.viewpoint import Viewpoint, pixels_in_rows
from ti_betasurf.mesh.vectors import columns
from ti_betasurf.scene.views import View

BLACK = 1e-3  # of white. The square root would magnify the noise below it
ROOM_BLACK = 0.04  # a darker channel holds little but reflections, flare and JPEG's errors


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

    def light_at(self, places: np.ndarray) -> np.ndarray:
        """(3, n)"""
        x, y = pixels_in_rows(places, self.image.shape[:2])
        light = cv2.remap(self.image, x, y, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        return light.reshape(-1, 3)[: places.shape[1]].T


def viewpoints_of(photos: Sequence[Photo]) -> list[Viewpoint]:
    return list(dict.fromkeys(photo.viewpoint for photo in photos))
