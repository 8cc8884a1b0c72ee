"""What every calibration format is read into, before any image is opened."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ti_betasurf.imaging.response import Response
from ti_betasurf.io.images.lens import Lens
from ti_betasurf.io.images.paths import view_name
from ti_betasurf.io.scenes.lights import Lamp
from ti_betasurf.scene.camera import Window
from ti_betasurf.scene.sheet_scale import UNMEASURED, SheetScale
from ti_betasurf.scene.views import FixedTo

MASK_TYPES = ("object", "inverted", "ignore", "none")


@dataclass(frozen=True, eq=False)
class ImageRecord:
    """One photograph on disk, with its calibration.

    `window` is the part of it to keep, in pixels of the undistorted image at its full size.
    `mask_type` is one of `MASK_TYPES`, or "white ignored"; without it, the masks themselves tell.
    An `edited_mask` is a run's own mask as the user corrected it, and overrules `mask`.
    `zoom` is the share of the working size that it gets.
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
    response: Response | None = None
    edited_mask: Path | None = None
    pass_index: int = 0
    zoom: float = 1.0


@dataclass(frozen=True)
class Capture:
    """Posed photographs. `source` is the file that errors name, and `folder` the scene's own.

    Unless `exif_is_settled`, each `ignore_exif` is only what such calibrations usually need.
    """

    folder: Path
    source: Path
    records: tuple[ImageRecord, ...]
    notes: tuple[str, ...]
    lights_fixed_to: FixedTo | None = None
    unit: str | None = None
    on_ground: bool = False
    exif_is_settled: bool = True
    is_mirrored: bool = False
    distance: float | None = None
    ground_light: float | None = None

    def with_all(self, **changes: Any) -> "Capture":
        return replace(self, records=tuple(replace(one, **changes) for one in self.records))


@dataclass(frozen=True)
class ImageSet:
    """A scene's photographs, with the calibration that its files give, if they give one.

    `source` is what the user gave and `title` its name, where those are not the `folder`'s.
    """

    folder: Path
    paths: tuple[Path, ...]
    calibration: Capture | None = None
    color_space: str | None = None
    sheet: SheetScale = UNMEASURED
    source: Path | None = None
    title: str | None = None

    @property
    def where(self) -> Path:
        """What errors name."""
        return self.source or self.folder

    @property
    def name(self) -> str:
        return self.title or self.folder.resolve().name

    def name_of(self, path: Path) -> str:
        """A photograph's name, which no other of the set has."""
        return view_name(self.folder, path)
