"""The whole method, stage by stage. docs/architecture.md draws it."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ti_betasurf.calibration.prefit import calibrate
from ti_betasurf.cameras.estimate import estimate_cameras
from ti_betasurf.initialisation.initialise import initialise
from ti_betasurf.io.runs.clicks import read_clicks
from ti_betasurf.io.scenes.capture import ImageSet
from ti_betasurf.multiview.depth_maps import estimate_depth_maps, measured_points
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.pipeline.export import export
from ti_betasurf.pipeline.loading import with_given_masks
from ti_betasurf.pipeline.planning import (
    make_plan,
    plan_depth,
    plan_refinement,
    plan_surface,
    settings_for,
)
from ti_betasurf.pipeline.saved_colmap import save_colmap
from ti_betasurf.pipeline.sizing import with_longest_side
from ti_betasurf.pipeline.stages import extract_surface, fit_surfels
from ti_betasurf.pipeline.workspace import Workspace
from ti_betasurf.refinement.refine import refine
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.views import Scene
from ti_betasurf.segmentation.segment import Segmentation, preload_segmenter, segment


def find_object(
    images: ImageSet, loader: ImageLoader, work: Workspace
) -> tuple[Segmentation, Scene]:
    """The stages that come before the long ones."""
    preload = partial(preload_segmenter, images, loader)
    cameras = work.run("cameras", estimate_cameras, images, loader=loader, meanwhile=preload)
    clicks = read_clicks(work.folder.clicks)
    masks = work.run("masks", segment, with_given_masks(cameras), loader, clicks)
    return masks, work.scene_with_edits(masks, loader)


def reconstruct(
    images: ImageSet,
    loader: ImageLoader,
    settings: Settings,
    work: Workspace,
    size: float | None = None,
    colmap: Path | None = None,
) -> dict[str, Any]:
    """Fill a run folder, and return its metrics. `size` is the longest side in millimetres.

    `work.run` gives a stage's stored result if that was made from the same positional arguments,
    and otherwise calls the function and stores what it returns.
    """
    masks, scene = find_object(images, loader, work)
    loader.forget()
    work.accept(scene, settings)
    settings = settings_for(scene, settings)

    depths = work.run("depth", estimate_depth_maps, scene, plan_depth(scene, settings))
    plan = work.run("plan", make_plan, scene, depths, settings)
    work.adopt(plan, scene, settings)

    if not (start := work.checkpoints.start(scene, plan.fit)):
        found = work.run("calibration", calibrate, scene, depths, plan.calibration, work.backend)
        start = work.run("start", initialise, scene, depths, found, plan.fit)
    fit, diagnostics = work.run(
        "fit", fit_surfels, scene, depths, plan.fit, work.backend, start=start, via=work.checkpoints
    )

    surface = plan_surface(settings, fit.in_room)
    mesh = work.run("surface", extract_surface, fit, surface, work.backend)
    if settings.detail:
        how, points = plan_refinement(scene, settings, fit.in_room), measured_points(scene, depths)
        given = mesh, fit.views, fit.frame, work.backend
        mesh = work.run("refinement", refine, *given, how, fit.gain, points)
    if colmap:
        save_colmap(masks, scene, colmap, size / mesh.extents.max() if size else 1.0)
    if size:
        fit, mesh = with_longest_side(fit, mesh, size)
    return export(replace(fit, settings=settings), diagnostics, mesh, images, loader, work)
