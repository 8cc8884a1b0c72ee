"""Undistorted photographs, and where their pixels meet the table."""

from dataclasses import dataclass

import cv2
import numpy as np

from ti_betasurf.cameras.markers.bundle_adjustment import PosedCamera
from ti_betasurf.imaging.resampling import transferred
from ti_betasurf.scene.camera import OPENCV, Camera


@dataclass(frozen=True, eq=False)
class Picture:
    """`codes` are 8-bit sRGB. `mask` is the user's own outline, at any size."""

    camera: Camera
    codes: np.ndarray
    mask: np.ndarray | None = None

    @staticmethod
    def undistorted(codes: np.ndarray, posed: PosedCamera, mask: np.ndarray | None) -> "Picture":
        def straightened(image: np.ndarray) -> np.ndarray:
            own, size = posed.camera.resized(*image.shape[1::-1]), image.shape[1::-1]
            lens = np.array([[own.fx, 0, own.cx - 0.5], [0, own.fy, own.cy - 0.5], [0, 0, 1]])
            terms = np.insert(posed.distortion.radial, 2, [0, 0])
            x, y = cv2.initUndistortRectifyMap(lens, terms, np.eye(3), lens, size, cv2.CV_32FC1)
            return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

        mask = None if mask is None else straightened(mask)
        return Picture(posed.camera, straightened(codes), mask)

    def codes_for(self, camera: Camera) -> np.ndarray:
        """From 0 to 1."""
        return transferred(self.codes, self.camera, camera) / np.float32(255)

    def mask_for(self, camera: Camera) -> np.ndarray | None:
        if self.mask is None:
            return None
        return transferred(self.mask, self.camera.resized(*self.mask.shape[::-1]), camera) > 0.5


def on_the_plane(camera: Camera, height: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The x and y at which each pixel's ray comes down to a height; far off if it never does."""
    columns = np.arange(camera.width, dtype=np.float32)
    rows = np.arange(camera.height, dtype=np.float32)[:, None]
    to_rays = np.linalg.inv(camera.projection(OPENCV)[:, :3]).tolist()
    x, y, z = (a * columns + (b * rows + c) for a, b, c in to_rays)
    eye_x, eye_y, eye_z = camera.position.tolist()
    along = (eye_z - height) / np.maximum(-z, 1e-6)
    return eye_x + along * x, eye_y + along * y
