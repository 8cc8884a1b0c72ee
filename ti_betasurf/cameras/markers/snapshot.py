"""A photograph before its camera is known."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ti_betasurf.cameras.markers.bundle_adjustment import Sensor


@dataclass(frozen=True, eq=False)
class Preview:
    """`codes` are upright 8-bit sRGB, of the file's light times `boost`, and may be smaller than
    its `size`. `exposure` and `flash` are EXIF's, and `white_balance` is a raw file's."""

    path: Path
    codes: np.ndarray
    sensor: Sensor
    size: tuple[int, int]
    boost: float = 1.0
    is_linear: bool = False
    exposure: float | None = None
    flash: bool = False
    has_alpha: bool = False
    white_balance: tuple[float, ...] | None = None
