"""The sheet and the table as one picture from above, so that each view is predicted by the others.

A lamp's shadows stay where they are, so they are part of that picture. What changes smoothly from
view to view, such as a flash's falloff or glare on the toner, is a local gain and offset.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from ti_betasurf.cameras.markers.paper import Paper
from ti_betasurf.scene.camera import OPENCV, Camera
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.sheet.plane import on_the_plane
from ti_betasurf.threads import each

STRETCH = 2.3  # the cells grow outward as its cosh, to take in the table behind a tall object
COARSE = 48  # cells along a side, for what is smooth
TOLERANCE = 0.05  # the difference in colour at which a view's say in a cell is halved
PLAIN = 0.005  # the variance of the ground's codes below which no offset can be told from a gain


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a view would show without the object, and how many other views agree on that."""

    codes: np.ndarray
    support: np.ndarray


class Ground:
    """`cells` along each side, finest within `radius` of `centre`."""

    def __init__(
        self,
        pictures: Sequence[Picture],
        paper: Paper,
        centre: np.ndarray,
        radius: float,
        cells: int,
    ) -> None:
        self._centre, self._radius, self._cells = centre[:2].tolist(), float(radius), cells
        ticks = radius * np.sinh(STRETCH * ((np.arange(cells) + 0.5) / cells * 2 - 1))
        x, y = ((middle + ticks).astype(np.float32) for middle in self._centre)
        self._heights = paper.heights_on_grid(x, y)
        self._points = np.dstack([*np.meshgrid(x, y), self._heights])
        self._layers = each(self._layer_of, pictures)

    def predict(
        self, cameras: Sequence[Camera], hidden: Sequence[np.ndarray] | None
    ) -> list[Prediction]:
        """For each view, as `cameras` frame it. `hidden` is how surely a pixel shows no ground."""
        layers, free = self._layers, [layer.framed for layer in self._layers]
        if hidden:
            free = each(lambda a, b, c: a * (1 - self._from_above(b, c)), free, hidden, cameras)
        mean = self._median(np.array([one > 0.3 for one in free]))
        for _ in range(2):
            total, weight = np.zeros_like(mean), np.zeros(mean.shape[:2], np.float32)
            each(_Layer.compare, layers, [mean] * len(layers), free)
            for layer in layers:
                total += layer.weighted
                weight += layer.say
            mean = _times(total, 1 / (weight + 1e-6))
        usual = float(np.mean([layer.sharpness for layer in layers]))

        def by_the_others(layer: _Layer, camera: Camera) -> Prediction:
            cells = self._cells_seen_by(camera)
            others = np.maximum(_read(weight - layer.say, cells), 0)
            common = _times(_read(total - layer.weighted, cells), 1 / (others + 1e-4))
            return Prediction(layer.toned(common, cells).clip(0, 1), others / usual)

        return each(by_the_others, layers, cameras)

    def _layer_of(self, picture: Picture) -> "_Layer":
        camera = picture.camera
        eye = camera.position - [*self._centre, 0]
        distance, cell = float(np.linalg.norm(eye)), 2 * STRETCH * self._radius / self._cells
        small = camera.at_most(round(1.5 * distance / camera.fx / cell * max(picture.codes.shape)))
        colours = self._from_above(picture.codes_for(small), small, beyond=-1)
        framed = cv2.erode(colours[..., 0], np.ones((3, 3))) >= 0
        return _Layer(
            cv2.convertScaleAbs(colours, alpha=255), framed, 0.2 + float(eye[2]) / distance
        )

    def _median(self, free: np.ndarray) -> np.ndarray:
        """For each cell, the colour of the view whose brightness is in the middle there."""
        count = len(self._layers)
        greys = np.array([cv2.cvtColor(one.colours, cv2.COLOR_RGB2GRAY) for one in self._layers])
        keys = np.where(free, greys, np.int32(256)) * count
        keys = np.moveaxis(keys, 0, -1) + np.arange(count, dtype=np.int32)
        keys = np.sort(np.ascontiguousarray(keys))
        middle = np.take_along_axis(keys, free.sum(axis=0)[..., None] // 2, -1) % count
        median = np.zeros_like(self._layers[0].colours)
        for index, layer in enumerate(self._layers):
            cv2.copyTo(layer.colours, (middle == index).view(np.uint8), median)
        return median / np.float32(255)

    def _from_above(self, image: np.ndarray, camera: Camera, beyond: float = 0) -> np.ndarray:
        x, y, depth = cv2.split(cv2.transform(self._points, camera.projection(OPENCV)))
        depth = np.maximum(depth, 1e-6)
        x, y = (x / depth).clip(-9, 30000), (y / depth).clip(-9, 30000)
        return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderValue=(beyond,) * 4)

    def _cells_seen_by(self, camera: Camera) -> list[np.ndarray]:
        """The column and row at which each pixel's ray meets the paper."""

        def cells_at(height: np.ndarray | float) -> list[np.ndarray]:
            pairs = zip(on_the_plane(camera, height), self._centre, strict=True)
            outward = (np.arcsinh((x - middle) / self._radius) / STRETCH for x, middle in pairs)
            return [(x + 1) * (self._cells / 2) - 0.5 for x in outward]

        return cells_at(_read(self._heights, cells_at(0.0)))


