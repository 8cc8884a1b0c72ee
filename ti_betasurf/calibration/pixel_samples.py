"""Pixels of the object, which can be shaded under any lamps to try explanations on."""

from collections.abc import Sequence

import numpy as np

from ti_betasurf.fitting.targets import PixelGrid, Target
from ti_betasurf.rendering.backend import CHANNELS
from ti_betasurf.rendering.ray_grid import pack_lights

SAMPLES, LEAST_IN_A_VIEW = 9000, 250
PATCH = 0.05  # the size of the parts of the object that have one albedo
HUE_STEP = 0.08  # between albedos, in a channel's share of the sum
OUTLIER = 0.15  # of the mean brightness: a larger error is more likely the shape's or the albedo's
DARKNESS = pack_lights(())


class PixelSamples:
    """Of the surfels that the targets' backend holds. Colours are at the targets' exposure."""

    def __init__(self, targets: Sequence[Target]) -> None:
        rays = max(SAMPLES / len(targets), LEAST_IN_A_VIEW)
        self.targets, self._pixel_grids = targets, [target.pixel_grid(rays) for target in targets]
        self._usable, points, colours = zip(*map(_look, targets, self._pixel_grids), strict=True)
        self.view = np.repeat(np.arange(len(targets)), [len(each) for each in points])
        self.colour = np.concatenate(colours).astype(float)
        self.grey = self.colour.mean(axis=1)
        padded = self.colour + 0.1 * _usual(self.colour) + 1e-30  # a shadow has the usual hue
        hue = padded / padded.sum(axis=1, keepdims=True)
        self._hue = _cells((hue - _usual(hue)) / HUE_STEP)
        self._patch = _cells(np.concatenate(points) / PATCH)

    def shade(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """(samples, lamps): a white surface under each of each view's (lamps, 3) point lights.

        Each light gives an irradiance of 1 at the origin.
        """
        parts = []
        for index, own in enumerate(places):
            # Each colour channel carries a lamp of its own, so one render serves three.
            intensity = np.eye(3)[np.arange(len(own)) % 3] * np.sum(own**2, axis=1, keepdims=True)
            rows = np.hstack([own, intensity, np.zeros_like(own)])
            tables = (np.vstack([DARKNESS, rows[k : k + 3]]) for k in range(0, len(own), 3))
            parts.append(np.hstack([self._shade(index, table) for table in tables])[:, : len(own)])
        return np.concatenate(parts).astype(float)

    def own_shading(self) -> np.ndarray:
        """A white surface's brightness under the targets' own lights."""
        views = enumerate(self.targets)
        return np.concatenate([self._shade(k, one.lights).mean(axis=1) for k, one in views])

    def scales(self, shaded: np.ndarray, weight: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """What each sample's shading is best multiplied by: a factor by view, and one by hue."""
        albedo = np.ones_like(shaded)
        for _ in range(2):
            exposure = _best_factors(self.view, albedo * shaded, wanted, weight)
            albedo = _best_factors(self._hue, exposure * shaded, wanted, weight)
        return exposure * albedo

    def weight(self, explained: np.ndarray) -> np.ndarray:
        return 1 / (1 + ((explained - self.grey) / (OUTLIER * self.grey.mean())) ** 2)

    def residual(self, shaded: np.ndarray) -> float:
        """The relative error, with each patch's albedo as the other views find it.

        Albedo can be explained that way, but not a view's own wrong shading.
        """
        prior, patch = self.grey.mean(), self._patch
        pair = np.unique(patch * len(self.targets) + self.view, return_inverse=True)[1]

        def from_other_views(values: np.ndarray) -> np.ndarray:
            return np.bincount(patch, values)[patch] - np.bincount(pair, values)[pair] + prior

        albedo = evenly = np.ones_like(shaded)
        for _ in range(3):
            exposed = _best_factors(self.view, albedo * shaded, self.grey, evenly) * shaded
            albedo = from_other_views(self.grey) / from_other_views(exposed)
        return float(np.abs(albedo * exposed - self.grey).mean() / prior)

    def _shade(self, index: int, table: np.ndarray) -> np.ndarray:
        target = self.targets[index]
        target.backend.trace(target.rays(self._pixel_grids[index]), table, keep_tape=False)
        image = target.backend.image()[:, self._usable[index]]
        return (image[CHANNELS["colour"]] / (image[CHANNELS["albedo_sum"]] + 1e-9)).T


def _look(target: Target, pixels: PixelGrid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which of the pixels surely show the object, and their points and colours."""
    target.backend.trace(target.rays(pixels), DARKNESS, keep_tape=False)
    (depth,) = target.backend.image()[CHANNELS["median_depth"]]
    photograph, mask = pixels.of(target.view.image), target.mask
    usable = (pixels.of(mask.coverage) > 0.99) & (pixels.of(mask.uncertainty) < 1)
    usable &= (depth > 0) & (photograph.max(axis=2) < target.view.white_level)
    x, y = np.meshgrid(np.add(pixels.columns, 0.5), np.add(pixels.rows, 0.5))
    ahead = depth[usable, None] * target.camera.directions(x[usable], y[usable])
    return usable, target.camera.position + ahead, target.exposure * photograph[usable]


def _usual(rows: np.ndarray) -> np.ndarray:
    return np.median(rows, axis=0) if len(rows) else np.zeros(3)


def _cells(points: np.ndarray) -> np.ndarray:
    return np.unique(np.rint(points) @ [1, 1 << 12, 1 << 24], return_inverse=True)[1]


def _best_factors(
    group: np.ndarray, shaded: np.ndarray, wanted: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    prior = 0.5 * wanted.mean() ** 2 + 1e-30  # holds a group of few samples near 1
    above, below = (np.bincount(group, weight * shaded * each) for each in (wanted, shaded))
    return ((above + prior) / (below + prior))[group]
