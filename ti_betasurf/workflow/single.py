"""One scene's fit, from its files to a finished run folder."""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from trimesh import Trimesh

from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting.loop import Fitting
from ti_betasurf.fitting.result import Fit
from ti_betasurf.fitting.settings import Settings
from ti_betasurf.io.checkpoint import load_checkpoint, save_checkpoint
from ti_betasurf.io.json_file import write_json
from ti_betasurf.io.meshes import read_mesh, write_mesh
from ti_betasurf.io.run_folder import RunFolder
from ti_betasurf.io.run_record import RunRecord, write_record
from ti_betasurf.io.scene_folder import load_scene, load_test_views, reference_path
from ti_betasurf.io.settings_file import read_settings, write_settings
from ti_betasurf.io.surfel_ply import save_surfels
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.rendering.stage import Stage
from ti_betasurf.report.page import write_report
from ti_betasurf.report.preview import write_preview
from ti_betasurf.scene.camera import up_axis
from ti_betasurf.scene.diagnosis import require_fittable
from ti_betasurf.scene.views import Scene, View
from ti_betasurf.surface.chamfer import chamfer
from ti_betasurf.surface.extract import mesh_of
from ti_betasurf.surface.open3d_library import load_open3d
from ti_betasurf.workflow.interrupts import Interrupted, deferred_signals
from ti_betasurf.workflow.scores import mean_psnr

METRICS_VERSION = 1

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """`settings` is given the run's stored settings when it is resumed, and None otherwise."""

    settings: Callable[[Settings | None], Settings]
    open_backend: Callable[[], Backend]
    color_space: str | None = None
    max_size: int = 800
    resume: bool = False
    overwrite: bool = False


def fit_to_folder(
    scene_path: Path, out: Path | None, request: Request, on_step: Callable[[Fitting], None]
) -> tuple[RunFolder, dict[str, Any]]:
    """Returns the folder and the metrics. Whatever can be refused is, before the first step."""
    began = time.perf_counter()
    settings = request.settings(None)
    scene = load_scene(scene_path, color_space=request.color_space, max_size=request.max_size)
    for note in scene.notes:
        log.info("%s", note)
    for warning in require_fittable(scene):
        log.warning("%s", warning)

    folder = RunFolder(out or Path("runs") / scene.name)
    with folder.claimed():
        state = None
        if request.resume and folder.checkpoint.exists():
            state = load_checkpoint(folder.checkpoint)
            settings = request.settings(
                Settings().changed(read_settings(folder.settings), folder.settings)
            )
        elif not request.overwrite:
            folder.require_unused()
        if not settings.watertight:
            load_open3d()

        backend = request.open_backend()
        log.info("backend: %s on %s", backend.name, backend.device)
        fitting = Fitting(scene, settings, backend, state, folder.checkpoint)
        if state is None:
            folder.checkpoint.unlink(missing_ok=True)
        else:
            log.info("resuming at step %d", fitting.step)
            began -= float(state["seconds"])
        write_settings(settings, folder.settings)
        _optimise(fitting, scene, folder, backend.sibling(), on_step)
        return folder, _finish(fitting.result(), scene, folder, backend, request, began)


def _stage(backend: Backend, fit: Fit) -> Stage:
    return Stage(backend, fit.surfels, fit.frame, fit.settings.transport, fit.gain)


def _optimise(
    fitting: Fitting,
    scene: Scene,
    folder: RunFolder,
    painter: Backend,
    on_step: Callable[[Fitting], None],
) -> None:
    last_saved = time.perf_counter()
    with deferred_signals() as received:
        while not fitting.is_done and not received:
            fitting.advance()
            on_step(fitting)
            if time.perf_counter() - last_saved >= fitting.settings.checkpoint_seconds:
                save_checkpoint(fitting.state(), folder.checkpoint)
                write_preview(_stage(painter, fitting.result()), scene.views, folder.preview)
                last_saved = time.perf_counter()
        save_checkpoint(fitting.state(), folder.checkpoint)
    if received:
        raise Interrupted(
            received[0],
            f"Stopped at step {fitting.step}, and saved {folder.checkpoint}. "
            "Add --resume to continue.",
        )


def _held_out(scene: Scene, request: Request) -> tuple[tuple[View, ...], Trimesh | None]:
    """The test views and the reference. A fault in them costs a score, and never the run."""
    test_views: tuple[View, ...] = ()
    reference = None
    try:
        test_views = load_test_views(
            scene, color_space=request.color_space, max_size=request.max_size
        )
    except BetasurfError as error:
        log.warning("There is no PSNR. %s", error)
    try:
        reference = read_mesh(path) if (path := reference_path(scene)) else None
    except BetasurfError as error:
        log.warning("There is no Chamfer distance. %s", error)
    return test_views, reference


def _finish(
    fit: Fit, scene: Scene, folder: RunFolder, backend: Backend, request: Request, began: float
) -> dict[str, Any]:
    if fit.gain != 1:
        cause = (
            "they give an implausible albedo as stated"
            if scene.intensity_known
            else "their intensity is unknown"
        )
        log.info("gain: the lights were scaled by an estimated %.3g, because %s", fit.gain, cause)
    setups, stage = tuple(view.setup for view in scene.views), _stage(backend, fit)
    mesh = mesh_of(stage, setups, fit.settings.watertight, fit.settings.voxel)
    test_views, reference = _held_out(scene, request)
    record = RunRecord(fit.frame, fit.gain, setups, tuple(view.setup for view in test_views))

    folder.clear_results()
    save_surfels(fit.surfels, folder.surfels)
    write_record(record, folder.record)
    write_mesh(mesh, folder.mesh, up_axis(record.cameras))
    write_preview(stage, scene.views, folder.preview)

    metrics: dict[str, Any] = {
        "version": METRICS_VERSION,
        "scene": scene.name,
        "backend": backend.name,
        "device": backend.device,
        "surfels": len(fit.surfels),
        "iterations": fit.settings.iterations,
        "faces": len(mesh.faces),
        "watertight": fit.settings.watertight,
        "gain": fit.gain,
        "optimisation_seconds": fit.seconds,
    }
    if reference is not None:
        distances = asdict(chamfer(mesh, reference, to_surface=False))
        metrics |= {name: value for name, value in distances.items() if value is not None}
    if test_views:
        metrics["psnr"] = mean_psnr(stage, test_views)
    write_report(folder.report, scene, test_views, fit, stage, mesh, reference, metrics)
    metrics["seconds"] = time.perf_counter() - began
    write_json(metrics, folder.metrics)
    folder.checkpoint.unlink()
    return metrics
