"""Settings in JSON or TOML. A run's settings.json can be given back to --config."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.json_file import read_json, read_toml, write_json
from ti_betasurf.io.versions import require_version
from ti_betasurf.scene.settings import ANY_BEND, Settings

VERSION = 4
FEWEST_WRITTEN = 40
BEFORE_VERSION_3 = {
    **dict.fromkeys(("refine_poses", "refine_lights", "refine_exposures", "detail"), False),
    "retreat_steps": 450,
    "steer_retreat": False,
    "adam_memory": 0.999,
    **dict.fromkeys(("warm_up", "even_paint", "shadow_level"), 0.0),
}
BEFORE_VERSION_4 = {"clone_shift": 0.0, "clone_growth": 1.0}
PAPER_BEFORE_VERSION_4 = {
    "max_surfels": 1000,
    "densify_rounds": 108,
    "densify_until": 0.9,
    "clone_gradient": 1e-3,
    "normalise_exposure": False,
    "squared_weight": 1.0,
    "position_rate": 8e-4,
    "rotation_rate": 2e-2,
    "scale_rate": 1.2e-3,
    "albedo_rate": 5e-3,
    "opacity_rate": 9e-4,
    "beta_rate": 2e-3,
    "decay_from": 0.6,
    "final_rate": 0.25,
    "layer_depth": 0.05,
}


def read_settings(path: Path) -> dict[str, Any]:
    """The values that the file sets, unchecked. `Settings.changed` checks them."""
    values = read_toml(path) if path.suffix.lower() == ".toml" else read_json(path)
    if not isinstance(values, dict):
        raise BetasurfError(f'{path}: must hold names and values, such as {{"iterations": 1000}}.')
    version = values.pop("version", VERSION)
    require_version(version, VERSION, path)
    if version == 1 and "normal_weight" in values:  # that weight was chosen for every pixel
        values.setdefault("normal_bend", ANY_BEND)
    if version < 3:  # they were chosen for the fit as it was then
        values = BEFORE_VERSION_3 | values
    if version < 4:
        is_paper = str(values.get("preset")).strip().lower() == "paper"
        values = BEFORE_VERSION_4 | (PAPER_BEFORE_VERSION_4 if is_paper else {}) | values
    return values


def is_written_settings(path: Path) -> bool:
    """Whether a file lists the settings in full, letter for letter as some release wrote them."""
    values = read_json(path)
    is_full = isinstance(values, dict) and "version" in values and len(values) > FEWEST_WRITTEN
    return is_full and path.read_text(errors="replace") == json.dumps(values, indent=1) + "\n"


def write_settings(settings: Settings, path: Path) -> None:
    write_json({"version": VERSION, **asdict(settings)}, path)
