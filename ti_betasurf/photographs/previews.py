"""A first look at photographs that have no calibration: small enough to keep them all in memory."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.raster import FOCAL_IN_35_MM, FOCAL_LENGTH, Raster
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.photographs.decoding import encoding_of
from ti_betasurf.photographs.duplicates import find_copies, versions_of_shots
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.threads import each

LONGEST_SIDE = 2048
MOST_PHOTOGRAPHS = 64
SAME_SHOT = "the same shot as {}"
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
    tags: Hashable = None  # what EXIF says of the lens, which a crop does not change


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
    shots, skipped, faults = versions_of_shots(paths), dict[Path, str](), {}
    kept = np.linspace(0, len(shots) - 1, min(len(shots), MOST_PHOTOGRAPHS)).round().astype(int)
    for index in set(range(len(shots))) - set(kept):
        skipped |= dict.fromkeys(shots[index], f"{MOST_PHOTOGRAPHS} photographs are enough")

    def read(versions: list[Path], white_balance: tuple[float, ...] | None) -> Preview | None:
        for index, path in enumerate(versions):
            try:
                preview = _preview(path, read_raster(path, white_balance), color_space)
            except BetasurfError as error:
                faults[path] = error
                continue
            skipped.update(dict.fromkeys(versions[index + 1 :], SAME_SHOT.format(path.name)))
            return preview
        return None

    first, *others = (shots[index] for index in kept)
    found = [read(first, None)]
    found += each(read, others, [found[0] and found[0].white_balance] * len(others))
    if not (previews := [*filter(None, found)]):
        raise faults[first[0]]
    skipped |= {x: str(error).removeprefix(f"{x}: ").rstrip(".") for x, error in faults.items()}
    skipped |= _copies(previews)
    return [one for one in previews if one.path not in skipped], dict(sorted(skipped.items()))


def _copies(previews: Sequence[Preview]) -> dict[Path, str]:
    """Of each shot, the file that is likeliest to be the original is kept."""
    ranked = sorted(previews, key=lambda x: (not x.is_linear, -max(x.size), len(x.path.stem)))
    copies = find_copies([one.codes for one in ranked]).items()
    return {ranked[copy].path: SAME_SHOT.format(ranked[kept].path.name) for copy, kept in copies}


def _preview(path: Path, raster: Raster, color_space: str | None) -> Preview:
    def shrunk(plane: np.ndarray) -> np.ndarray:
        plane = plane if raster.is_integer else plane.astype(np.float32)
        step = -(-max(plane.shape) // LONGEST_SIDE)
        size = [max(1, round(side / step)) for side in plane.shape[::-1]]
        return cv2.resize(np.ascontiguousarray(plane), size, interpolation=cv2.INTER_AREA)

    small, encoding = raster.changed(shrunk).upright(), encoding_of(raster, color_space)[0]
    planes, boost = small.channels * (3 // len(small.channels)), 1.0
    if planes[0].dtype == np.uint8 and not encoding.is_linear and encoding.matrix is None:
        tables = (to_srgb8(encoding.to_light(np.arange(256, dtype=np.uint8), k)) for k in range(3))
        codes = cv2.LUT(np.dstack(planes), np.dstack([*tables]))
    else:
        light = encoding.mixed(np.dstack([*map(encoding.to_light, planes, range(3))]))
        if encoding.is_linear:
            boost = BRIGHT / (float(np.quantile(light[::4, ::4], 0.99)) or BRIGHT)
        codes = to_srgb8(boost * light)
    tags = tuple(str(raster.exif.get(tag)) for tag in LENS_TAGS)
    lens, held = (tags, tuple(sorted(raster.size))), (raster.orientation, small.size)
    flash = raster.exif.get(FLASH)
    return Preview(
        path,
        codes,
        IntrinsicsGroup(*small.size, lens, held, tags),
        size=raster.size[::-1] if raster.orientation > 4 else raster.size,
        boost=boost,
        is_linear=encoding.is_linear,
        exposure=raster.exposure,
        flash=isinstance(flash, int) and bool(flash & 1),
        has_alpha=small.alpha is not None,
        white_balance=raster.white_balance,
        focal=raster.focal,
    )
