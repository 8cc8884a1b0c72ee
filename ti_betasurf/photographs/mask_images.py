"""Mask files: black and white, soft, labelled or in false colour, and turned like their image."""

from pathlib import Path

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import border_share
from ti_betasurf.io.images.colour import LINEAR
from ti_betasurf.io.images.raster import Raster, turned, turned_back
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.photographs.mask_types import EDGY, edge_contrast, thumbnail

MOST_LABELS = 64
NOISE = 0.06  # of the full range: what compression and rounding add to a mask's background


def alpha_of(raster: Raster) -> np.ndarray | None:
    """None if it is opaque."""
    if raster.alpha is None:
        return None
    alpha = np.clip(LINEAR.to_light(raster.alpha), 0, 1)
    return None if alpha.min() > 0.99 else alpha


def read_mask(path: Path, image: Raster, orientation: int) -> np.ndarray:
    """From 0 to 1, the way up that `image` is. `orientation` is the tag in the image's file."""
    raster = read_raster(path)
    mask = alpha_of(raster)
    mask = _marked(raster) if mask is None else mask
    upright = turned(mask, raster.orientation)
    # Some tools draw on the stored pixels and some on the upright ones, and few pass the tag on.
    if image.orientation == 1:
        ways = [upright, turned(mask, orientation)]
    else:
        ways = [mask, turned_back(upright, orientation)]
    width, height = image.size
    ways = [x for x in ways if abs(x.shape[1] * height / width - len(x)) <= max(1, len(x) / height)]
    if not ways:
        raise BetasurfError(
            f"{path}: the mask is {raster.size[0]}×{raster.size[1]}, but its image is "
            f"{width}×{height}. Export the mask with the same shape and orientation as the image. "
            "One that `check --save-scene` wrote belongs in the saved scene: correct it there, and "
            "fit that scene."
        )
    if len(ways) > 1 and raster.orientation != orientation:
        picture = thumbnail(image.channels)
        usual, other = (edge_contrast(picture, way) for way in ways)
        return ways[int(other > max(1.2 * usual, EDGY))]
    return ways[0]


def _marked(raster: Raster) -> np.ndarray:
    """How far each pixel is from the background's value, with every label at 1."""
    step = max(1, max(raster.size) // 512)
    sample = np.dstack([LINEAR.to_light(x[::step, ::step]) for x in raster.channels]).clip(0)
    is_grey = np.ptp(sample, axis=2).max() <= NOISE * sample.max() * (1 + 2 * raster.is_lossy)
    has_labels = not raster.is_lossy and len(np.unique(sample.sum(axis=2))) <= MOST_LABELS
    background = _background(sample, is_grey, has_labels)

    distance = np.zeros(raster.channels[0].shape, np.float32)
    for plane, level in zip(raster.channels, background, strict=True):
        np.maximum(distance, np.abs(LINEAR.to_light(plane).clip(0) - level), out=distance)
    top = float(distance.max()) or 1.0
    if raster.is_lossy:
        faintest = top if is_grey else np.quantile(distance[distance > 0.25 * top], 0.2)
        return (distance > faintest / 2).astype(np.float32)
    noise = NOISE * top if top > 0.5 and raster.is_integer else 0
    if has_labels:
        return np.minimum(distance / (_least_label(distance, noise) or top), 1)
    if is_grey or np.median(distance[distance > noise]) > 0.9 * top:
        return distance / top
    return (distance > 0).astype(np.float32)  # the photograph itself, cut out on a plain colour


def _background(sample: np.ndarray, is_grey: bool, has_labels: bool) -> np.ndarray:
    brightness, black = sample.max(axis=2), np.zeros(sample.shape[2], np.float32)
    if is_grey:
        counts_from_one = has_labels and brightness.min() < 0.6 * brightness.max()
        return black + counts_from_one * brightness.min()
    border = np.concatenate([sample[0], sample[-1], sample[:, 0], sample[:, -1]])
    if np.mean(border.max(axis=1) <= NOISE * brightness.max()) > 0.05:
        return black
    colours, counts = np.unique(border, axis=0, return_counts=True)
    return colours[counts.argmax()]


def _least_label(distance: np.ndarray, noise: float) -> float:
    """A label fills a region, whereas the values of a soft edge lie only along it."""
    middle = distance[1:-1, 1:-1]
    sides = distance[:-2, 1:-1], distance[2:, 1:-1], distance[1:-1, :-2], distance[1:-1, 2:]
    flat = middle[np.all([side == middle for side in sides], axis=0) & (middle > 0)]
    # What is as faint as noise must outweigh the rest, as a class within a rim of 255 does.
    is_faint = flat <= noise
    if is_faint.sum() < np.count_nonzero(distance > noise) or border_share(distance > 0) > 0.1:
        flat = flat[~is_faint]
    return float(flat.min()) if flat.size else 0.0
