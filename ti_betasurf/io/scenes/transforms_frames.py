"""The frames that a transforms file lists, and which of them have a photograph and a pose."""

from pathlib import Path, PureWindowsPath

import numpy as np

from ti_betasurf.io.images.paths import SUFFIXES, Listings, downscaled_copies, look_for_image
from ti_betasurf.io.json_file import read_json
from ti_betasurf.io.scenes.fields import Fields
from ti_betasurf.io.scenes.listing import report_skipped
from ti_betasurf.io.scenes.transforms_lens import LENS_KEYS
from ti_betasurf.limits import require_within_limit

_CONVENTION_KEYS = ("camera_axes", "world_to_camera", "left_handed_world")
INHERITED_BY_TEST = (
    *_CONVENTION_KEYS,
    "lights",
    "color_space",
    "ignore_exif",
    "mask_type",
    "applied_transform",
)
_SHARED_KEYS = (*INHERITED_BY_TEST, *LENS_KEYS, "pl_pos", "pl_intensity", "mask_path")


def read_root(path: Path) -> Fields:
    root = Fields.of(read_json(path), str(path))
    root.require_known_version()
    root.refuse_misspelt((*_SHARED_KEYS, "frames", "version", "lights_fixed_to"))
    return root


def frames_of(root: Fields) -> list[Fields]:
    entries = root.items("frames")
    require_within_limit("views", len(entries), root.where, "Keep a well-spread subset.")
    frames = [Fields.of(entry, f"{root.where}, frames[{i}]") for i, entry in enumerate(entries)]
    for frame in frames:
        frame.refuse_misspelt((*_SHARED_KEYS, "file_path", "transform_matrix"))
    return frames


def frames_under(root: Fields, key: str) -> list[Fields]:
    if not root.values.get(key):
        return []
    names = {PureWindowsPath(str(name)): str(name) for name in root.items(key)}
    frames = [(PureWindowsPath(frame.text("file_path")), frame) for frame in frames_of(root)]
    if unmatched := names.keys() - {path for path, _ in frames}:
        raise root.error(
            f'"{key}" names {", ".join(sorted(names[path] for path in unmatched))}, which no frame '
            f'has as its "file_path". Write them as the frames do (such as '
            f"{frames[0][0].as_posix()}), or remove them."
        )
    return [frame for path, frame in frames if path in names]


def usable_images(
    folder: Path, root: Fields, frames: list[Fields]
) -> tuple[dict[str, Path], list[str]]:
    """The image of each frame that has one and a pose, by its place; and a note on the rest."""
    posed = [frame.over(root.values) for frame in frames if _has_pose(frame.over(root.values))]
    unposed = [x.text("file_path") for x in frames if not _has_pose(x.over(root.values))]
    listings: Listings = {}
    found = [look_for(folder, image_name(frame), frame, listings) for frame in posed]
    images = {frame.where: image for frame, image in zip(posed, found, strict=True) if image}
    missing = [image_name(frame) for frame in posed if frame.where not in images]
    if not posed:  # then the fault is in how poses are written
        pose_matrix(frames[0].over(root.values))
    return images, report_skipped(root.where, folder, len(images), missing, unposed)


def _has_pose(frame: Fields) -> bool:
    """Exporters leave a pose that they did not find out, or fill it with zeros, NaNs or nulls."""
    try:
        matrix = np.array(frame.values.get("transform_matrix", []), float).ravel()
    except (TypeError, ValueError, OverflowError):
        return True  # a mistake, which is named later
    return bool(np.isfinite(matrix).all() and matrix[:12].any())


def pose_matrix(frame: Fields) -> np.ndarray:
    shapes = [(4, 4), (3, 4), (16,)]
    return frame.array("transform_matrix", shapes, "four rows of four numbers").reshape(-1, 4)


def image_name(frame: Fields) -> str:
    name = frame.text("file_path")
    if "file_ext" in frame and not name.lower().endswith(SUFFIXES):
        name += "." + frame.text("file_ext").lstrip(".")
    return name


def look_for(folder: Path, name: str, frame: Fields, listings: Listings) -> Path | None:
    """Where only images_2 or the like was kept, the calibrated size lets that stand in."""
    found, parts = look_for_image(folder, name, frame.where, listings), PureWindowsPath(name).parts
    lacks_folder = len(parts) == 2 and parts[0].isalnum() and not (folder / parts[0]).exists()
    if found or not lacks_folder or "w" not in frame:
        return found
    copies = downscaled_copies(folder / parts[0])
    return look_for_image(copies[0], parts[1], frame.where, listings) if copies else None
