"""Intrinsics as calibration files give them."""

from dataclasses import dataclass, field
from math import tan

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.distortion import Distortion
from ti_betasurf.scene.camera import Camera


@dataclass(frozen=True)
class Lens:
    """Intrinsics in pixels. What a file leaves out follows from the size of the image."""

    size: tuple[int, int] | None = None
    fx: float | None = None
    fy: float | None = None
    cx: float | None = None
    cy: float | None = None
    angle_x: float | None = None
    angle_y: float | None = None
    distortion: Distortion = field(default_factory=Distortion)

    def fits(self, width: int, height: int) -> bool:
        """Whether an image is the calibrated one, resized by any factor and rounded."""
        w, h = self.size or (width, height)
        return (width - 1) * h < (height + 1) * w and (height - 1) * w < (width + 1) * h

    def seems_resized(self, width: int, height: int) -> bool:
        """Whether the principal point is the centre of an image of this shape but another size."""
        if self.size or self.cx is None or self.cy is None:
            return False
        return abs(self.cx / width - self.cy / height) < 0.02 < abs(self.cx / width - 0.5) / 3

    def camera(self, width: int, height: int, to_world: np.ndarray, image: object) -> Camera:
        """The camera that took `image`, of the given size."""
        w, h = self.size or (width, height)
        if not self.fits(width, height):
            raise BetasurfError(
                f"{image}: the image is {width}×{height}, but its calibration is for {w}×{h}, "
                "which is another shape. Use the images that were calibrated, or correct the "
                "size and principal point for the cropping or turning that was done."
            )
        fx = self.fx or (self.angle_x and w / 2 / tan(self.angle_x / 2))
        fy = self.fy or (self.angle_y and h / 2 / tan(self.angle_y / 2))
        focal = fx or fy
        assert focal, "readers require a focal length or an angle of view"
        cx = w / 2 if self.cx is None else self.cx
        cy = h / 2 if self.cy is None else self.cy
        is_normalised = min(w, h) > 4 and 0 < cx < 1 and 0 < cy < 1
        if is_normalised or not (self.size or (0.1 < cx / w < 0.9 and 0.1 < cy / h < 0.9)):
            raise BetasurfError(
                f"{image}: the principal point ({cx:g}, {cy:g}) is at or beyond the edge of this "
                f"{w}×{h} image. Give it in pixels from the top left, with the size that was "
                'calibrated ("w" and "h"), or use images of that size.'
            )
        if (
            not all(1e-6 < length / w < 1e6 for length in (focal, fy or focal))
            or max(abs(cx), abs(cy)) > 1e6 * w
        ):
            raise BetasurfError(
                f"{image}: a focal length of {focal:g} by {fy or focal:g} and a principal point of "
                f"({cx:g}, {cy:g}) belong to no camera of {w}×{h} pixels. Give them in pixels."
            )
        return Camera(w, h, focal, fy or focal, cx, cy, to_world).resized(width, height)
