"""Lens distortion, and undistortion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ti_betasurf.scene.camera import Camera

# Closed forms from the radius r to the new r, given their parameters.
BENDS: dict[str, Callable[..., np.ndarray]] = {
    "fov": lambda r, omega: np.arctan(2 * r * np.tan(omega / 2)) / omega,
    "eucm": lambda r, alpha, beta: r / (alpha * np.sqrt(1 + beta * r * r) + 1 - alpha),
    "division": lambda r, k: 2 * r / (1 + np.sqrt(1 - 4 * k * r * r)),
}


@dataclass(frozen=True)
class Distortion:
    """OpenCV's models. `radial` and `rational` multiply r², r⁴, … above and below the line.

    `prism` multiplies r² and r⁴ in x, and then in y. `bend` names one of `BENDS` and gives its
    parameters; it comes first. `shear` adds a share of y to x, and `then` is applied to the result.
    """

    radial: tuple[float, ...] = ()
    tangential: tuple[float, float] = (0.0, 0.0)
    rational: tuple[float, ...] = ()
    fisheye: bool = False
    prism: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    bend: tuple[str, tuple[float, ...]] | None = None
    shear: float = 0.0
    then: "Distortion | None" = None

    def __bool__(self) -> bool:
        terms = (*self.radial, *self.tangential, *self.rational, *self.prism, self.shear)
        return bool(self.fisheye or self.bend or self.then or any(terms))

    def apply(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the lens puts a point of the ideal image plane: x right, y down, at depth 1."""
        if self.fisheye or self.bend:
            radius = np.maximum(np.hypot(x, y), 1e-12)
            bent = BENDS[self.bend[0]](radius, *self.bend[1]) if self.bend else np.arctan(radius)
            x, y = x * bent / radius, y * bent / radius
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

    def remover(self, photograph: Camera, pinhole: Camera) -> Callable[[np.ndarray], np.ndarray]:
        """It gives the image that `pinhole` would have taken in place of `photograph`."""
        import cv2

        # OpenCV puts pixel centres at whole numbers.
        x, y = ((places - 0.5).astype(np.float32) for places in self.sources(pinhole, photograph))
        return lambda one: cv2.remap(one, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    def add(self, image: np.ndarray, pinhole: Camera, photograph: Camera) -> np.ndarray:
        """The reverse of `remover`, with 0 wherever `pinhole` shows nothing."""
        import cv2

        # The lens bends smoothly, so it is inverted at few points, by Newton's method.
        wanted = ideal = np.array(_ideal_points(photograph.at_most(160)))
        with np.errstate(all="ignore"):
            for _ in range(8 * bool(self)):
                here = np.array(self.apply(*ideal))
                (a, c), (b, d) = (
                    (self.apply(*(ideal + step[:, None, None])) - here) / 1e-6
                    for step in 1e-6 * np.eye(2)
                )
                x, y = wanted - here
                ideal = ideal + np.array([d * x - b * y, a * y - c * x]) / (a * d - b * c)
        shifts = np.nan_to_num(ideal - wanted, nan=1e3).clip(-1e3, 1e3)
        x, y = (
            (exact + cv2.resize(shift, exact.shape[::-1])) * focal + centre - 0.5
            for exact, shift, focal, centre in zip(
                _ideal_points(photograph),
                shifts,
                (pinhole.fx, pinhole.fy),
                (pinhole.cx, pinhole.cy),
                strict=True,
            )
        )
        return cv2.remap(image, x.astype(np.float32), y.astype(np.float32), cv2.INTER_LINEAR)


def _ideal_points(pinhole: Camera) -> tuple[np.ndarray, ...]:
    columns, rows = np.arange(pinhole.width) + 0.5, np.arange(pinhole.height) + 0.5
    return np.meshgrid((columns - pinhole.cx) / pinhole.fx, (rows - pinhole.cy) / pinhole.fy)
