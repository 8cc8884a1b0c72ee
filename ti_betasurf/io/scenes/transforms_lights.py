"""The lights of a transforms file's frames, from the file itself or from lights.json beside it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.paths import Listings, view_name
from ti_betasurf.io.scenes.fields import Fields
from ti_betasurf.io.scenes.lights import (
    EXAMPLE,
    MARK,
    Lamp,
    LightsFile,
    parse_colour,
    parse_lamps,
    read_lights_file,
    warn_if_unused,
)
from ti_betasurf.io.scenes.transforms_frames import (
    frames_of,
    image_name,
    look_for,
    read_root,
)
from ti_betasurf.scene.lights import PointLight, moved
from ti_betasurf.scene.poses import MIRROR_X


def lamps_of(
    frame: Fields,
    root: Fields,
    name: str,
    beside: LightsFile | None,
    from_colmap: np.ndarray | None,
) -> tuple[Lamp, ...]:
    """In the right-handed frame of the results."""
    lamps = _listed_lamps(frame, root, from_colmap)
    is_mirrored = frame.over(root.values).flag("left_handed_world")
    if beside and not lamps:
        lamps = beside.lamps_for(name)
        is_mirrored &= MARK not in beside.fields  # a fit's results are mirrored already
    return tuple(map(_mirrored, lamps)) if is_mirrored else lamps


def lights_beside(
    path: Path, root: Fields, frames: list[Fields], from_colmap: np.ndarray | None
) -> LightsFile | None:
    beside = path.with_name("lights.json")
    if not beside.is_file():
        return None
    if not all(_has_lights(frame.over(root.values)) for frame in frames):
        return read_lights_file(beside, from_colmap)
    if path.name != "transforms_test.json":
        warn_if_unused(
            beside, f"{path.name} gives every view its lights. Remove them there to use this file."
        )
    return None


def require_named_images(lights_file: LightsFile, names: list[str], path: Path) -> None:
    """The lights file may also name views that are skipped or held out."""
    with suppress(BetasurfError):
        return lights_file.require_images_among(names)
    names = [*names]
    listings: Listings = {}
    for file in {path, *path.parent.glob("transforms*.json")}:
        with suppress(BetasurfError):
            root = read_root(file)
            for frame in frames_of(root):
                name = image_name(frame.over(root.values))
                image = look_for(path.parent, name, frame.over(root.values), listings)
                names.append(view_name(path.parent, image or path.parent / name))
    return lights_file.require_images_among(names)


def require_lights_for_all_or_none(lamps: list[tuple[Lamp, ...]], frames: list[Fields]) -> None:
    unlit = [frame for own, frame in zip(lamps, frames, strict=True) if not own]
    if 0 < len(unlit) < len(frames):
        raise unlit[0].error(
            f"this view has no lights, though others have. Add {EXAMPLE}, with your own values, "
            "or remove every view's lights to have them estimated."
        )


def _has_lights(fields: Fields) -> bool:
    return bool(fields.values.get("lights")) or "pl_pos" in fields


def _listed_lamps(frame: Fields, root: Fields, from_colmap: np.ndarray | None) -> tuple[Lamp, ...]:
    if frame.values.get("lights") == []:
        raise frame.error(
            '"lights" is empty. List the lights that were on, or remove the key to use the '
            "scene's."
        )
    source = frame if _has_lights(frame) else root
    if source.values.get("lights"):
        return parse_lamps(source.values["lights"], source.where, from_colmap)
    if "pl_pos" not in source:
        return ()
    frame = frame.over(root.values)
    intensity = parse_colour(frame, "pl_intensity") if "pl_intensity" in frame else np.ones(3)
    # These data sets give intensities no unit: they are right only relative to each other.
    return (Lamp(PointLight(frame.vector("pl_pos"), intensity), intensity_known=False),)


def _mirrored(lamp: Lamp) -> Lamp:
    return lamp if lamp.on_camera else replace(lamp, light=moved(lamp.light, MIRROR_X))
