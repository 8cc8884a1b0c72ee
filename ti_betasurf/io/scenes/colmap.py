"""COLMAP's text and binary models, with any `lights.json` beside them."""

import logging
import math
import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.lens import Lens
from ti_betasurf.io.json_file import read_text
from ti_betasurf.io.scenes.capture import Capture
from ti_betasurf.io.scenes.colmap_lenses import MODELS, colmap_lens, parameter_names
from ti_betasurf.io.scenes.listing import Entry, image_folders, listed_capture
from ti_betasurf.limits import LARGEST_NUMBER, require_within_limit
from ti_betasurf.scene.poses import Convention, camera_pose

_MODEL_FOLDER = re.compile(
    r"(sparse|dense|colmap|(un)?distorted|sfm|model|text).*|\d+", re.IGNORECASE
)
_USUAL_PLACES = ("colmap/sparse/0", "sparse/0", "sparse", "0", ".")
_DEEPEST = 4  # folders within a project
_CONVENTION = Convention("opencv", world_to_camera=True)
_EXPORT_AGAIN = "Export the model from COLMAP again."

log = logging.getLogger(__name__)


class _Image(NamedTuple):
    name: str
    camera: int
    pose: Sequence[float]  # qw qx qy qz tx ty tz


def find_colmap(path: Path) -> Capture | None:
    """The largest model in a project, or in the part of it that is named."""
    if path.is_file() and (
        path.stem not in ("cameras", "images") or path.suffix not in (".bin", ".txt")
    ):
        return None
    named = (path.parent if path.is_file() else path).resolve()
    project = _project(named)

    def rank(model: Path) -> tuple[int, int]:
        place = model.parent.relative_to(named).as_posix()
        return (*_USUAL_PLACES, place).index(place), "distorted" in model.parts

    models = sorted(_models(named), key=rank)
    if len(models) < 2:
        return read_colmap(project, models[0]) if models else None
    sizes = {model: _size(model) for model in models}
    largest = max(sizes, key=sizes.__getitem__)
    if smaller := [x for x in models if 0 < sizes[x] < sizes[largest]]:
        others = ", ".join(f"{x.parent.relative_to(project)} has {sizes[x]}" for x in smaller)
        log.warning(
            f"{largest.parent}: is used as COLMAP's largest model, with {sizes[largest]} views; "
            f"{others}. Give another model's folder to use that."
        )
    return read_colmap(project, largest)


def read_colmap(folder: Path, cameras_file: Path) -> Capture:
    binary = cameras_file.suffix == ".bin"
    lenses = dict(_binary_lenses(cameras_file) if binary else _text_lenses(cameras_file))
    entries = []
    for image in _images(cameras_file):
        where = f"{cameras_file.with_stem('images')}, {image.name}"
        if image.camera not in lenses:
            raise BetasurfError(
                f"{where}: camera {image.camera} is not in {cameras_file.name}. {_EXPORT_AGAIN}"
            )
        entries.append(Entry(image.name, lenses[image.camera], _pose(image.pose, where)))
    if not entries:
        raise BetasurfError(f"{cameras_file}: the model has no registered image. {_EXPORT_AGAIN}")
    return listed_capture(
        folder, cameras_file, "COLMAP model", entries, _places(folder, cameras_file)
    )


def _project(folder: Path) -> Path:
    """The folder with the photographs, for someone who names a model's own folder."""
    for above in (folder, *folder.parents[:3]):
        if image_folders(above):
            return above
        if not _MODEL_FOLDER.fullmatch(above.name):
            break
    return folder


def _models(folder: Path, depth: int = 0) -> Iterator[Path]:
    """The cameras file of each model. A numbered folder at the top may be a scene of its own."""
    files = [folder / "cameras.bin", folder / "cameras.txt"]
    yield from [file for file in files if file.is_file()][:1]
    if depth < _DEEPEST:
        for inner in sorted(folder.iterdir()):
            if inner.is_dir() and _MODEL_FOLDER.fullmatch(inner.name):
                may_be_a_scene = not depth and inner.name.isdecimal() and folder.name != "dense"
                yield from _models(inner, _DEEPEST if may_be_a_scene else depth + 1)


