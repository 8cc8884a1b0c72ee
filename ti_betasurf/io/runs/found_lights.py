"""lights.json: the lights of a fit, as a scene and `render --lights` take them back."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.json_file import read_json, write_json
from ti_betasurf.io.scenes.lights import MARK
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.lights import AmbientLight, Light


def write_lights(
    calibration: Calibration, names: Sequence[str], centre: np.ndarray, path: Path
) -> None:
    """`centre` is the object's. Exposures are left out, as they are no part of a rig."""
    fixed_to, shared = calibration.shared_lights(centre)
    frame = {"frame": "camera"} if fixed_to == "camera" else {}
    content: dict[str, Any] = {"version": 1, MARK: "betasurf", "lights_fixed_to": fixed_to}
    if fixed_to == "nothing":
        pairs = zip(names, calibration.lights, strict=True)
        content["images"] = {name: [*map(light_entry, own)] for name, own in pairs}
    else:
        content["lights"] = [light_entry(light, **frame) for light in shared]
    write_json(content, path)


def is_found_lights(path: Path) -> bool:
    try:
        content = read_json(path)
    except BetasurfError:
        return False
    return isinstance(content, dict) and content.get(MARK) == "betasurf"


def light_entry(light: Light, **frame: str) -> dict[str, Any]:
    values = {name: np.asarray(value, float).tolist() for name, value in vars(light).items()}
    return {"type": "ambient"} | values if isinstance(light, AmbientLight) else values | frame
