"""The export stage: the files of a finished run, with its scores and report."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from trimesh import Trimesh

from ti_betasurf.calibration.diagnostics import Diagnostics
from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting.result import Solution
from ti_betasurf.io.files import writing_together
from ti_betasurf.io.json_file import write_json
from ti_betasurf.io.meshes import read_reference, write_mesh
from ti_betasurf.io.runs.detail import save_detail
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.runs.found_lights import write_lights
from ti_betasurf.io.runs.photographs import save_photographs
from ti_betasurf.io.runs.record import RunRecord, write_record
from ti_betasurf.io.runs.surfel_ply import write_surfels
from ti_betasurf.io.scenes.capture import ImageSet
from ti_betasurf.mesh.chamfer import chamfer
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.pipeline.loading import load_test_views, reference_path
from ti_betasurf.pipeline.workspace import Workspace
from ti_betasurf.refinement.verdict import Place, warnings_on
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.rendering.renderer import Renderer
from ti_betasurf.report.page import write_report
from ti_betasurf.report.preview import write_preview
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import moved
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.scene.units import sides_in
from ti_betasurf.scene.viewpoints import well_spread
from ti_betasurf.scene.views import Scene, View, up_axis
from ti_betasurf.threads import in_background

METRICS_VERSION = 1

log = logging.getLogger(__name__)


def _held_out(
    scene: Scene, color_space: str | None, max_size: int
) -> tuple[tuple[View, ...], Trimesh | None]:
    """The test views and the reference. A fault in them costs a score, and never the run."""
    test_views: tuple[View, ...] = ()
    reference = None
    try:
        test_views = load_test_views(scene, color_space=color_space, max_size=max_size)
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


def export(
    fit: Solution,
    diagnostics: Diagnostics,
    mesh: Trimesh,
    images: ImageSet,
    loader: ImageLoader,
    work: Workspace,
) -> dict[str, Any]:
    """Returns the metrics."""
    work.clock.begin("export")
    scene, found, views = fit.scene, fit.calibration, fit.views
    folder, backend = work.folder, work.backend
    assert scene and found
    if fit.gain != 1:
        cause = (
            "they give an implausible albedo as stated"
            if scene.intensity_known
            else "their intensity is unknown"
        )
        log.info("gain: the lights were scaled by an estimated %.3g, because %s", fit.gain, cause)
    is_judged, renderer = fit.settings.detail and fit.settings.watertight, fit.renderer_on(backend)

    def judge() -> dict[str, Place | None]:
        return warnings_on(mesh, views, diagnostics.warnings) if is_judged else {}

    with writing_together(folder.detail), in_background(judge) as verdict:
        test_views, reference = _held_out(scene, images.color_space, loader.max_size)
        if found.lights_fixed_to:
            test_views = _lit_as_found(test_views, found, fit.frame)
        scores = _scores(mesh, reference, renderer, test_views)
        work.clock.report()
        work.write_settings()
        _write_model(fit, mesh, test_views, folder)
        write_preview(renderer, views, folder.preview)

        faults = dict.fromkeys(diagnostics.warnings) | verdict.result()
        diagnostics = replace(diagnostics, warnings=tuple(faults))
        metrics = _metrics(fit, diagnostics, faults.values(), mesh, images, backend) | scores
        shown = test_views, fit, diagnostics, renderer, mesh, reference
        write_report(folder.report, work.clock.name, *shown, metrics)
        work.masks.note_fitted()
        work.clock.end()
        seconds = work.clock.seconds
        metrics |= {"seconds": sum(seconds.values()), "stage_seconds": seconds}
        write_json(metrics, folder.metrics)
    folder.checkpoint.unlink(missing_ok=True)
    folder.next_settings.unlink(missing_ok=True)
    return metrics


def _metrics(
    fit: Solution,
    diagnostics: Diagnostics,
    places: Iterable[Place | None],
    mesh: Trimesh,
    images: ImageSet,
    backend: Backend,
) -> dict[str, Any]:
    scene, found, views = fit.scene, fit.calibration, fit.views
    assert scene and found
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
        "misfit": diagnostics.colour,
        "outline_misfit": diagnostics.outline,
        "lights_estimated": bool(found.lights_fixed_to),
        "lights_fixed_to": found.shared_lights(fit.frame.centre)[0],
        "passes": len({view.pass_index for view in views}),
        "warnings": list(diagnostics.warnings),
        "warning_places": [place and asdict(place) for place in places],
    }
    if scene.unit:
        metrics["size"] = sides_in(mesh.extents, scene.unit)
    elif not images.calibration:
        metrics["size"] = "unknown: measure the longest side, and give it as in --size 85mm"
    if fit.settings.detail:
        metrics |= {name: mesh.metadata[name] for name in ("roughness", "specular")}
    return metrics


def _scores(
    mesh: Trimesh, reference: Trimesh | None, renderer: Renderer, test_views: Sequence[View]
) -> dict[str, float]:
    scores = {} if reference is None else asdict(chamfer(mesh, reference, to_surface=False))
    scores["psnr"] = mean_psnr(renderer, test_views) if test_views else None
    return {name: value for name, value in scores.items() if value is not None}


def _write_model(
    fit: Solution, mesh: Trimesh, test_views: Sequence[View], folder: RunFolder
) -> None:
    assert fit.scene and fit.calibration
    scene, views, centre = fit.scene, fit.views, fit.frame.centre
    setups, test_setups = (tuple(view.setup for view in own) for own in (views, test_views))
    record = RunRecord(
        fit.frame, fit.gain, setups, test_setups, scene.unit, scene.on_ground, fit.in_room
    )
    write_surfels(fit.surfels, folder.surfels)
    write_record(record, folder.record)
    if fit.settings.detail:
        save_detail(mesh, folder.detail)
    save_photographs({k: views[k] for k in well_spread(views, centre)}, folder.photographs)
    write_mesh(mesh, folder.mesh, up_axis(record.views))
    names = [view.name for view in scene.views]
    write_lights(fit.calibration.brightened(fit.gain), names, centre, folder.lights)


def mean_psnr(renderer: Renderer, views: Sequence[View]) -> float:
    """Over whole images, as 8-bit sRGB."""

    def psnr(view: View) -> float:
        rendered = to_srgb8(renderer.look(view.camera, view.lights)["colour"])
        squared_error = np.square(rendered.astype(np.float32) - to_srgb8(view.image)).mean()
        return float(10 * np.log10(255**2 / max(squared_error, 1e-6)))

    return float(np.mean([psnr(view) for view in views]))
