"""The plan stage: every decision that depends on the kind of capture, with its reason."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ti_betasurf.imaging.foreground import clipped_samples
from ti_betasurf.multiview.depth_maps import ENOUGH_DEPTH, share_measured, share_with_depth
from ti_betasurf.multiview.masks import with_shared_masks
from ti_betasurf.multiview.pose_accuracy import judge_poses
from ti_betasurf.refinement.coarse import LEVELS
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.plan import (
    CalibrationPlan,
    Decision,
    DepthPlan,
    FitPlan,
    Plan,
    RefinementPlan,
    SurfacePlan,
)
from ti_betasurf.scene.presets import prefit_settings
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.viewpoints import is_one_viewpoint
from ti_betasurf.scene.views import DepthPrior, Scene

RELIEF = {"watertight": False, "retreat": 0.0, "even_paint": 0.0}
RELIEF |= {"refine_poses": False, "refine_lights": False}
ROOM_NORMALS = 3.0  # times their weight
ROOM_RAYS, ROOM_SPLITS = 0.2, 0.3  # times as many
ROOM_DEPTH_WEIGHT, DEPTH_PER_PUSH = 0.6, 4.0
FEW_VIEWS = 16
MUCH_CLIPPED = 0.05  # of the object's pixels
# These change no step of a fit, so a stored fit outlasts a change to them.
AFTER_THE_FIT = ("checkpoint_seconds", "watertight", "voxel", "detail", "detail_effort")


def plan_depth(scene: Scene, settings: Settings) -> DepthPlan:
    """Under a flash or known lamps the shading tells the shape of plain parts. In a room stereo
    must. A known ground or several passes come with solved poses, which are exact enough."""
    if settings.start != "hull" or is_one_viewpoint(scene.views):
        return "none"
    if _may_be_in_room(scene):
        return "interpolated"
    return "measured" if scene.on_ground or _is_turned_over(scene) else "none"


def _is_turned_over(scene: Scene) -> bool:
    return any(view.pass_index for view in scene.views)


def _may_be_in_room(scene: Scene) -> bool:
    is_light_known = scene.lights_fixed_to == "camera" or scene.views[0].lights
    return not is_light_known and (scene.on_ground or all(x.mask is not None for x in scene.views))


def settings_for(scene: Scene, settings: Settings) -> Settings:
    return settings.changed(RELIEF) if is_one_viewpoint(scene.views) else settings


def _for_a_room(settings: Settings) -> dict[str, float]:
    return {"retreat": 0.0, "normal_weight": round(ROOM_NORMALS * settings.normal_weight, 9)}


def make_plan(scene: Scene, depths: Sequence[DepthPrior], settings: Settings) -> Plan:
    decisions, settings = [], settings_for(scene, settings)

    def decide(reason: str, **values: Any) -> dict[str, Any]:
        decisions.append(Decision(values, reason))
        return values

    common: dict[str, Any] = {"is_relief": is_one_viewpoint(scene.views)}
    if common["is_relief"]:
        decide(
            "One viewpoint shows an open relief, which would drift with any moving pose or lamp. "
            "Its many lights tell albedo from shading, so evening the albedo would only blur it.",
            **RELIEF,
        )
    in_room, briefer = bool(depths) and _may_be_in_room(scene), {}
    if in_room:
        decide(
            "Under a room's unknown light, a residual is more often glare than a fault of the "
            "shape. So the fit pushes nothing inward, but leans on stereo and smoothness, and "
            "refinement models the room.",
            **_for_a_room(settings),
            depth="interpolated",
            depth_weight=ROOM_DEPTH_WEIGHT,
        )
        common |= {"in_room": True, "depth_weight": ROOM_DEPTH_WEIGHT}
        splits = max(settings.max_surfels - settings.start_surfels, 0)
        briefer = decide(
            "Refinement then finds the detail, and gains nothing from a closer fit under lamps.",
            first_rays=math.ceil(ROOM_RAYS * settings.first_rays),
            last_rays=math.ceil(ROOM_RAYS * settings.last_rays),
            max_surfels=settings.max_surfels - round((1 - ROOM_SPLITS) * splits),
            refine_lights=False,
        )
    elif depths:
        decide(
            "The lights are known or a flash, so stereo only guards against the inward push.",
            depth="measured",
            depth_per_push=DEPTH_PER_PUSH,
        )
        common["depth_per_push"] = DEPTH_PER_PUSH
    else:
        decide("Stereo needs a hull start, and several viewpoints with exact poses.", depth="none")
    if (share := share_with_depth(scene, depths)) > ENOUGH_DEPTH:
        common |= decide(
            f"Stereo gave {share:.0%} of the object's pixels a depth, which takes exact poses. So "
            "they are held, since glare would lead them astray.",
            trusts_depth=True,
        )
    if (share := clipped_samples(with_shared_masks(scene.views)).any(1).mean()) > MUCH_CLIPPED:
        common |= decide(
            f"{share:.0%} of the object is clipped, where nothing would bring back an albedo that "
            "overshot.",
            early_albedo=False,
        )
    if scene.on_ground:
        decide(
            "The object stands on z = 0, so the mesh ends there, and thin shadows on the ground "
            "would pass for strands.",
            on_ground=True,
            add_strands=False,
        )

    def in_force(asked: Settings) -> FitPlan:
        changes = {name: getattr(Settings, name) for name in AFTER_THE_FIT}
        changes |= _for_a_room(asked) if in_room else {}
        return FitPlan(replace(asked, **changes), **common)

    given = _as_given(scene, depths, settings)
    decisions += _on_calibration(scene, given, "trusts_depth" in common)
    prefit = in_force(prefit_settings(settings, len(scene.views)))
    fit = in_force(replace(settings, **briefer))
    return Plan(CalibrationPlan(given, prefit, settings.refine_lights), fit, tuple(decisions))


def plan_surface(settings: Settings, in_room: bool) -> SurfacePlan:
    """Refinement mends the crossings in the end. In a room it begins on a coarser mesh too."""
    is_remade = settings.detail and settings.watertight and in_room
    voxel = max(settings.voxel, LEVELS[-1].voxel) if is_remade else settings.voxel
    return SurfacePlan(settings.watertight, voxel, is_draft=settings.detail)


def plan_refinement(scene: Scene, settings: Settings, in_room: bool) -> RefinementPlan:
    is_lit_anew = scene.lights_fixed_to == "camera"  # so each photograph has shadows to store
    is_unmarked = (scene.on_ground or _is_turned_over(scene)) and not scene.ground_light
    return RefinementPlan(
        settings.detail_effort,
        is_relief=is_one_viewpoint(scene.views),
        on_ground=scene.on_ground,
        in_room=in_room,
        add_strands=not scene.on_ground and not _is_turned_over(scene),
        is_rough=is_lit_anew and is_unmarked and not scene.views[0].lights,
        face_share=float(np.clip(FEW_VIEWS / len(scene.views), 0.5, 1)) if is_lit_anew else 1.0,
        voxel=settings.voxel if in_room else 0.0,
    )


def described(plan: Plan, scene: Scene, settings: Settings) -> dict[str, Any]:
    """As plan.json holds it."""
    fit, prefit = (asdict(one) for one in (plan.fit, plan.calibration.prefit))
    for name in AFTER_THE_FIT:
        del fit["settings"][name], prefit["settings"][name]
    refinement = (
        asdict(plan_refinement(scene, settings, plan.fit.in_room)) if settings.detail else None
    )
    decisions = [*map(asdict, plan.decisions)]
    return {"decisions": decisions, "fit": fit, "prefit": prefit, "refinement": refinement}


def _as_given(scene: Scene, depths: Sequence[DepthPrior], settings: Settings) -> Calibration:
    """With what the masks and stereo say of the poses, and EXIF of the exposures."""
    calibration = Calibration.of(scene.views)
    if settings.refine_poses:
        are_rough, misplaced = judge_poses(scene.views)
        for index, depth in enumerate(depths):  # only a true pose finds the others' depths
            misplaced[index] &= share_measured(scene.views[index], depth) < ENOUGH_DEPTH
        calibration = replace(calibration, used=~misplaced, poses_moved=are_rough)
    exposures = np.array([view.exposure or 0 for view in scene.views])
    # Lights whose intensity differs from view to view may have the exposure in them already.
    powers = [sum(np.sum(light.intensity) for light in view.lights) for view in scene.views]
    if settings.refine_exposures and exposures.all() and np.allclose(powers, powers[0], atol=0):
        exposures = np.outer(exposures / np.median(exposures), np.ones(3))
        calibration = replace(calibration, exposures=exposures)
    return calibration


def _on_calibration(scene: Scene, given: Calibration, are_held: bool) -> list[Decision]:
    outliers = [view.name for view, used in zip(scene.views, given.used, strict=True) if not used]
    possible = (
        ("estimate_lights", not all(given.lights), "The scene gives no lights."),
        (
            "rough_poses",
            given.poses_moved and not are_held,
            "The masks do not show the poses to be exact.",
        ),
        ("outlier_views", outliers, "Their masks fit no others, so they wait until a prefit ends."),
        ("exif_exposures", bool((given.exposures != 1).any()), "EXIF says that exposures differ."),
    )
    return [Decision({name: value}, reason) for name, value, reason in possible if value]
