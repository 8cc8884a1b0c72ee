"""From a finished fit to the files of its run: mesh, scores and report."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from trimesh import Trimesh

from ti_betasurf.calibration.diagnostics import Diagnostics
from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting.result import Solution
from ti_betasurf.io.json_file import write_json
from ti_betasurf.io.meshes import read_reference, write_mesh
from ti_betasurf.io.runs.detail import save_detail
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.runs.found_lights import write_lights
from ti_betasurf.io.runs.photographs import save_photographs
from ti_betasurf.io.runs.record import RunRecord, write_record
from ti_betasurf.io.runs.surfel_ply import write_surfels
from ti_betasurf.mesh.chamfer import chamfer
from ti_betasurf.meshing.extract import mesh_of
from ti_betasurf.pipeline.loading import load_test_views, reference_path
from ti_betasurf.pipeline.scores import mean_psnr
from ti_betasurf.refinement.refine import RefinementPlan, refine
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.report.page import write_report
from ti_betasurf.report.preview import write_preview
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.camera import up_axis
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import moved
from ti_betasurf.scene.viewpoints import is_one_viewpoint, well_spread
from ti_betasurf.scene.views import Scene, View
from ti_betasurf.threads import release_memory

METRICS_VERSION = 1

log = logging.getLogger(__name__)


def _held_out(scene: Scene, reading: Mapping[str, Any]) -> tuple[tuple[View, ...], Trimesh | None]:
    """The test views and the reference. A fault in them costs a score, and never the run."""
    test_views: tuple[View, ...] = ()
    reference = None
    try:
        test_views = load_test_views(
            scene, color_space=reading["color_space"], max_size=reading["max_size"]
        )
    except BetasurfError as error:
        log.warning("There is no PSNR. %s", error)
    try:
        reference = read_reference(path, scene) if (path := reference_path(scene)) else None
    except BetasurfError as error:
        log.warning("There is no Chamfer distance. %s", error)
    return test_views, reference


def _lit_as_found(views: Sequence[View], found: Calibration, frame: Frame) -> tuple[View, ...]:
    """Held-out views under the estimated lights, or none if those say nothing about other views."""
    fixed_to, lights = found.shared_lights(frame.centre)
    if fixed_to == "nothing":
        return ()
    poses = [view.camera.to_world if fixed_to == "camera" else np.eye(4) for view in views]
    return tuple(
        replace(view, lights=tuple(moved(light, pose) for light in lights))
        for view, pose in zip(views, poses, strict=True)
    )


def finish(
    fit: Solution,
    verdict: Diagnostics,
    backend: Backend,
    folder: RunFolder,
    reading: Mapping[str, Any],
    began: float,
) -> dict[str, Any]:
    """Returns the metrics. `reading` is the keywords that the scene was loaded with."""
    scene, found, views = fit.scene, fit.calibration, fit.views
    assert scene and found
    if fit.gain != 1:
        cause = (
            "they give an implausible albedo as stated"
            if scene.intensity_known
            else "their intensity is unknown"
        )
        log.info("gain: the lights were scaled by an estimated %.3g, because %s", fit.gain, cause)
    setups, renderer = tuple(view.setup for view in views), fit.renderer_on(backend)
    # On a backend of its own, whose large tape is then freed.
    mesh = mesh_of(
        fit.renderer_on(backend.sibling()),
        setups,
        fit.settings.watertight,
        fit.settings.voxel,
        scene.on_ground,
    )
    if fit.settings.detail:
        log.info("Refining the mesh against the photographs")
        release_memory()
        mesh = refine(
            mesh,
            views,
            fit.frame,
            RefinementPlan(
                fit.settings.detail_effort,
                is_one_viewpoint(views),
                scene.on_ground,
                all(x.sounding and x.sounding.is_firm for x in views),
                not scene.on_ground,
            ),
            fit.gain,
        )
    test_views, reference = _held_out(scene, reading)
    if found.lights_fixed_to:
        test_views = _lit_as_found(test_views, found, fit.frame)
    test_setups = tuple(view.setup for view in test_views)
    record = RunRecord(fit.frame, fit.gain, setups, test_setups, scene.unit, scene.on_ground)

    folder.clear_results()
    write_surfels(fit.surfels, folder.surfels)
    write_record(record, folder.record)
    if fit.settings.detail:
        save_detail(mesh, folder.detail)
    save_photographs(
        {k: views[k] for k in well_spread(views, fit.frame.centre)}, folder.photographs
    )
    write_mesh(mesh, folder.mesh, up_axis(record.cameras))
    names = [view.name for view in scene.views]
    write_lights(found.brightened(fit.gain), names, fit.frame.centre, folder.lights)
    write_preview(renderer, views, folder.preview)

    metrics: dict[str, Any] = {
        "version": METRICS_VERSION,
        "scene": scene.name,
        "backend": backend.name,
        "device": backend.device,
        "surfels": fit.surfels.shape[1],
        "iterations": fit.settings.iterations,
        "faces": len(mesh.faces),
        "watertight": fit.settings.watertight,
        "detail": fit.settings.detail,
        "gain": fit.gain,
        "optimisation_seconds": fit.seconds,
        "misfit": verdict.colour,
        "outline_misfit": verdict.outline,
        "lights_estimated": bool(found.lights_fixed_to),
        "lights_fixed_to": found.shared_lights(fit.frame.centre)[0],
        "warnings": list(verdict.warnings),
    }
    if fit.settings.detail:
        metrics |= {name: mesh.metadata[name] for name in ("roughness", "specular")}
    if reference is not None:
        distances = asdict(chamfer(mesh, reference, to_surface=False))
        metrics |= {name: value for name, value in distances.items() if value is not None}
    if test_views:
        metrics["psnr"] = mean_psnr(renderer, test_views)
    write_report(folder.report, scene, test_views, fit, verdict, renderer, mesh, reference, metrics)
    metrics["seconds"] = time.perf_counter() - began
    write_json(metrics, folder.metrics)
    folder.checkpoint.unlink()
    return metrics
