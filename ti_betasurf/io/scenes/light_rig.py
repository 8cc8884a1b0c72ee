"""The folder of a rig with one camera: its photographs, and a list of their lights."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.colour import COLOR_SPACES
from ti_betasurf.io.images.lens import Lens
from ti_betasurf.io.images.paths import (
    Listings,
    image_files,
    images_in,
    in_order_of_taking,
    look_for_image,
)
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.io.json_file import read_json
from ti_betasurf.io.scenes.capture import Capture, ImageRecord
from ti_betasurf.io.scenes.fields import Fields
from ti_betasurf.io.scenes.light_lists import DIRECTIONS, LightList, find_light_list, read_table
from ti_betasurf.io.scenes.lights import warn_if_unused
from ti_betasurf.io.scenes.listing import image_folders
from ti_betasurf.io.scenes.transforms_lens import LENS_KEYS, parse_lens
from ti_betasurf.limits import require_within_limit
from ti_betasurf.scene.units import METRES

UNKNOWN_ANGLE = 0.05  # radians across the frame: a direction for each light presumes a long lens
_KEYS = (*LENS_KEYS, "distance", "unit", "color_space", "version")
_NO_PHOTOGRAPHS = ("normal", "albedo", "depth")  # the truth that data sets keep beside them

log = logging.getLogger(__name__)


def find_light_rig(path: Path) -> Capture | None:
    if not (lights := find_light_list(path)):
        return None
    require_within_limit("views", len(lights.lamps), lights.path, "Keep a well-spread subset.")
    folder = lights.path.parent
    folder = folder.parent if folder.name == "assembly-files" else folder
    warn_if_unused(
        folder / "lights.json",
        f"{lights.path.name} gives the lights. To use it, list the views in a transforms.json.",
    )
    images, file = _images(lights, folder), folder / "camera.json"
    fields = Fields.of(read_json(file) if file.is_file() else {}, str(file))
    fields.require_known_version()
    fields.require_only(_KEYS)
    lens, origin = _lens(fields, folder / "K.txt")
    color_space = fields.choice("color_space", COLOR_SPACES) or _usual_colours(lights, images[0])
    mask = next((x for x in image_files(folder) if x.stem.lower() == "mask"), None)
    records = tuple(
        ImageRecord(
            image.name, image, mask, lens, np.eye(4), (lamp,), color_space, ignore_exif=True
        )
        for image, lamp in zip(images, lights.lamps, strict=True)
    )
    notes = f"format: {lights.path.name}, {len(records)} views", f"camera: {origin}"
    unit, distance = fields.choice("unit", METRES), fields.positive("distance")
    return Capture(folder, lights.path, records, notes, unit=unit, distance=distance)


def _images(lights: LightList, folder: Path) -> list[Path]:
    places, listings = [folder, *image_folders(folder), folder / "jpeg-exports"], Listings()

    def find(name: str) -> Path | None:
        tries = ((x, place) for x in (name, PureWindowsPath(name).name) for place in places)
        found = (look_for_image(place, x, str(lights.path), listings) for x, place in tries)
        return next(filter(None, found), None)

    if lights.names is None:
        lights.require_count(len(present := _in_order(places)), folder)
        return present
    named = [*map(find, lights.names)]
    if not any(named) and len(present := _in_order(places)) == len(named):
        log.warning(
            f"{lights.path}: names other photographs than these, but as many. So its lights are "
            f"paired with them in order, from {present[0].name} to {present[-1].name}."
        )
        return present
    if None in named:
        raise BetasurfError(
            f"{lights.path}: the photograph {lights.names[named.index(None)]!r} is missing from "
            f"{folder}. Put it there, or correct its name. A list from another capture is paired "
            "in order, if it has as many lights as there are photographs."
        )
    images = [*filter(None, named)]
    if twice := [image for image, count in Counter(images).items() if count > 1]:
        raise BetasurfError(f"{lights.path}: names {twice[0].name} twice. Give it one light.")
    return images


def _in_order(places: Sequence[Path]) -> list[Path]:
    found = (
        [x for x in images_in(place) if not x.stem.lower().startswith(_NO_PHOTOGRAPHS)]
        for place in places
    )
    most = max(found, key=len)
    return sorted(most, key=in_order_of_taking)


def _lens(fields: Fields, matrix_file: Path) -> tuple[Lens, str]:
    if any(key in fields for key in LENS_KEYS):
        return parse_lens(fields, fields), "read from camera.json"
    if not matrix_file.is_file():
        return Lens(angle_x=UNKNOWN_ANGLE), "not calibrated, so taken to have a long lens"
    expected = "the rows fx 0 cx, 0 fy cy and 0 0 1"
    matrix = read_table(matrix_file, (3,), expected)
    if matrix.shape != (3, 3) or min(np.diag(matrix)) <= 0 or matrix[2].tolist() != [0, 0, 1]:
        raise BetasurfError(f"{matrix_file}: is no camera matrix. Write {expected}.")
    (fx, _, cx), (_, fy, cy), _ = matrix.tolist()
    # Pixel centres are whole numbers there.
    return Lens(None, fx, fy, cx + 0.5, cy + 0.5), "read from K.txt"


def _usual_colours(lights: LightList, image: Path) -> str | None:
    """The 16-bit photographs of DiLiGenT's layout are linear, though their files do not say so."""
    is_deep = lights.path.name == DIRECTIONS and read_raster(image).channels[0].dtype == np.uint16
    return "linear" if is_deep else None