def _places(project: Path, model: Path) -> list[Path]:
    """Where a model's photographs may be: a dense workspace has undistorted ones of its own."""
    around = (folder for folder in model.parents if folder.is_relative_to(project))
    places = next(filter(None, map(image_folders, around)), [])
    if "distorted" in model.relative_to(project).parts:  # Gaussian splatting's first model
        places.sort(key=lambda place: place.name != "input")
    return [*places, project]


def _size(model: Path) -> int:
    try:
        return len(_images(model))
    except BetasurfError:
        return 0


def _images(cameras_file: Path) -> list[_Image]:
    path = cameras_file.with_stem("images")
    return sorted(_binary_images(path) if path.suffix == ".bin" else _text_images(path))


def _pose(values: Sequence[float], where: str) -> np.ndarray:
    length = math.hypot(*values[:4])
    if not (np.abs(values).max() <= LARGEST_NUMBER and abs(length - 1) < 0.01):
        raise BetasurfError(
            f"{where}: the pose is not a unit quaternion and a finite shift. {_EXPORT_AGAIN}"
        )
    w, x, y, z = np.array(values[:4]) / length
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    rotation = np.eye(3) + 2 * w * cross + 2 * cross @ cross
    return camera_pose(np.column_stack([rotation, values[4:]]), _CONVENTION, where)


def _text_lines(path: Path) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            yield number, line.strip()


def _text_lenses(path: Path) -> Iterator[tuple[int, Lens]]:
    for number, line in _text_lines(path):
        try:
            camera, model, width, height, *values = line.split()
            yield (
                int(camera),
                colmap_lens(model, int(width), int(height), [*map(float, values)], path),
            )
        except ValueError:
            raise BetasurfError(
                f"{path}, line {number}: expected CAMERA_ID MODEL WIDTH HEIGHT and the model's "
                f"parameters. {_EXPORT_AGAIN}"
            ) from None


def _text_images(path: Path) -> Iterator[_Image]:
    points_line = 0
    for number, line in _text_lines(path):
        # A line of 2D points follows each image, but scripts often leave it out.
        words = line.split()
        if number == points_line and len(words) % 3 == 0 and words[-1].lstrip("-").isdigit():
            continue
        try:
            _, *pose, camera, name = line.split(maxsplit=9)
            if len(pose) != 7:
                raise ValueError(line)
            yield _Image(name.replace("\\", "/"), int(camera), [*map(float, pose)])
        except ValueError:
            raise BetasurfError(
                f"{path}, line {number}: expected IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME. "
                + _EXPORT_AGAIN
            ) from None
        points_line = number + 1


def _binary_lenses(path: Path) -> Iterator[tuple[int, Lens]]:
    models = dict(enumerate(MODELS))
    with _open(path) as file:
        for _ in range(*_unpack(file, "Q")):
            camera, number, width, height = _unpack(file, "IiQQ")
            model = models.get(number, f"number {number}")
            values = _unpack(file, f"{len(parameter_names(model, path))}d")
            yield camera, colmap_lens(model, width, height, values, path)


def _binary_images(path: Path) -> Iterator[_Image]:
    with _open(path) as file:
        (count,) = _unpack(file, "Q")
        require_within_limit("views", count, path, "Keep a well-spread subset.")
        for _ in range(count):
            _, *pose, camera = _unpack(file, "I7dI")
            name = b"".join(iter(lambda: _unpack(file, "c")[0], b"\0"))
            (points,) = _unpack(file, "Q")
            file.seek(min(file.tell() + points * struct.calcsize("<ddQ"), path.stat().st_size))
            yield _Image(name.decode(errors="replace").replace("\\", "/"), camera, pose)


def _open(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise BetasurfError(f"{path}: cannot be read ({error.strerror}). {_EXPORT_AGAIN}") from None


def _unpack(file: BinaryIO, layout: str) -> tuple[Any, ...]:
    try:
        return struct.unpack(f"<{layout}", file.read(struct.calcsize(f"<{layout}")))
    except struct.error:
        raise BetasurfError(f"{file.name}: the file ends too early. {_EXPORT_AGAIN}") from None
