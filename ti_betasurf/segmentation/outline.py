"""The object's pixels in part of an undistorted photograph."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from ti_betasurf.imaging.resampling import transferred
from ti_betasurf.scene.camera import Camera

SPECK = 0.03  # of the largest region


@dataclass(frozen=True, eq=False)
class Outline:
    """`camera` is a cropped and resized copy of `frame`, which is the whole photograph's."""

    frame: Camera
    camera: Camera
    shown: np.ndarray

    def posed(self, to_world: np.ndarray) -> "Outline":
        frame, camera = (replace(one, to_world=to_world) for one in (self.frame, self.camera))
        return Outline(frame, camera, self.shown)

    def shown_in(self, camera: Camera, least: float = 0.5) -> np.ndarray:
        """The pixels of another crop of the photograph that it covers by at `least` a share."""
        padded = np.pad(self.shown, 2, "edge" if self.is_cut_off else "constant").astype(np.float32)
        own = self.camera.cropped(
            range(-2, self.camera.width + 2), range(-2, self.camera.height + 2)
        )
        return transferred(padded, own, camera) > least

    @property
    def corners(self) -> np.ndarray:
        """Two points of the world, at which the corners of the object's box appear."""
        rows, columns = (np.flatnonzero(self.shown.any(axis)) for axis in (1, 0))
        x, y = (np.array([own[0], own[-1] + 1]) for own in (columns, rows))
        return self.camera.position + self.camera.directions(x, y)

    @property
    def is_cut_off(self) -> bool:
        """Whether the object goes on beyond the photograph."""
        if not self.shown.any():
            return False
        low, high = in_shares(self.frame, self.corners)
        pixel = 1.5 * self.frame.fx / self.camera.fx / min(self.frame.width, self.frame.height)
        return bool(low.min() < pixel or high.max() > 1 - pixel)

    @property
    def overflows(self) -> bool:
        """Whether the object goes on beyond the crop, at a side where the photograph does too."""
        own = self.camera
        rays = own.directions(np.array([0, own.width]), np.array([0, own.height]))
        low, high = in_shares(self.frame, own.position + rays)
        sides = self.shown[:, :2], self.shown[:2], self.shown[:, -2:], self.shown[-2:]
        return any(
            x.any() and room > 0.01 for x, room in zip(sides, (*low, *1 - high), strict=True)
        )


def in_shares(camera: Camera, points: np.ndarray) -> np.ndarray:
    """Where points of the world appear, as (n, 2) shares of the picture's width and height."""
    x, y, _ = camera.project(points)
    return np.column_stack([x / camera.width, y / camera.height])


def overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The intersection over the union."""
    return float(np.sum(first & second) / max(1, np.sum(first | second)))


def without_specks(shown: np.ndarray) -> np.ndarray:
    count, labels, statistics, _ = cv2.connectedComponentsWithStats(shown.view(np.uint8))
    areas = statistics[:, cv2.CC_STAT_AREA] * (np.arange(count) > 0)
    return (areas > SPECK * areas.max())[labels]


def cropped_around(frame: Camera, middle: np.ndarray, half: np.ndarray | float) -> Camera:
    """To `half` its sides about a pixel, as far as the frame goes."""
    corners = np.array([middle - half, middle + half]).clip(0, [frame.width, frame.height])
    return frame.cropped(*map(range, *corners.astype(int)))
