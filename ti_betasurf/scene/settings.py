"""Everything that steers a fit. docs/commands.md explains each setting."""

import difflib
import math
import reprlib
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, Literal, get_args

from ti_betasurf.errors import BetasurfError
from ti_betasurf.limits import LIMITS
from ti_betasurf.scene.transport import Transport

ANY_BEND = 1e6  # as `normal_bend`, no pixel is left out


def _number(default: float, low: float = 0, high: float = math.inf) -> Any:
    return field(default=default, metadata={"low": low, "high": high})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The defaults are the `default` preset. Lengths are shares of the object's longest side."""

    iterations: int = _number(1800, 0, 10**9)
    seed: int = _number(0, 0, 2**32 - 1)
    first_rays: int = _number(1500, 1)
    last_rays: int = _number(2600, 1)
    window_margin: float = _number(0.04)
    checkpoint_seconds: float = _number(10.0)

    start: Literal["hull", "grid"] = "hull"
    start_surfels: int = _number(2000, 1, LIMITS["surfels"])
    max_surfels: int = _number(7000, 1, LIMITS["surfels"])
    densify: Literal["split", "clone"] = "split"
    densify_rounds: int = _number(12)
    densify_until: float = _number(0.7, 0, 1)
    clone_gradient: float = _number(1e-3)
    clone_shift: float = _number(0.0, 0, 1)
    clone_growth: float = _number(1.0, 0, 1)
    prune_scale: float = _number(0.004)
    prune_visibility: float = _number(0.05, 0, 1)

    normalise_exposure: bool = True
    absolute_weight: float = _number(0.05)
    squared_weight: float = _number(0.0)
    coverage_weight: float = _number(0.05)
    shadow_level: float = _number(0.05, 0, 1)
    distortion_weight: float = _number(0.1)
    thickness_weight: float = _number(10.0)
    normal_weight: float = _number(0.03)
    normal_bend: float = _number(2.5, 0, ANY_BEND)
    opacity_weight: float = _number(0.02)
    first_smoothness: float = _number(0.04, 1e-6, 1)
    retreat: float = _number(0.14)
    retreat_steps: int = _number(700, 1, 10**9)
    steer_retreat: bool = True

    refine_poses: bool = True
    refine_lights: bool = True
    refine_exposures: bool = True

    position_rate: float = _number(1.5e-3)
    rotation_rate: float = _number(2e-2)
    scale_rate: float = _number(1.5e-2)
    albedo_rate: float = _number(1e-2)
    opacity_rate: float = _number(1e-2)
    beta_rate: float = _number(2e-2)
    adam_memory: float = _number(0.995, 0.9, 0.9999)
    relative_rates: bool = True
    warm_up: float = _number(0.025, 0, 1)
    decay_from: float = _number(0.4, 0, 0.999)
    final_rate: float = _number(0.03, 1e-6, 1)
    shared_motion: float = _number(1.0)
    even_paint: float = _number(0.22, 0, 1)
    min_beta: float = _number(-1.386, -20, 0)

    bounces: int = _number(0, 0, 64)
    bounces_from: float = _number(0.15, 0, 1)
    samples: int = _number(4, 1, 4096)
    indirect_geometry: float = _number(0.01, 0, 1)
    layer_depth: float = _number(0.04)
    clearance: float = _number(0.012, 1e-5)
    cutoff: float = _number(0.03, 0, 0.4)

    watertight: bool = True
    voxel: float = _number(0.007, 0.0025, 0.1)
    detail: bool = True
    detail_effort: float = _number(1.0, 0.1, 10)

    def __post_init__(self) -> None:
        for setting in fields(self):
            _require_valid(setting, getattr(self, setting.name), "Settings")

    @property
    def transport(self) -> Transport:
        return Transport(self.layer_depth, self.clearance, self.cutoff, self.bounces, self.samples)

    def changed(self, values: Mapping[str, Any], source: object = "Settings") -> "Settings":
        """A copy with `values` set. An error names `source` as where they came from."""
        known = {setting.name: setting for setting in fields(self)}
        plain = {}
        for name, value in values.items():
            if name not in known:
                close = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.5)
                cure = f'Did you mean "{close[0]}"?' if close else "docs/commands.md lists them."
                raise BetasurfError(f'{source}: there is no setting "{name}". {cure}')
            plain[name] = _plain(value, known[name])
            _require_valid(known[name], plain[name], source)
        return replace(self, **plain)

    def overridden(self, source: object, **options: Any) -> "Settings":
        """`changed`, by the options that are not None."""
        return self.changed(
            {name: value for name, value in options.items() if value is not None}, source
        )


def _plain(value: Any, setting: "Field[Any]") -> Any:
    """People write Hull for hull, and programs 3.0 for 3."""
    if setting.type is int and isinstance(value, float) and value.is_integer():
        return int(value)
    return value.strip().lower() if isinstance(value, str) else value


def _require_valid(setting: "Field[Any]", value: Any, source: object) -> None:
    if choices := get_args(setting.type):
        valid, wanted = value in choices, f"one of {', '.join(choices)}"
    elif setting.type is bool:
        valid, wanted = isinstance(value, bool), "true or false"
    else:
        low, high = setting.metadata["low"], setting.metadata["high"]
        kinds = int if setting.type is int else (int, float)
        is_number = isinstance(value, kinds) and not isinstance(value, bool)
        valid = is_number and low <= value <= high and value != math.inf
        span = f"from {low:,} to {high:,}" if high < math.inf else f"of at least {low}"
        wanted = f"a {'whole ' * (setting.type is int)}number {span}"
    if not valid:
        raise BetasurfError(
            f'{source}: "{setting.name}" is {reprlib.repr(value)}. Make it {wanted}.'
        )
