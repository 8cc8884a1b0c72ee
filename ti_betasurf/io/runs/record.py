"""run.json: what is needed, beside the surfels, to mesh or render a run without its scene."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.json_file import read_json, write_json
from ti_betasurf.io.versions import require_version
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import AmbientLight, DistantLight, Light, PointLight, SpotLight
from ti_betasurf.scene.units import METRES
from ti_betasurf.scene.views import Setup

VERSION = 2
LIGHT_KINDS = {"axis": SpotLight, "position": PointLight, "direction": DistantLight}


@dataclass(frozen=True, eq=False)
class RunRecord:
    frame: Frame
    gain: float
    views: tuple[Setup, ...]
    test_views: tuple[Setup, ...]
    unit: str | None = None  # a key of `METRES`
    on_ground: bool = False
    in_room: bool = False

    @property
    def cameras(self) -> list[Camera]:
        return [view.camera for view in self.views]


def _plain(record: object) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in vars(record).items()}


def _with_arrays(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        name: np.array(value, float) if isinstance(value, list) else value
        for name, value in fields.items()
    }


def write_record(record: RunRecord, path: Path) -> None:
    setups = {
        key: [
            {
                "camera": _plain(view.camera),
                "lights": [*map(_plain, view.lights)],
                "masked": view.masked,
                "name": view.name,
                "pass": view.pass_index,
            }
            for view in views
        ]
        for key, views in (("views", record.views), ("test_views", record.test_views))
    }
    world = {"frame": _plain(record.frame), "unit": record.unit, "on_ground": record.on_ground}
    light = {"gain": record.gain, "in_room": record.in_room}
    write_json({"version": VERSION, **world, **light, **setups}, path)


def read_record(path: Path) -> RunRecord:
    def light(fields: dict[str, Any]) -> Light:
        kind = next((kind for key, kind in LIGHT_KINDS.items() if key in fields), AmbientLight)
        return kind(**_with_arrays(fields))

    def setup(view: dict[str, Any]) -> Setup:
        camera, lights = Camera(**_with_arrays(view["camera"])), tuple(map(light, view["lights"]))
        name, pass_index = str(view.get("name", "")), int(view.get("pass", 0))
        return Setup(camera, lights, bool(view["masked"]), name, pass_index)

    stored = read_json(path)
    try:
        require_version(stored["version"], VERSION, path)
        views, test_views = (tuple(map(setup, stored[key])) for key in ("views", "test_views"))
        frame, unit = Frame(**_with_arrays(stored["frame"])), stored.get("unit")
        if unit is not None and unit not in METRES:
            raise ValueError(f"unknown unit {unit}")
        flags = (bool(stored.get(name)) for name in ("on_ground", "in_room"))
        return RunRecord(frame, float(stored["gain"]), views, test_views, unit, *flags)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise BetasurfError(
            f"{path}: is damaged ({error!r}). Restore it, or repeat the fit."
        ) from error