class _Layer:
    """One view from above. It shows a smooth gain times the common picture, plus an offset."""

    def __init__(self, colours: np.ndarray, framed: np.ndarray, sharpness: float) -> None:
        self.colours, self.framed, self.sharpness = colours, framed, sharpness
        self._gain = np.ones((COARSE, COARSE, 3), np.float32)
        self._offset = np.zeros_like(self._gain)

    def compare(self, common: np.ndarray, free: np.ndarray) -> None:
        """Find its `say` in each cell, and its evened colours `weighted` by that."""
        few = np.s_[:: len(common) // (2 * COARSE), :: len(common) // (2 * COARSE)]
        for _ in range(2):
            self._fit_tone(common[few].copy(), self.colours[few] / np.float32(255), free[few])
        slope, shift = 1 / (255 * self._gain), self._offset / self._gain
        even = _sized(slope, common) * self.colours - _sized(shift, common)
        self.say = free * _agreement(even, common, TOLERANCE) * self.sharpness
        self.weighted = _times(even, self.say)

    def toned(self, common: np.ndarray, cells: Sequence[np.ndarray]) -> np.ndarray:
        """Colours that were read from some cells of the common picture, as this view shows them."""
        coarse = [((x + 0.5) * (COARSE / len(self.say)) - 0.5).clip(0, COARSE - 1) for x in cells]
        return _read(self._gain, coarse) * common + _read(self._offset, coarse)

    def _fit_tone(self, common: np.ndarray, own: np.ndarray, free: np.ndarray) -> None:
        expected = _sized(self._gain, common) * common + _sized(self._offset, common)
        weight = free * np.square(_agreement(own, expected, 2 * TOLERANCE))
        moments = np.dstack([common, own, common * common, common * own])
        x, y, xx, xy = np.split(spread(moments, weight, COARSE), 4, axis=2)
        gain = (xy - x * y + PLAIN * (y + 0.01) / (x + 0.01)) / (xx - x * x + PLAIN)
        self._gain = gain.clip(0.3, 3)
        self._offset = y - self._gain * x


def spread(planes: np.ndarray, weight: np.ndarray, cells: int) -> np.ndarray:
    """Local weighted means on a coarse grid, from further away where there is little weight."""
    stacked = np.dstack([planes, np.ones_like(weight)]) * weight[..., None]
    sums = 1e-7 * stacked.mean(axis=(0, 1)) + 1e-30
    for step in range(3):
        down, across = (_bells(size, cells, 1.2 * 2.5**step) for size in weight.shape)
        sums = sums + 0.03**step * (across @ np.tensordot(down, stacked, 1))
    return (sums[..., :-1] / sums[..., -1:]).reshape(cells, cells, *planes.shape[2:])


@lru_cache(maxsize=64)
def _bells(size: int, cells: int, sigma: float) -> np.ndarray:
    """(cells, size): the weights of a side's pixels in each cell's mean."""
    apart = (np.arange(size) + 0.5) * cells / size - 0.5 - np.arange(cells)[:, None]
    bells = np.exp(-0.5 * (apart / sigma) ** 2) * (np.abs(apart) < 4 * sigma)
    return (bells / (bells.sum(axis=1, keepdims=True) + 1e-9)).astype(np.float32)


def _agreement(these: np.ndarray, those: np.ndarray, tolerance: float) -> np.ndarray:
    squares = np.square(these - those)
    return 1 / (1 + cv2.transform(squares, np.full((1, 3), tolerance**-2 / 3)))


def _times(colours: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return colours * cv2.merge([weight] * 3)


def _sized(plane: np.ndarray, like: np.ndarray) -> np.ndarray:
    return cv2.resize(plane, like.shape[1::-1])


def _read(plane: np.ndarray, cells: Sequence[np.ndarray]) -> np.ndarray:
    return cv2.remap(plane, cells[0], cells[1], cv2.INTER_LINEAR)
