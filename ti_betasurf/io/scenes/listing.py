"""From a calibration's list of cameras to a capture: finding the photographs, and the lights."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.colour import COLOR_SPACES
from ti_betasurf.io.images.lens import Lens
from ti_betasurf.io.images.paths import (
    Listings,
    downscaled_copies,
    folded,
    images_in,
    look_for_image,
)
from ti_betasurf.io.scenes.capture import MASK_TYPES, Capture, ImageRecord
from ti_betasurf.io.scenes.fields import Fields
from ti_betasurf.io.scenes.lights import LightsFile, parse_fixed_to, read_lights_file
from ti_betasurf.limits import require_within_limit

IMAGE_FOLDERS = ("images", "image", "input", "photos", "rgb", "img", "imgs")
FEWEST_LEFT = 3  # views, when some were skipped

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Entry:
    """A photograph's name, as a calibration file gives it, and its camera."""

    name: str
    lens: Lens
    to_world: np.ndarray


def image_folders(folder: Path) -> list[Path]:
    """Those of a project's usual folders of photographs that it has, the likeliest first."""
    inside = {folded(path.name): path for path in sorted(folder.iterdir()) if path.is_dir()}
    usual = [inside[name] for name in IMAGE_FOLDERS if name in inside]
    return [*usual, *downscaled_copies(folder / "images")]


def listed_capture(
    folder: Path,
    source: Path,
    layout: str,
    entries: Sequence[Entry],
    places: Sequence[Path],
    unposed: Sequence[str] = (),
) -> Capture:
    """The photographs are in that of the `places` which holds most of them."""
    require_within_limit("views", len(entries), source, "Keep a well-spread subset.")
    place, images = _locate(entries, places, source)
    if twice := [path for path, count in Counter(images).items() if path and count > 1]:
        raise BetasurfError(
            f"{source}: two cameras name {twice[0].name}. Give each photograph a name of its own."
        )
    listed = {folded(Path(name).stem) for name in (*unposed, *(x.name for x in images if x))}
    others = [path.name for path in images_in(place) if folded(path.stem) not in listed]
    unposed = [*unposed, *(others if place != folder else ())]
    missing = [entry.name for entry, image in zip(entries, images, strict=True) if not image]
    skipped = report_skipped(source, place, len(entries) - len(missing), missing, unposed)

    names = [_name(entry, image, place) for entry, image in zip(entries, images, strict=True)]
    lights_path, lights = _lights(folder, source)
    lights.require_images_among([*names, *unposed])
    records = tuple(
        ImageRecord(
            name=name,
            image=image,
            mask=None,
            lens=entry.lens,
            to_world=entry.to_world,
            lamps=lights.lamps_for(name),
            color_space=lights.fields.choice("color_space", COLOR_SPACES),
            ignore_exif=True,  # these programs calibrate the pixels as they are stored
            mask_type=lights.fields.choice("mask_type", MASK_TYPES),
        )
        for entry, image, name in zip(entries, images, names, strict=True)
        if image
    )
    within = "" if place.name == "images" else f" in {place.name}/"
    notes = (
        f"format: {layout} {source.relative_to(folder)}, {len(records)} views{within}",
        *skipped,
    )
    fixed_to = parse_fixed_to(lights.fields)
    return Capture(folder, lights_path or source, records, notes, fixed_to, exif_is_settled=False)


def report_skipped(
    source: object, place: Path, left: int, missing: Sequence[str], unposed: Sequence[str]
) -> list[str]:
    """Name in one message all photographs that cannot be used, and return a note on them."""
    groups = {f"Missing from {place}": missing, "Without a pose": unposed}
    faults = " ".join(f"{why}: {', '.join(names)}." for why, names in groups.items() if names)
    count = len(missing) + len(unposed)
    if not left or (count and left < FEWEST_LEFT):
        raise BetasurfError(
            f"{source}: only {left} of {left + count} photographs can be used. {faults} Put the "
            "images there or correct their paths, and give each a pose."
        )
    if not count:
        return []
    log.warning(f"{source}: {count} of {left + count} photographs are skipped. {faults}")
    return [f"skipped: {', '.join([*missing, *unposed])}"]


def _locate(
    entries: Sequence[Entry], places: Sequence[Path], source: Path
) -> tuple[Path, list[Path | None]]:
    found = {}
    listings: Listings = {}
    for place in places:
        found[place] = [look_for_image(place, x.name, str(source), listings) for x in entries]
        if all(found[place]):
            break
    return min(found.items(), key=lambda item: item[1].count(None))


def _name(entry: Entry, image: Path | None, place: Path) -> str:
    return (
        image.relative_to(place).as_posix() if image and image.is_relative_to(place) else entry.name
    )


def _lights(folder: Path, source: Path) -> tuple[Path | None, LightsFile]:
    for path in (folder / "lights.json", source.with_name("lights.json")):
        if path.is_file():
            return path, read_lights_file(path, from_colmap=np.eye(4))
    return None, LightsFile(Fields({}, str(folder / "lights.json")), (), {})
