"""An undistorted photograph, as the segmenters look at it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ti_betasurf.cameras.posed import PosedCamera
from ti_betasurf.imaging.resampling import shrunk, transferred
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.io.scenes.capture import ImageRecord
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.photographs.mask_images import alpha_of, read_mask
from ti_betasurf.photographs.mask_types import Masked, judge_masks
from ti_betasurf.scene.camera import Camera
from ti_betasurf.threads import each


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


def pictures_of(
    records: Sequence[ImageRecord], cameras: Iterable[PosedCamera], loader: ImageLoader
) -> list[Picture]:
    """With the user's own masks, if those are outlines."""
    previews = loader.previews([record.image for record in records], records[0].color_space)[0]
    posed, masks, judged = [*cameras], {}, []
    for index, record in enumerate(records):
        if record.mask_type or not (record.mask or previews[index].has_alpha):
            continue
        raster = read_raster(record.image)
        upright, path = raster.upright(), record.mask
        mask = read_mask(path, upright, raster.orientation) if path else alpha_of(upright)
        if mask is not None and mask.min() < 0.99:
            masks[index] = shrunk(mask, max(previews[index].codes.shape) // 2)
            judged.append(Masked.of(posed[index].camera, upright.channels, mask))
    if (meaning := judge_masks(judged)) != "object":
        masks = {index: 1 - mask for index, mask in masks.items() if meaning == "inverted"}
    given = map(masks.get, range(len(records)))
    return each(Picture.undistorted, (one.codes for one in previews), posed, given)
