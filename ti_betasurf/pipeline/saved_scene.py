"""Writing a capture's cameras, lights and masks as an ordinary scene."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.files import replacing, writing_together
from ti_betasurf.io.images.rasters import write_image
from ti_betasurf.io.json_file import write_json
from ti_betasurf.io.ownership import MARK, require_replaceable
from ti_betasurf.io.runs.found_lights import light_entry
from ti_betasurf.multiview.masks import mask_of
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.scene.lights import Light, scaled
from ti_betasurf.scene.views import Scene


@writing_together()
def save_scene(
    cameras: CameraSolution, scene: Scene, loader: ImageLoader, folder: Path, overwrite: bool
) -> None:
    """The images are the scene's own, but keep their backdrop, so that a mask can be redrawn."""
    capture = cameras.capture
    if folder.resolve() == capture.folder.resolve():
        raise BetasurfError(f"{folder}: holds the photographs. Save the scene in a new folder.")
    names = [Path(view.name).stem for view in scene.views]
    names = names if len(set(names)) == len(names) else [view.name for view in scene.views]
    frames = [
        {"file_path": f"images/{name}.png", "mask_path": f"masks/{name}.png"} for name in names
    ]
    files = [folder / name for frame in frames for name in frame.values()]
    require_replaceable([folder / "transforms.json", *files], overwrite)

    wholes = loader.views(capture.with_all(mask=None))
    brightest = max(1.0, *(float(np.quantile(view.image, 0.999)) for view in scene.views))
    entries: list[dict[str, Any]] = []
    for frame, view, whole in zip(frames, scene.views, wholes, strict=True):
        write_image(folder / frame["file_path"], whole.image / brightest)
        with replacing(folder / frame["mask_path"]) as partial:
            Image.fromarray(np.rint(255 * mask_of(view).coverage).astype(np.uint8)).save(partial)
        own = view.camera
        lens = {"fl_x": own.fx, "fl_y": own.fy, "cx": own.cx, "cy": own.cy}
        pose: dict[str, Any] = {"transform_matrix": own.to_world.tolist()}
        pose |= {"pass": view.pass_index} if view.pass_index else {}
        if view.lights:
            lights = (scaled(light, 1 / brightest) for light in view.lights)
            pose["lights"] = [_light(light, scene.intensity_known) for light in lights]
        entries.append({**frame, "w": own.width, "h": own.height, **lens, **pose})
    known = {
        "unit": scene.unit,
        "on_ground": scene.on_ground,
        "distance": scene.distance,
        "lights_fixed_to": scene.lights_fixed_to,
    }
    root = {"version": 1, "comment": MARK, "color_space": "srgb", "mask_type": "object"}
    root |= {key: value for key, value in known.items() if value}
    write_json({**root, "frames": entries}, folder / "transforms.json")


def _light(light: Light, intensity_known: bool) -> dict[str, Any]:
    entry = light_entry(light)
    if not intensity_known:
        entry["color"] = entry.pop("intensity")
    return entry
