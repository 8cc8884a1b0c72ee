"""Pictures for a browser."""

import cv2
import numpy as np

QUALITY = 88


def jpeg_of(codes: np.ndarray, longest_side: int | None = None) -> bytes:
    """`codes` are (H, W, 3) bytes of sRGB."""
    if longest_side and (scale := longest_side / max(codes.shape[:2])) < 1:
        size = [max(1, round(scale * side)) for side in codes.shape[1::-1]]
        codes = cv2.resize(codes, size, interpolation=cv2.INTER_AREA)
    options = [cv2.IMWRITE_JPEG_QUALITY, QUALITY]
    return cv2.imencode(".jpg", np.ascontiguousarray(codes[..., ::-1]), options)[1].tobytes()
