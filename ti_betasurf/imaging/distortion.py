"""Lens distortion, and its removal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ti_betasurf.scene.camera import Camera


@dataclass(frozen=True)
class Distortion:
    """OpenCV's models. `radial` and `rational` multiply r², r⁴, … above and below the line.

    `prism` multiplies r² and r⁴ in x, and then in y. `bend` is a closed form from r to the new r,
    which comes first. `shear` adds a share of y to x, and `then` is applied to the result.
    """

    radial: tuple[float, ...] = ()
    tangential: tuple[float, float] = (0.0, 0.0)
    rational: tuple[float, ...] = ()
    fisheye: bool = False
    prism: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    bend: Callable[[np.ndarray], np.ndarray] | None = None
    shear: float = 0.0
    then: "Distortion | None" = None

    def __bool__(self) -> bool:
        terms = (*self.radial, *self.tangential, *self.rational, *self.prism, self.shear)
        return bool(self.fisheye or self.bend or self.then or any(terms))

    def apply(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the lens puts a point of the ideal image plane: x right, y down, at depth 1."""
        if bend := np.arctan if self.fisheye else self.bend:
            radius = np.maximum(np.hypot(x, y), 1e-12)
            x, y = x * bend(radius) / radius, y * bend(radius) / radius
        r2 = x * x + y * y
        gain = np.polyval([*self.radial[::-1], 1], r2) / np.polyval([*self.rational[::-1], 1], r2)
        (p1, p2), (s1, s2, s3, s4) = self.tangential, self.prism
        x, y = (
            x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x) + r2 * (s1 + s2 * r2),
            y * gain + 2 * p2 * x * y + p1 * (r2 + 2 * y * y) + r2 * (s3 + s4 * r2),
        )
        x = x + self.shear * y
        return self.then.apply(x, y) if self.then else (x, y)

    def folded(self, pinhole: Camera) -> np.ndarray:
        """The pixels beyond the radius at which the model turns back, and would show a ghost."""
        radius = np.hypot(*_ideal_points(pinhole))
        steps = np.linspace(0, radius.max(), 2048)
        with np.errstate(all="ignore"):
            spread = self.apply(steps, 0 * steps)[0] - self.apply(-steps, 0 * steps)[0]
            turns = np.flatnonzero(~(np.diff(spread) > 0))
        return radius > (steps[turns[0]] if len(turns) else np.inf)

    def sources(self, pinhole: Camera, photograph: Camera) -> tuple[np.ndarray, np.ndarray]:
        """For each pixel of a pinhole's image, the image x and y that show it in a photograph."""
        with np.errstate(all="ignore"):
            x, y = self.apply(*_ideal_points(pinhole))
            x, y = x * photograph.fx + photograph.cx, y * photograph.fy + photograph.cy
        x, y = np.nan_to_num(x), np.nan_to_num(y)
        return x.clip(0.5, photograph.width - 0.5), y.clip(0.5, photograph.height - 0.5)

    def remove(self, image: np.ndarray, photograph: Camera, pinhole: Camera) -> np.ndarray:
        """The image that `pinhole` would have taken in place of `photograph`."""
        import cv2

        # OpenCV puts pixel centres at whole numbers.
        x, y = ((places - 0.5).astype(np.float32) for places in self.sources(pinhole, photograph))
        return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _ideal_points(pinhole: Camera) -> tuple[np.ndarray, ...]:
    columns, rows = np.arange(pinhole.width) + 0.5, np.arange(pinhole.height) + 0.5
    return np.meshgrid((columns - pinhole.cx) / pinhole.fx, (rows - pinhole.cy) / pinhole.fy)
