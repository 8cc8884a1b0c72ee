"""`transforms.json`: the native format, and its NeRF, nerfstudio, NRHints and GS³ dialects."""

from dataclasses import replace
from pathlib import Path

from ti_betasurf.io.images.colour import COLOR_SPACES
from ti_betasurf.io.images.paths import Listings, view_name
from ti_betasurf.io.scenes.capture import MASK_TYPES, Capture, ImageRecord
from ti_betasurf.io.scenes.fields import Fields
from ti_betasurf.io.scenes.light_lists import find_light_list
from ti_betasurf.io.scenes.lights import parse_fixed_to
from ti_betasurf.io.scenes.transforms_frames import (
    INHERITED_BY_TEST,
    frames_of,
    frames_under,
    look_for,
    pose_matrix,
    read_root,
    usable_images,
)
from ti_betasurf.io.scenes.transforms_lens import parse_lens
from ti_betasurf.io.scenes.transforms_lights import (
    lamps_of,
    lights_beside,
    require_lights_for_all_or_none,
    require_named_images,
)
from ti_betasurf.scene.poses import CAMERA_AXES, Convention, camera_pose
from ti_betasurf.scene.units import METRES

_TRAINING_FILES = ("transforms_train.json", "transforms.json")


def find_transforms(path: Path) -> Capture | None:
    if path.is_file():
        return read_transforms(path) if path.suffix.lower() == ".json" else None
    return read_transforms(file) if (file := _training_file(path)) else None


def read_transforms(path: Path) -> Capture:
    """The training views of a file: all its frames, less those that nerfstudio's lists hold out."""
    root = read_root(path)
    held_out = {frame.where for frame in frames_under(root, "test_filenames")}
    if "train_filenames" in root:
        return _capture(path, root, frames_under(root, "train_filenames"))
    return _capture(path, root, [frame for frame in frames_of(root) if frame.where not in held_out])


def read_test_transforms(folder: Path) -> Capture | None:
    """The held-out views: those of the test file, or else those that the training file lists."""
    path, training = folder / "transforms_test.json", _training_file(folder)
    parent = read_root(training) if training else Fields({}, "")
    if path.is_file():
        inherited = {key: parent.values[key] for key in INHERITED_BY_TEST if key in parent}
        root = read_root(path).over(inherited)
        return _capture(path, root, frames_of(root)) if root.values.get("frames") != [] else None
    frames = frames_under(parent, "test_filenames")
    return _capture(training, parent, frames) if training and frames else None


def _training_file(folder: Path) -> Path | None:
    return next((folder / name for name in _TRAINING_FILES if (folder / name).is_file()), None)


def _capture(path: Path, root: Fields, frames: list[Fields]) -> Capture:
    if not frames:
        raise root.error(
            '"train_filenames" and "test_filenames" leave no frame to fit. Correct or remove them.'
        )
    images, skipped = usable_images(path.parent, root, frames)
    frames = [frame for frame in frames if frame.where in images]
    notes = [f"format: {path.name}, {len(frames)} views", *skipped]
    if keys := _convention(root).as_json():
        notes.append(f"poses: read with {keys}")
    if root.flag("left_handed_world"):
        notes.append("frame: x is negated in poses, lights and results, to be right-handed")

    from_colmap = None
    if "applied_transform" in root:
        from_colmap = root.array("applied_transform", [(3, 4), (4, 4)], "a 3×4 matrix")
        notes.append(
            "frame: results are in the frame of the poses, which applied_transform has turned "
            'from COLMAP\'s; so are lights, unless they say "frame": "colmap"'
        )

    if lights_file := lights_beside(path, root, frames, from_colmap):
        notes.append("lights: read from lights.json")
        for key, options in (("color_space", COLOR_SPACES), ("mask_type", MASK_TYPES)):
            if choice := lights_file.fields.choice(key, options):
                root = root.over({key: choice})
        if fixed_to := parse_fixed_to(lights_file.fields):
            root = root.over({"lights_fixed_to": fixed_to})

    records = []
    listings: Listings = {}
    for frame in frames:
        record = _record(path.parent, images[frame.where], frame, root, listings)
        lamps = lamps_of(frame, root, record.name, lights_file, from_colmap)
        records.append(replace(record, lamps=lamps))
    if not any(record.lamps for record in records) and (listed := find_light_list(path.parent)):
        notes.append(f"lights: read from {listed.path.name}")
        pairs = zip(
            records, listed.lamps_for([record.name for record in records], path.name), strict=True
        )
        records = [replace(record, lamps=(lamp,)) for record, lamp in pairs]
    require_lights_for_all_or_none([record.lamps for record in records], frames)
    if lights_file:
        require_named_images(lights_file, [record.name for record in records], path)
    unit = _unit(root, notes)
    return Capture(
        path.parent,
        path,
        tuple(records),
        tuple(notes),
        parse_fixed_to(root),
        unit,
        root.flag("on_ground"),
        exif_is_settled=any("ignore_exif" in fields for fields in (root, *frames)),
        is_mirrored=root.flag("left_handed_world"),
        distance=root.positive("distance") if _share_a_pose(records) else None,
    )


def _share_a_pose(records: list[ImageRecord]) -> bool:
    return all((record.to_world == records[0].to_world).all() for record in records)


def _unit(root: Fields, notes: list[str]) -> str | None:
    """Other programs write this key too, so a value that is not ours is no error."""
    unit = str(root.values.get("unit", "")).strip().lower()
    if unit in METRES:
        notes.append(f"unit: {unit}")
        return unit
    if unit:
        notes.append(f'unit: unknown, as "{unit}" is none of {", ".join(METRES)}')
    return None


def _record(
    folder: Path, image: Path, own: Fields, root: Fields, listings: Listings
) -> ImageRecord:
    frame, mask = own.over(root.values), None
    if frame.values.get("mask_path", "") != "":
        mask = look_for(folder, frame.text("mask_path"), frame, listings)
        if not mask:
            raise frame.error(
                f"the mask {frame.text('mask_path')!r} of {image.name} is missing from {folder}. "
                'Put it there, or correct or remove its "mask_path".'
            )
    return ImageRecord(
        name=view_name(folder, image),
        image=image,
        mask=mask,
        lens=parse_lens(own, root),
        to_world=camera_pose(pose_matrix(frame), _convention(frame), frame.where),
        lamps=(),
        color_space=frame.choice("color_space", COLOR_SPACES),
        ignore_exif=frame.flag("ignore_exif"),
        mask_type=frame.choice("mask_type", MASK_TYPES),
        pass_index=_pass_index(own),
    )


def _pass_index(frame: Fields) -> int:
    number = frame.number("pass") or 0
    if number < 0 or number % 1:
        raise frame.wrong("pass", "a whole number, from 0")
    return int(number)


def _convention(fields: Fields) -> Convention:
    return Convention(
        fields.choice("camera_axes", CAMERA_AXES) or "opengl",
        fields.flag("world_to_camera"),
        fields.flag("left_handed_world"),
    )
