"""A scan's picture in the library."""

import cv2
import numpy as np

from ti_betasurf.app.intake import THUMBNAIL
from ti_betasurf.app.scan import Scan
from ti_betasurf.imaging.jpeg import jpeg_of


def thumbnail_of(scan: Scan) -> bytes | None:
    """Its first photograph: cropped to the object, once that has been found."""
    for name in (path.name for path in scan.photographs()):
        for file in filter(lambda x: x.exists(), (scan.view(name), scan.picture(name))):
            return jpeg_of(_codes(file.read_bytes()), THUMBNAIL)
    if not scan.run.preview.exists():
        return None
    rows = _codes(scan.run.preview.read_bytes())  # each of three tiles
    side = max(1, rows.shape[1] // 3)
    return jpeg_of(rows[:side, :side], THUMBNAIL)


def _codes(data: bytes) -> np.ndarray:
    codes = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR) if data else None
    return np.zeros((1, 1, 3), np.uint8) if codes is None else codes[..., ::-1]
