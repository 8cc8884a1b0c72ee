"""A first look at photographs that have no calibration: small enough to keep them all in memory."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.paths import RAW_SUFFIXES
from ti_betasurf.io.images.raster import FOCAL_IN_35_MM, FOCAL_LENGTH, Raster
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.photographs.decoding import encoding_of
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.threads import each

LONGEST_SIDE = 2048
MOST_PHOTOGRAPHS = 64
BRIGHT = 0.8  # where the highlights of a linear file are put, since it may be exposed anyhow
FLASH = 0x9209  # EXIF's tag, whose lowest bit says that it fired
LENS_TAGS = (0x0110, FOCAL_LENGTH, 0xA404, FOCAL_IN_35_MM)  # with the model and the digital zoom


@dataclass(frozen=True)
class IntrinsicsGroup:
    """A picture's size. Those with one `lens` share its focal length and distortion, and those
    that were also `held` the same way share a principal point."""

    width: int
    height: int
    lens: Hashable
    held: Hashable


@dataclass(frozen=True, eq=False)
class Preview:
    """`codes` are upright 8-bit sRGB, of the file's light times `boost`, and may be smaller than
    its `size`. `exposure`, `flash` and `focal` are EXIF's, and `white_balance` is a raw file's."""

    path: Path
    codes: np.ndarray
    sensor: IntrinsicsGroup
    size: tuple[int, int]
    boost: float = 1.0
    is_linear: bool = False
    exposure: float | None = None
    flash: bool = False
    has_alpha: bool = False
    white_balance: tuple[float, ...] | None = None
    focal: float | None = None


def read_previews(
    paths: Sequence[Path], color_space: str | None
) -> tuple[list[Preview], dict[Path, str]]:
    """Also why each of the others is left out."""
    raw = {path.with_suffix("") for path in paths if path.suffix.lower() in RAW_SUFFIXES}
    twins = [x for x in paths if x.with_suffix("") in raw and x.suffix.lower() not in RAW_SUFFIXES]
    skipped = dict.fromkeys(twins, "its raw file is used")
    paths = [path for path in paths if path not in twins]
    kept = np.linspace(0, len(paths) - 1, min(len(paths), MOST_PHOTOGRAPHS)).round().astype(int)
    for index in sorted(set(range(len(paths))) - set(kept)):
        skipped[paths[index]] = f"{MOST_PHOTOGRAPHS} photographs are enough"
    faults: dict[Path, BetasurfError] = {}

    def read(path: Path, white_balance: tuple[float, ...] | None) -> Preview | None:
        try:
            return _preview(path, read_raster(path, white_balance), color_space)
        except BetasurfError as error:
            faults[path] = error
            return None

    first, *others = (paths[index] for index in kept)
    previews = [read(first, None)]
    white_balance = previews[0] and previews[0].white_balance
    previews += each(read, others, [white_balance] * len(others))
    if not any(previews):
        raise faults[first]
    for path in sorted(faults):
        skipped[path] = str(faults[path]).removeprefix(f"{path}: ").rstrip(".")
    return [preview for preview in previews if preview], skipped


def _preview(path: Path, raster: Raster, color_space: str | None) -> Preview:
    def shrunk(plane: np.ndarray) -> np.ndarray:
        plane = plane if raster.is_integer else plane.astype(np.float32)
        step = -(-max(plane.shape) // LONGEST_SIDE)
        size = [max(1, round(side / step)) for side in plane.shape[::-1]]
        return cv2.resize(np.ascontiguousarray(plane), size, interpolation=cv2.INTER_AREA)

    small, encoding = raster.changed(shrunk).upright(), encoding_of(raster, color_space)[0]
    planes, boost = small.channels * (3 // len(small.channels)), 1.0
    if planes[0].dtype == np.uint8 and not encoding.is_linear:
        tables = (to_srgb8(encoding.to_light(np.arange(256, dtype=np.uint8), k)) for k in range(3))
        codes = cv2.LUT(np.dstack(planes), np.dstack([*tables]))
    else:
        light = encoding.mixed(np.dstack([*map(encoding.to_light, planes, range(3))]))
        if encoding.is_linear:
            boost = BRIGHT / (float(np.quantile(light[::4, ::4], 0.99)) or BRIGHT)
        codes = to_srgb8(boost * light)
    lens = tuple(str(raster.exif.get(tag)) for tag in LENS_TAGS), tuple(sorted(raster.size))
    flash = raster.exif.get(FLASH)
    return Preview(
        path,
        codes,
        IntrinsicsGroup(*small.size, lens, held=(raster.orientation, small.size)),
        size=raster.size[::-1] if raster.orientation > 4 else raster.size,
        boost=boost,
        is_linear=encoding.is_linear,
        exposure=raster.exposure,
        flash=isinstance(flash, int) and bool(flash & 1),
        has_alpha=small.alpha is not None,
        white_balance=raster.white_balance,
        focal=raster.focal,
    )
