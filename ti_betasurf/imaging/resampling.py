"""Resizing and filtering images, by OpenCV."""

import cv2
import numpy as np

from ti_betasurf.scene.camera import Camera


def transferred(image: np.ndarray, source: Camera, target: Camera) -> np.ndarray:
    """An image of one camera, cropped and resized for another."""
    while target.fx < 0.6 * source.fx and min(image.shape[:2]) > 1:
        source = source.cropped(range(source.width & ~1), range(source.height & ~1))
        image = image[: source.height, : source.width]
        source = source.resized(source.width // 2, source.height // 2)
        image = cv2.resize(image, (source.width, source.height), interpolation=cv2.INTER_AREA)
    zoom = np.array([target.fx / source.fx, target.fy / source.fy])
    shift = np.array([target.cx, target.cy]) - 0.5 - zoom * [source.cx - 0.5, source.cy - 0.5]
    affine, size = np.column_stack([np.diag(zoom), shift]), (target.width, target.height)
    return cv2.warpAffine(image, affine, size, borderMode=cv2.BORDER_REPLICATE)


def shrunk(image: np.ndarray, side: int) -> np.ndarray:
    zoom = min(1.0, side / max(image.shape))
    size = [max(1, round(zoom * length)) for length in image.shape[1::-1]]
    return cv2.resize(np.ascontiguousarray(image), size, interpolation=cv2.INTER_AREA)


def at_pixels(plane: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The values of the pixels that hold these image points, or of the nearest on the border."""
    height, width = plane.shape[:2]
    return plane[y.clip(0, height - 1).astype(int), x.clip(0, width - 1).astype(int)]


def grown(pixels: np.ndarray, radius: int) -> np.ndarray:
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2)
    return cv2.dilate(pixels.view(np.uint8), disc) > 0


def widened(pixels: np.ndarray, radius: float) -> np.ndarray:
    """`grown`, by a radius that may be large or a fraction."""
    return cv2.distanceTransform((~pixels).astype(np.uint8), cv2.DIST_L2, 3) <= radius


def blurred(plane: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(plane, (0, 0), sigma)


def peak_between(before: np.ndarray, at: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of the parabola through values at −1, 0 and 1."""
    return ((before - after) / np.minimum(2 * (before + after - 2 * at), -1e-6)).clip(-1, 1)
