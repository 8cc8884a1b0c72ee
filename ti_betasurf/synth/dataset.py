"""Rendering a model into a scene folder of the native format."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image
from tqdm import tqdm

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.files import replacing
from ti_betasurf.io.images.rasters import write_image
from ti_betasurf.io.json_file import write_json
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.synth.cycles import CyclesSettings, running_cycles
from ti_betasurf.synth.faults import NO_FAULTS, Faults
from ti_betasurf.synth.model import Part, all_corners, normalised
from ti_betasurf.synth.reference import reference_mesh
from ti_betasurf.synth.rig import Studio
from ti_betasurf.synth.room import DARK_ROOM, Room
from ti_betasurf.synth.scene_file import describe_measured, describe_truth

SCENE_FILES = (
    "transforms_train.json",
    "transforms_test.json",
    "reference.ply",
    "truth.json",
    *(f"room_{'[0-9]' * digits}.jpg" for digits in (3, 4)),
    *(
        f"{split}/{number}.{suffix}"
        for split in ("train", "test")
        for number in ("[0-9]" * 3, "[0-9]" * 4)
        for suffix in ("exr", "png", "jpg")
    ),
)
JPEG_QUALITY = 92


def synthesize(
    parts: Sequence[Part],
    folder: Path,
    rig: Studio,
    settings: CyclesSettings,
    overwrite: bool = False,
    room: Room = DARK_ROOM,
    faults: Faults = NO_FAULTS,
) -> None:
    """Write images, calibration and `reference.ply`. An earlier scene stays until all are ready."""
    if room.cloth is not None and rig.cameras == "around":
        raise BetasurfError(
            "--cloth would hide the object from the cameras below it. Use --cameras above, or a "
            "plain --backdrop."
        )
    with staged_scene(folder, overwrite) as staging:
        _write_scene(normalised(parts), staging, rig, settings, room, faults)


@contextmanager
def staged_scene(folder: Path, overwrite: bool) -> Iterator[Path]:
    """A folder to write a scene in, whose files move to `folder` once all are written."""
    try:
        _require_vacant(folder, overwrite)
        folder.parent.mkdir(parents=True, exist_ok=True)
        beside = folder if folder.is_dir() else folder.parent
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=beside) as staging:
            yield Path(staging)
            _move_scene(Path(staging), folder)
    except OSError as error:
        raise BetasurfError(
            f"{folder}: cannot be written ({error.strerror or error}). Free some space or choose "
            "a folder you can write to."
        ) from error


def _require_vacant(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise BetasurfError(f"{folder}: is a file. Give --out the name of a folder.")
    if folder.exists() and any(folder.iterdir()) and not overwrite:
        raise BetasurfError(
            f"{folder}: is not empty. Choose another --out, or pass --overwrite to replace the "
            "scene in it."
        )


def _write_scene(
    parts: Sequence[Part],
    folder: Path,
    rig: Studio,
    settings: CyclesSettings,
    room: Room,
    faults: Faults,
) -> None:
    splits = rig.split_views(radius=np.linalg.norm(all_corners(parts), axis=-1).max())
    random = np.random.default_rng(rig.seed)
    with (
        running_cycles([*parts, *room.props(parts, rig.seed)], settings, room) as cycles,
        tqdm(desc="Rendering", total=rig.views + rig.test_views, unit="view", disable=None) as bar,
    ):
        reference_mesh(parts).export(folder / "reference.ply")
        for split, own in (("train", faults), ("test", faults.for_scoring())):
            views = {
                f"{split}/{index:03}.{own.image_format}": view
                for index, view in enumerate(splits[split])
            }
            for_gains, for_noise, for_measuring = random.spawn(3)
            gains = {name: own.gain(for_gains) for name in views}
            for name, view in views.items():
                _write_image(folder / name, own.noisy(gains[name] * cycles.render(view), for_noise))
                bar.update()
            if views:
                measured = describe_measured(views, rig, room, own, for_measuring)
                write_json(measured, folder / f"transforms_{split}.json")
            if split == "train" and faults.hide_the_truth:
                write_json(describe_truth(views, gains, room), folder / "truth.json")


def _write_image(path: Path, image: np.ndarray) -> None:
    if path.suffix == ".exr":
        write_image(path, image)
    else:
        with replacing(path) as partial:
            Image.fromarray(to_srgb8(image)).save(partial, quality=JPEG_QUALITY)


def _move_scene(source: Path, folder: Path) -> None:
    """Replace the scene's own files, and leave whatever else the folder holds."""
    for stale in [path for pattern in SCENE_FILES for path in folder.glob(pattern)]:
        stale.unlink()
    # The calibration arrives last, so a folder that has it is complete.
    for path in [path for pattern in reversed(SCENE_FILES) for path in source.glob(pattern)]:
        target = folder / path.relative_to(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
