"""From a file's samples to linear light in a working camera: cropped, smaller and undistorted."""

import numpy as np

from ti_betasurf.imaging.black import on_black
from ti_betasurf.imaging.distortion import Distortion
from ti_betasurf.io.images.colour import LINEAR, Encoding
from ti_betasurf.io.images.raster import Raster
from ti_betasurf.scene.camera import Camera, Window


class Sampler:
    """Takes planes of a whole `frame` to the working `camera`, which shows its `window`."""

    def __init__(
        self, frame: Camera, distortion: Distortion, window: Window | None, max_size: int
    ) -> None:
        kept = frame.cropped(*window) if window else frame
        self.camera = kept.at_most(max_size)
        if window and distortion:
            x, y = (places.astype(int) for places in distortion.sources(self.camera, frame))
            window = range(x.min(), x.max() + 1), range(y.min(), y.max() + 1)
        columns, rows = window or (range(frame.width), range(frame.height))
        self._part = np.s_[rows.start : rows.stop, columns.start : columns.stop]
        self._read = frame.cropped(columns, rows).resized(
            max(1, round(len(columns) * self.camera.width / kept.width)),
            max(1, round(len(rows) * self.camera.height / kept.height)),
        )
        self._undistorted = distortion.remover(self._read, self.camera) if distortion else None

    def shares(self, whole: np.ndarray) -> np.ndarray:
        """A plane of values from 0 to 1, such as a mask."""
        return np.clip(self._at_camera(whole[self._part]), 0, 1)

    def light(
        self, raster: Raster, encoding: Encoding, alpha: np.ndarray | None, mask: np.ndarray | None
    ) -> np.ndarray:
        """Linear RGB, on black outside the mask."""
        alpha, mask = (None if plane is None else plane[self._part] for plane in (alpha, mask))
        planes = []
        for channel, whole in enumerate(raster.channels):  # one at a time: a float plane is large
            samples = whole[self._part]
            if alpha is not None and raster.premultiplied and not encoding.is_linear:
                # Such files premultiply the codes, not the light.
                straight = LINEAR.to_light(samples) / np.maximum(alpha, 1e-6)
                plane = encoding.to_light(straight, channel) * alpha
            else:
                plane = encoding.to_light(samples, channel)
                if alpha is not None and not raster.premultiplied:
                    plane = plane * alpha
            planes.append(self._at_camera(plane if mask is None else on_black(plane, mask)))
        return np.maximum(encoding.mixed(np.stack(planes * (3 // len(planes)), axis=-1)), 0)

    def _at_camera(self, part: np.ndarray) -> np.ndarray:
        plane = resized(part, (self._read.width, self._read.height))
        return self._undistorted(plane) if self._undistorted else plane


def resized(plane: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    if plane.shape[::-1] == size:
        return plane
    import cv2

    return cv2.resize(plane, size, interpolation=cv2.INTER_AREA)
