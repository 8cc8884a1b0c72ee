"""Telling the object from a black, or nearly black, background."""

import numpy as np

# A background brighter than this share of the object's highlights is not black.
NEARLY_BLACK = 0.04
_TILE = 8
_SPECK_PIXELS = 12


def on_black(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """An image, or one plane of it, with black outside the mask."""
    step = max(1, min(mask.shape) // 256)
    sample, outside = image[::step, ::step], mask[::step, ::step] == 0
    # On a black background the edge pixels already hold only the object's share.
    is_black = not outside.any() or sample[outside].mean() <= NEARLY_BLACK * sample.max()
    weight = mask > 0 if is_black else mask
    return image * (weight if image.ndim == 2 else weight[..., None])


def without_lone_pixels(pixels: np.ndarray) -> np.ndarray:
    """The set pixels that have a set neighbour above, below or to a side."""
    around = np.pad(pixels, 1)
    return pixels & (around[:-2, 1:-1] | around[2:, 1:-1] | around[1:-1, :-2] | around[1:-1, 2:])


def above_noise(image: np.ndarray, least_floor: float = 0.0) -> tuple[np.ndarray | None, float]:
    """The pixels that stand out of a noisy, nearly black background, and the noise floor.

    The noise is measured along the image's border. The pixels are None for a clean image, however
    dark its object, and for one whose background is not nearly black.
    """
    if min(image.shape[:2]) < 2 * _TILE:
        return None, 0.0
    brightness = (image[..., 0] + image[..., 1] + image[..., 2]) / 3
    tiles = _border_tiles(brightness)
    levels = tiles.mean(axis=(1, 2))
    level = np.sort(levels)[len(levels) // 10]  # The object may cover much of the border.
    if level == 0 and not least_floor and not _is_speckled(brightness):
        return None, 0.0
    if level > NEARLY_BLACK * np.quantile(brightness, 0.999):
        return None, 0.0

    import cv2

    # Averaging lets a dim surface stand out of noise that hides each of its pixels.
    smooth = cv2.blur(brightness, (3, 3))
    quiet = levels <= 3 * level
    floor = max(_noise_ceiling(tiles[quiet]), least_floor)
    smooth_floor = max(_noise_ceiling(_border_tiles(smooth)[quiet]), least_floor)
    inside = cv2.erode((smooth > smooth_floor).astype(np.uint8), np.ones((3, 3), np.uint8))
    lit = (brightness > floor) | ((inside > 0) & (brightness > 0))
    _, labels, statistics, _ = cv2.connectedComponentsWithStats(lit.astype(np.uint8))
    areas = statistics[:, cv2.CC_STAT_AREA]
    smallest = max(_SPECK_PIXELS, 0.002 * areas[1:].sum())
    # A small island stays if it is clearly lit, as the tip of a leaf beyond a shadow is.
    bright = np.bincount(labels[brightness > 4 * floor], minlength=len(areas))
    keep = lit & ((areas >= smallest) | (bright >= _SPECK_PIXELS))[labels]
    return keep, float(floor or brightness[~keep].max(initial=0))


def _border_tiles(plane: np.ndarray) -> np.ndarray:
    bands = (plane[:, :_TILE], plane[:, -_TILE:], plane[:_TILE].T, plane[-_TILE:].T)
    whole = [band[: len(band) // _TILE * _TILE] for band in bands]
    return np.concatenate(whole).reshape(-1, _TILE, _TILE)


def _is_speckled(brightness: np.ndarray) -> bool:
    """Whether lone pixels dot the background, as hot pixels and noise below one code do."""
    lit = brightness > 0
    lone = lit & ~without_lone_pixels(lit)
    return int(_border_tiles(lone).sum()) >= 4


def _noise_ceiling(samples: np.ndarray) -> float:
    """A level that the noise almost never reaches. Decoded sRGB noise has a long upper tail."""
    median, high = np.quantile(samples, [0.5, 0.99])
    return float(median + 2 * (high - median) + 0.25 * median)
