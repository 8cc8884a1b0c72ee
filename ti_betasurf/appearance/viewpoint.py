"""A camera and the outline that it sees, made ready to be looked up at points in space."""

import cv2
import numpy as np
from PIL import Image
from scipy.ndimage import binary_dilation, binary_erosion, uniform_filter

from ti_betasurf.imaging.foreground import foreground, window_around
from ti_betasurf.mesh.vectors import columns
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.views import View

ROW = 512  # OpenCV looks points up as an image, whose sides must be under 32,767


def cropped(camera: Camera, window: tuple[slice, slice]) -> Camera:
    return camera.cropped(range(camera.width)[window[1]], range(camera.height)[window[0]])


class Cutout:
    """The object's part of a photograph, which is the same in any frame.

    `distance` is that of each pixel beyond the outline.
    """

    def __init__(self, view: View) -> None:
        shown = foreground(view)
        self.window = window_around(shown)
        self.shown = shown[self.window]
        self.distance = _outline_distance(self._coverage(view)).astype(np.float32)

    def _coverage(self, view: View) -> np.ndarray:
        """The object's share of each pixel. On black, a rim pixel is that much dimmer."""
        if view.mask is not None:
            return view.mask[self.window]
        if view.outline and view.outline.source != "black":
            return view.outline.coverage[self.window]
        grey = view.image[self.window].mean(axis=2)
        inner = binary_erosion(self.shown, border_value=1)
        within = uniform_filter(grey * inner, 3) / (uniform_filter(np.float32(1) * inner, 3) + 1e-6)
        return np.where(inner, 1, self.shown * (grey / within.clip(1e-6)).clip(0, 1))


class Viewpoint:
    """In `view`, the finest length wanted is 1. Finer pixels merge."""

    def __init__(self, view: View, cutout: Cutout) -> None:
        camera = view.camera
        self.eye, self.masked = columns(camera.position), view.mask is not None
        pixel = float(np.linalg.norm(camera.position)) / np.sqrt(camera.fx * camera.fy)
        self.density = float(min(1.0, pixel**-2))  # pixels in a unit of area

        self._window, self._shown = cutout.window, cutout.shown
        part = cropped(camera, self._window)
        size = (max(1, round(side * min(1.0, pixel))) for side in (part.width, part.height))
        self._camera = part.resized(*size)
        self._to_frame, self.to_window = _projection(camera), _projection(part)
        self._outline, self._pixel = cutout.distance[None], pixel
        self._ignored = None
        if view.ignored is not None and view.ignored.any():
            near = binary_dilation(view.ignored_pixels, iterations=round(1 + max(1, 1 / pixel)))
            self._ignored = near.astype(np.float32)

    def merged(self, image: np.ndarray) -> np.ndarray:
        """The object's part of a photograph from here."""
        planes = cv2.split(np.asarray(image[self._window], np.float32))
        return cv2.merge([self._merged(np.maximum(plane, 0) * self._shown) for plane in planes])

    def place(self, points: np.ndarray) -> np.ndarray:
        """Where points appear: (2, n), from −1 to 1 over the object's part of the frame."""
        return _projected(self.to_window, points)

    def frames(self, points: np.ndarray) -> np.ndarray:
        """Which points appear in pixels that count."""
        places = _projected(self._to_frame, points)
        framed = (np.abs(places) < 1).all(axis=0)
        if self._ignored is not None:
            framed &= look_up(self._ignored[None], places)[0] == 0
        return framed

    def beyond_outline(self, points: np.ndarray) -> np.ndarray:
        """How far outside the object's outline the points appear; negative inside."""
        return self._pixel * look_up(self._outline, self.place(points))[0]

    def shown(self) -> np.ndarray:
        """The object's pixels, as a mask."""
        return self._merged(self._shown) > 0

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        y, x = np.nonzero(pixels)
        return columns(self._camera.directions(x + 0.5, y + 0.5))

    def read(self, plane: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The values of an image like `shown` where the points appear; 0 out of frame."""
        return look_up(plane[None], self.place(points))[0] * self.frames(points)

    def _merged(self, plane: np.ndarray) -> np.ndarray:
        image = Image.fromarray(np.asarray(plane, "f4"))
        size = self._camera.width, self._camera.height
        return np.asarray(image.resize(size, Image.Resampling.BILINEAR))


def look_up(planes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate (k, height, width) float32 planes at places from −1 to 1. Gives (k, n)."""
    count, pixels = places.shape[1], pixels_in_rows(places, planes.shape[1:])
    values = np.empty((len(planes), *pixels.shape[1:]), np.float32)
    for plane, out in zip(planes, values, strict=True):
        cv2.remap(plane, pixels[0], pixels[1], cv2.INTER_LINEAR, out, cv2.BORDER_REPLICATE)
    return values.reshape(len(planes), -1)[:, :count]


def pixels_in_rows(places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """As `cv2.remap` takes them, for an image of that shape."""
    half_size = np.array(shape[::-1], np.float32)[:, None] / 2
    pixels = np.zeros((2, places.shape[1] // ROW + 1, ROW), np.float32)
    pixels.reshape(2, -1)[:, : places.shape[1]] = half_size * (places.clip(-1, 1) + 1) - 0.5
    return pixels


def _projection(camera: Camera) -> np.ndarray:
    x, y = 2 / camera.width, 2 / camera.height
    lens = [[x * camera.fx, 0, 1 - x * camera.cx], [0, -y * camera.fy, 1 - y * camera.cy]]
    return (np.vstack([lens, [0, 0, -1]]) @ np.linalg.inv(camera.to_world)[:3]).astype(np.float32)


def _projected(projection: np.ndarray, points: np.ndarray) -> np.ndarray:
    homogeneous = np.einsum("ij,jn->in", projection[:, :3], points) + projection[:, 3:]
    return homogeneous[:2] / np.maximum(homogeneous[2], 1e-6)


def _outline_distance(coverage: np.ndarray) -> np.ndarray:
    """Signed, in pixels."""
    inside = coverage >= 0.5
    beyond, within = (  # rounded, since OpenCV's last digit depends on the number of cores
        cv2.distanceTransform(x.view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE).round(2)
        for x in (~inside, inside)
    )
    distance = np.minimum(beyond, sum(inside.shape)) - np.minimum(within, sum(inside.shape))
    return np.where(np.abs(distance) > 1, distance - np.sign(distance) / 2, 0.5 - coverage)
