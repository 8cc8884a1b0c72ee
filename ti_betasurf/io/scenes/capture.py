"""What every calibration format is read into, before any image is opened."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ti_betasurf.io.images.lens import Lens
from ti_betasurf.io.scenes.lights import Lamp
from ti_betasurf.scene.views import FixedTo, Scene
from ti_betasurf.segmentation.cropping import Window

if TYPE_CHECKING:
    from ti_betasurf.segmentation.sheet.segmenter import Findings

MASK_TYPES = ("object", "inverted", "ignore", "none")


@dataclass(frozen=True, eq=False)
class ImageRecord:
    """One photograph on disk, with its calibration.

    `window` is the part of it to keep, in pixels of the undistorted image at its full size. Where
    a layout gives none, it is found from the outlines. `mask_type` is one of `MASK_TYPES`, or
    "white ignored"; without it, the masks themselves tell. `white_balance` is for a raw file.
    """

    name: str
    image: Path
    mask: Path | None
    lens: Lens
    to_world: np.ndarray
    lamps: tuple[Lamp, ...]
    color_space: str | None = None
    ignore_exif: bool = False
    window: Window | None = None
    mask_type: str | None = None
    white_balance: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Capture:
    """`source` is the file that errors name, and `folder` the scene's own.

    `finish` is a layout's turn at the decoded views: it may correct them or give them outlines.
    Unless `exif_is_settled`, each `ignore_exif` is only what such calibrations usually need.
    """

    folder: Path
    source: Path
    records: tuple[ImageRecord, ...]
    notes: tuple[str, ...]
    lights_fixed_to: FixedTo | None = None
    unit: str | None = None
    on_ground: bool = False
    finish: Callable[[Scene], Scene] | None = None
    exif_is_settled: bool = True
    is_mirrored: bool = False
    findings: "Findings | None" = None  # if the calibration comes from a marker sheet
    distance: float | None = None
