"""Rendering a model into a scene folder of the native format."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR
from tqdm import tqdm

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.files import replacing
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import PointLight
from ti_betasurf.synth.cycles import CyclesSettings, running_cycles
from ti_betasurf.synth.model import Part, all_corners, normalised
from ti_betasurf.synth.reference import reference_mesh
from ti_betasurf.synth.rig import Rig, Shot

SCENE_FILES = (
    "transforms_train.json",
    "transforms_test.json",
    "reference.ply",
    "train/[0-9][0-9][0-9]*.exr",
    "test/[0-9][0-9][0-9]*.exr",
)


def synthesize(
    parts: Sequence[Part], folder: Path, rig: Rig, settings: CyclesSettings, overwrite: bool = False
) -> None:
    """Write images, calibration and `reference.ply`. An earlier scene stays until all are ready."""
    parts = normalised(parts)
    try:
        _require_room(folder, overwrite)
        folder.parent.mkdir(parents=True, exist_ok=True)
        beside = folder if folder.is_dir() else folder.parent
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=beside) as staging:
            _write_scene(parts, Path(staging), rig, settings)
            _move_scene(Path(staging), folder)
    except OSError as error:
        raise BetasurfError(
            f"{folder}: cannot be written ({error.strerror or error}). Free some space or choose "
            "a folder you can write to."
        ) from error


def write_half_exr(path: Path, image: np.ndarray) -> None:
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    with replacing(path) as partial:
        try:
            OpenEXR.File(header, {"RGB": image.astype(np.float16)}).write(str(partial))
        except RuntimeError as error:
            raise OSError(error) from error


def describe_intrinsics(camera: Camera) -> dict[str, float]:
    return {
        "w": camera.width,
        "h": camera.height,
        "fl_x": camera.fx,
        "fl_y": camera.fy,
        "cx": camera.cx,
        "cy": camera.cy,
    }


def describe_light(light: PointLight) -> dict[str, list[float]]:
    return {"position": light.position.round(8).tolist(), "intensity": light.intensity.tolist()}


def _require_room(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise BetasurfError(f"{folder}: is a file. Give --out the name of a folder.")
    if folder.exists() and any(folder.iterdir()) and not overwrite:
        raise BetasurfError(
            f"{folder}: is not empty. Choose another --out, or pass --overwrite to replace the "
            "scene in it."
        )


def _write_scene(parts: Sequence[Part], folder: Path, rig: Rig, settings: CyclesSettings) -> None:
    splits = rig.shots(radius=np.linalg.norm(all_corners(parts), axis=-1).max())
    with (
        running_cycles(parts, settings) as cycles,
        tqdm(desc="Rendering", total=rig.views + rig.test_views, unit="view", disable=None) as bar,
    ):
        reference_mesh(parts).export(folder / "reference.ply")
        for split, shots in splits.items():
            named = {f"{split}/{index:03}.exr": shot for index, shot in enumerate(shots)}
            for name, shot in named.items():
                write_half_exr(folder / name, cycles.render(shot))
                bar.update()
            if named:
                text = json.dumps(_transforms(named, rig.light_per_view), indent=1)
                (folder / f"transforms_{split}.json").write_text(text + "\n")


def _transforms(shots: dict[str, Shot], light_per_view: bool) -> dict[str, Any]:
    def lights(shot: Shot) -> dict[str, Any]:
        return {"lights": [describe_light(light) for light in shot.lights]}

    first = next(iter(shots.values()))
    frames = [
        {"file_path": name, "transform_matrix": shot.camera.to_world.round(8).tolist()}
        | (lights(shot) if light_per_view else {})
        for name, shot in shots.items()
    ]
    return {
        "version": 1,
        "camera_angle_x": 2 * np.arctan(first.camera.cx / first.camera.fx),
        **describe_intrinsics(first.camera),
        **({} if light_per_view else lights(first)),
        "frames": frames,
    }


def _move_scene(source: Path, folder: Path) -> None:
    """Replace the scene's own files, and leave whatever else the folder holds."""
    for stale in [path for pattern in SCENE_FILES for path in folder.glob(pattern)]:
        stale.unlink()
    # The calibration arrives last, so a folder that has it is complete.
    for path in [path for pattern in reversed(SCENE_FILES) for path in source.glob(pattern)]:
        target = folder / path.relative_to(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
