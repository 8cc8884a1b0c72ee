"""Recognising how a scene's folder is laid out."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.archives import is_archive, unpacked
from ti_betasurf.io.images.colour import COLOR_SPACES
from ti_betasurf.io.scenes.capture import Capture, ImageSet
from ti_betasurf.io.scenes.colmap import find_colmap
from ti_betasurf.io.scenes.idr import find_idr
from ti_betasurf.io.scenes.light_rig import find_light_rig
from ti_betasurf.io.scenes.listing import FEWEST_LEFT
from ti_betasurf.io.scenes.metashape import find_metashape
from ti_betasurf.io.scenes.transforms import find_transforms
from ti_betasurf.io.scenes.unposed import find_unposed, joined
from ti_betasurf.scene.sheet_scale import UNMEASURED, SheetScale

# Each is given a folder, or a file in one, and returns None if that is not its layout.
LAYOUTS: tuple[Callable[[Path], Capture | None], ...] = (
    find_transforms,
    find_colmap,
    find_idr,
    find_metashape,
    find_light_rig,
)
_UNREAD = {
    "poses_bounds.npy": "LLFF's poses",
    "*.nvm": "a VisualSFM model",
    "bundle*.out": "a Bundler model",
    "*.sfm": "a Meshroom model",
    "sfm_data.*": "an OpenMVG model",
    "*.ps[xz]": "a Metashape project",
    "database.db": "COLMAP's database, before its mapper has run",
}

log = logging.getLogger(__name__)


def read_images(
    path: Path, color_space: str | None = None, sheet: SheetScale = UNMEASURED
) -> ImageSet:
    """From a folder, a zip, a clip or a calibration file. `color_space` overrides its own."""
    if color_space not in (None, *COLOR_SPACES):
        raise BetasurfError(f'Unknown colour space {color_space!r}. Use "srgb" or "linear".')
    try:
        if not path.exists():
            raise BetasurfError(f"{path}: no such file or folder. Give the folder of a scene.")
        if is_archive(path):
            return _read_zip(path, color_space, sheet)
        if path.name == "lights.json":
            path = path.parent
        for find in LAYOUTS:
            if capture := find(path):
                if sheet:
                    log.warning(
                        f"{path}: has poses of its own, so no marker size or ruler is used."
                    )
                paths = tuple(record.image for record in capture.records)
                return ImageSet(capture.folder, paths, capture, color_space)
        is_unread = any(next(path.glob(pattern), None) for pattern in _UNREAD)
        if not is_unread and (images := find_unposed(path, may_nest=not scene_inside(path))):
            return replace(images, color_space=color_space, sheet=sheet)
        raise _no_scene(path)
    except OSError as error:
        raise BetasurfError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its permissions."
        ) from error


def read_together(
    paths: Sequence[Path], color_space: str | None = None, sheet: SheetScale = UNMEASURED
) -> ImageSet:
    """As `read_images`. Several folders or clips are taken for passes round one object."""
    if not paths:
        raise BetasurfError("No scene is named. Give a folder of photographs, or a video.")
    sets = [read_images(path.expanduser(), color_space, sheet) for path in paths]
    if len(sets) == 1:
        return sets[0]
    if posed := next((one for one in sets if one.calibration), None):
        raise BetasurfError(
            f"{posed.where}: has poses of its own, so it cannot be joined to other photographs. "
            "Give the folder of its images, or fit it alone."
        )
    return replace(joined(sets), color_space=color_space, sheet=sheet)


def _read_zip(path: Path, color_space: str | None, sheet: SheetScale) -> ImageSet:
    folder = unpacked(path)
    try:
        return replace(read_images(folder, color_space, sheet), source=path)
    except BetasurfError as error:
        raise BetasurfError(str(error).replace(str(folder), str(path))) from error


def _no_scene(path: Path) -> BetasurfError:
    if path.is_file():
        return BetasurfError(
            f"{path}: not a scene. Give a folder of photographs, a zip, a video, or a "
            "calibration file."
        )
    for pattern, name in _UNREAD.items():
        if file := next(path.glob(pattern), None):
            return BetasurfError(
                f"{file}: is {name}, which is not read. Export the cameras as a COLMAP model, a "
                "transforms.json or Metashape's cameras.xml."
            )
    advice = "Take 24 or more all round the object, or a video."
    if archive := next(filter(is_archive, sorted(path.iterdir())), None):
        advice = f"Did you mean {archive}?"
    return BetasurfError(
        f"{path}: holds no transforms_train.json, transforms.json, COLMAP model (sparse/0), "
        f"cameras.npz or cameras.xml, and fewer than {FEWEST_LEFT} photographs. "
        + (scene_inside(path) or advice)
    )


def scene_inside(path: Path) -> str:
    patterns = ("*/transforms*.json", "*/sparse", "*/cameras*.npz", "*/cameras.xml")
    inside = sorted(file.parent for pattern in patterns for file in path.glob(pattern))
    return f"Did you mean {inside[0]}?" if inside else ""
