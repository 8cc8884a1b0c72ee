"""A scan's picture in the library."""

import cv2
import numpy as np

from ti_betasurf.app.intake import THUMBNAIL
from ti_betasurf.app.scan import Scan
from ti_betasurf.imaging.jpeg import jpeg_of


def thumbnail_of(scan: Scan) -> bytes | None:
    """Its first photograph. A run from the command line has that in its preview."""
    for path in scan.photographs():
        if (file := scan.picture(path.name, is_small=True)).exists():
            return file.read_bytes()
    if not scan.run.preview.exists():
        return None
    data = np.fromfile(scan.run.preview, np.uint8)
    if not data.size or (rows := cv2.imdecode(data, cv2.IMREAD_COLOR)) is None:
        return None
    side = max(1, rows.shape[1] // 3)  # a row has three tiles
    return jpeg_of(rows[:side, :side, ::-1], THUMBNAIL)
