"""An image as its file holds it: the samples, and what the file says of them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ti_betasurf.io.images.colour import SRGB, Encoding, from_profile, to_srgb16
from ti_betasurf.limits import require_within_limit

# EXIF's tags.
ORIENTATION, EXIF_DIRECTORY = 274, 0x8769
SHUTTER, F_NUMBER, SENSITIVITY, FOCAL_LENGTH = 0x829A, 0x829D, 0x8827, 0x920A
FOCAL_IN_35_MM, STATED_WIDTH, SENSOR_RESOLUTION, RESOLUTION_UNIT = 0xA405, 0xA002, 0xA20E, 0xA210
_MILLIMETRES = {2: 25.4, 3: 10.0, 4: 1.0}  # in each of those units
_FILM_DIAGONAL = 43.27


@dataclass(frozen=True, eq=False)
class Raster:
    """`channels` is one grey plane or three, of uint8, uint16 or floating point.

    `orientation` is the EXIF turn still to be made, and `encoding` what the file declares, if
    anything. `exif` holds the main and the Exif directory by tag number. A raw file has the
    `white_balance` that it was decoded with, and an `inset` that the camera's own JPEG shows.
    """

    channels: tuple[np.ndarray, ...]
    alpha: np.ndarray | None
    format: str
    orientation: int = 1
    premultiplied: bool = False
    encoding: Encoding | None = None
    exif: Mapping[int, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    white_balance: tuple[float, ...] | None = None
    inset: tuple[slice, slice] | None = None

    @classmethod
    def of(cls, pixels: np.ndarray, format: str, **fields: Any) -> "Raster":
        """From grey, grey and alpha, RGB or RGBA pixels."""
        planes = tuple(np.moveaxis(np.atleast_3d(pixels), -1, 0))
        if len(planes) % 2:
            return cls(planes, None, format, **fields)
        return cls(planes[:-1], planes[-1], format, **fields)

    @property
    def size(self) -> tuple[int, int]:
        height, width = self.channels[0].shape
        return width, height

    @property
    def is_integer(self) -> bool:
        return self.channels[0].dtype.kind == "u"

    @property
    def is_lossy(self) -> bool:
        return self.format in ("JPEG", "JPEG in TIFF", "MPO", "WEBP", "HEIF", "AVIF")

    @property
    def kind(self) -> str:
        bits = 8 * self.channels[0].itemsize
        return f"{bits}-bit {self.format}" if self.is_integer else f"float {self.format}"

    @property
    def exposure(self) -> float | None:
        """Shutter time × sensitivity / f-number², by EXIF."""
        try:
            sensitivity = float(np.ravel(self.exif.get(SENSITIVITY, 100))[0]) or 100
            f_number = float(self.exif.get(F_NUMBER, 0)) or 1  # a manual lens reports none, or zero
            exposure = float(self.exif[SHUTTER]) * sensitivity / f_number**2
        except (KeyError, IndexError, TypeError, ValueError, ArithmeticError):
            return None
        return exposure if 0 < exposure < np.inf else None

    @property
    def focal(self) -> float | None:
        """The focal length by EXIF, as a share of the longer side."""
        try:
            if equivalent := float(self.exif.get(FOCAL_IN_35_MM, 0)):
                focal = equivalent / _FILM_DIAGONAL * float(np.hypot(*self.size)) / max(self.size)
            else:
                unit = _MILLIMETRES[self.exif.get(RESOLUTION_UNIT, 2)]
                pixels = float(self.exif[FOCAL_LENGTH]) * float(self.exif[SENSOR_RESOLUTION]) / unit
                focal = pixels / max(float(self.exif[STATED_WIDTH]), *self.size)
        except (KeyError, TypeError, ValueError, ArithmeticError):
            return None
        return focal if 0.25 < focal < 10 else None

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Raster":
        alpha = None if self.alpha is None else change(self.alpha)
        return replace(self, channels=tuple(map(change, self.channels)), alpha=alpha, inset=None)

    def upright(self) -> "Raster":
        """The image as a viewer shows it."""
        return replace(self.changed(lambda plane: turned(plane, self.orientation)), orientation=1)

    def stored(self, orientation: int) -> "Raster":
        """Undo the turn that a decoder made unasked: the calibration decides on that."""
        back = self.changed(lambda plane: turned_back(plane, orientation))
        return replace(back, orientation=orientation)

    def with_profile(self, profile: bytes | None) -> "Raster":
        """In the colours of an ICC profile, if there is one and it can be applied."""
        if not profile:
            return self
        with suppress(RuntimeError, ValueError):
            if encoding := from_profile(profile):
                return replace(self, encoding=encoding)
            pixels = np.dstack(self.channels * (3 // len(self.channels)))
            channels = Raster.of(to_srgb16(pixels, profile), "").channels
            return replace(self, channels=channels, encoding=SRGB)
        return replace(self, notes=("colour: an ICC profile is damaged or not RGB, and unused",))


def turned(plane: np.ndarray, orientation: int) -> np.ndarray:
    plane = plane.T if orientation > 4 else plane
    plane = plane[::-1] if orientation in (3, 4, 7, 8) else plane
    return plane[:, ::-1] if orientation in (2, 3, 6, 7) else plane


def turned_back(plane: np.ndarray, orientation: int) -> np.ndarray:
    return turned(plane, {6: 8, 8: 6}.get(orientation, orientation))


def exif_tags(exif: Any) -> dict[int, Any]:
    """Pillow's `Exif` as one dictionary."""
    return {**exif, **exif.get_ifd(EXIF_DIRECTORY)}


def orientation_in(tags: Mapping[int, Any]) -> int:
    value = tags.get(ORIENTATION, 1)
    return int(value) if value in range(1, 9) else 1


def full_range(samples: np.ndarray, top: int) -> np.ndarray:
    """Integers that run up to `top`, stretched over all of 8 or 16 bits."""
    if top in (255, 65535):
        return samples.astype(np.min_scalar_type(top), copy=False)
    return np.rint(np.minimum(samples, top) * np.float32(65535 / top)).astype(np.uint16)


def require_size(width: int, height: int, path: Path) -> None:
    require_within_limit("pixels in an image", width * height, path, "Crop or downscale it.")
