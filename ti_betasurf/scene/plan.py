"""What the stages are told to do. `pipeline/planning.py` decides it, and gives the reasons."""

from dataclasses import dataclass
from typing import Literal

from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.settings import Settings

DepthPlan = Literal["none", "measured", "interpolated"]  # the last fills the gaps in the measured


@dataclass(frozen=True)
class FitPlan:
    """`settings` hold the weights that are in force.

    The weight on the stereo depths is `depth_weight` + `depth_per_push` × the inward push. If the
    fit `trusts_depth`, the poses stay where they start. `early_albedo` lets the albedo learn faster
    while the inward push lasts.
    """

    settings: Settings
    is_relief: bool = False
    in_room: bool = False
    trusts_depth: bool = False
    depth_weight: float = 0.0
    depth_per_push: float = 0.0
    early_albedo: bool = True


@dataclass(frozen=True)
class CalibrationPlan:
    """`given` is what the files, EXIF and the masks give. With `check_lights`, given lights that do
    not explain the photographs are estimated too."""

    given: Calibration
    prefit: FitPlan
    check_lights: bool


@dataclass(frozen=True)
class SurfacePlan:
    """`voxel` is a share of the object's size. A draft is left to cross itself."""

    watertight: bool
    voxel: float
    is_draft: bool = False


@dataclass(frozen=True)
class RefinementPlan:
    """`effort` scales the steps, and the triangles and photographs that can be afforded.

    `in_room`, the views' lights give way to light from all round, which is estimated on the mesh.
    """

    effort: float = 1.0
    is_relief: bool = False
    on_ground: bool = False
    in_room: bool = False
    add_strands: bool = True
    is_rough: bool = False  # the given mesh, as surfels leave it under soft light
    face_share: float = 1.0  # of the most faces that may be split
    voxel: float = 0.0  # in object sizes, of a mesh that is made anew; 0 for the given one's


@dataclass(frozen=True)
class Decision:
    """Some values of a plan, by name, and why they are so."""

    values: dict[str, object]
    reason: str


@dataclass(frozen=True)
class Plan:
    calibration: CalibrationPlan
    fit: FitPlan
    decisions: tuple[Decision, ...]
