"""What the segmenter is told of a picture."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ti_betasurf.cameras.posed import PosedCamera
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.clicks import Click
from ti_betasurf.segmentation.outline import in_shares


@dataclass(frozen=True, eq=False)
class Prompt:
    """Points are (n, 2) shares of the picture's width and height. A `box` is two corners."""

    inside: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    outside: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    box: np.ndarray | None = None

    @staticmethod
    def of(clicks: Sequence[Click], posed: PosedCamera) -> "Prompt":
        """For the photograph that was clicked on, once it is undistorted."""
        size = np.array([posed.camera.width, posed.camera.height])
        points = posed.undistorted(np.reshape([(x.x, x.y) for x in clicks], (-1, 2)) * size) / size
        is_object = np.array([click.is_object for click in clicks], bool)
        return Prompt(points[is_object], points[~is_object])

    def __add__(self, more: "Prompt") -> "Prompt":
        inside = np.vstack([self.inside, more.inside])
        return Prompt(inside, np.vstack([self.outside, more.outside]), self.box)

    def cropped(self, whole: Camera, part: Camera) -> "Prompt":
        """Its points that lie in a part of the picture."""

        def moved(points: np.ndarray) -> np.ndarray:
            rays = whole.directions(*(points * [whole.width, whole.height]).T)
            shares = in_shares(part, whole.position + rays)
            return shares[(np.abs(shares - 0.5) <= 0.5 + 1e-6).all(axis=1)]

        return Prompt(moved(self.inside), moved(self.outside))
