"""One scene's fit, from its files to a finished run folder."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sycl_backend.runtime import SyclError
from ti_betasurf.calibration.diagnostics import diagnose
from ti_betasurf.calibration.prefit import begin_fit
from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting.checkpoint import require_resumable
from ti_betasurf.fitting.loop import Fitting
from ti_betasurf.io.runs.checkpoint import load_checkpoint, save_checkpoint
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.runs.settings_file import read_settings, write_settings
from ti_betasurf.mesh.open3d_library import load_open3d
from ti_betasurf.multiview.checks import require_fittable
from ti_betasurf.pipeline.interrupts import Interrupted, deferred_signals
from ti_betasurf.pipeline.loading import load_scene
from ti_betasurf.pipeline.plan import suited_to
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.report.preview import write_preview
from ti_betasurf.scene.settings import Settings
from ti_betasurf.threads import release_memory

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """`settings` is given the run's stored settings when it is resumed, and None otherwise."""

    settings: Callable[[Settings | None], Settings]
    open_backend: Callable[[], Backend]
    reading: Mapping[str, Any]  # keywords for `load_scene`
    resume: bool = False
    overwrite: bool = False
    config: Path | None = None  # the file that the settings come from


def fit_to_folder(
    scene_path: Path, out: Path | None, request: Request, on_step: Callable[[Fitting], None]
) -> tuple[RunFolder, dict[str, Any]]:
    """Returns the folder and the metrics. Whatever can be refused is, before the first step."""
    began = time.perf_counter()
    settings = request.settings(None)
    scene = load_scene(scene_path, **request.reading)
    for note in scene.notes:
        log.info("%s", note)
    for warning in require_fittable(scene, settings.refine_poses):
        log.warning("%s", warning)

    folder = RunFolder(out or Path("runs") / scene.name)
    with folder.claimed(), _device_faults_explained(folder):
        state = None
        if request.resume and folder.checkpoint.exists():
            state = load_checkpoint(folder.checkpoint)
            stored = Settings().changed(read_settings(folder.settings), folder.settings)
            settings = request.settings(stored)
            _require_unchanged(suited_to(scene.views, settings), suited_to(scene.views, stored))
        elif not request.overwrite:
            folder.require_unused(request.config)
        settings = suited_to(scene.views, settings)
        if not settings.watertight:
            load_open3d()

        backend = request.open_backend()
        log.info("backend: %s on %s", backend.name, backend.device)
        if state is None:
            fitting = begin_fit(scene, settings, backend)
            folder.checkpoint.unlink(missing_ok=True)
        else:
            try:
                require_resumable(state, scene.views, folder.checkpoint)
            except BetasurfError:  # the checkpoint may be of uncropped images
                scene = load_scene(scene_path, **request.reading, crop=False)
                require_resumable(state, scene.views, folder.checkpoint)
            fitting = Fitting(scene, settings, backend, state=state)
            log.info("resuming at step %d", fitting.step)
            began -= float(state["seconds"])
        write_settings(settings, folder.settings)
        save_checkpoint(fitting.state(), folder.checkpoint)
        _optimise(fitting, folder, backend.sibling(), on_step)
        fit, verdict = fitting.result(), diagnose(fitting)
        del fitting  # the detail stage needs its memory
        release_memory()

        from ti_betasurf.pipeline.export import finish  # its imports would delay the first step

        return folder, finish(fit, verdict, backend, folder, request.reading, began)


def _require_unchanged(settings: Settings, stored: Settings) -> None:
    if changed := [name for name, old in vars(stored).items() if getattr(settings, name) != old]:
        raise BetasurfError(
            f"The run to resume was begun with other settings ({', '.join(changed)}). Leave them "
            "out to continue it, or use --overwrite in place of --resume to start again."
        )


@contextmanager
def _device_faults_explained(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except SyclError as error:
        saved = f" {folder.checkpoint} holds the fit so far: add --resume to continue from it."
        raise BetasurfError(
            f"The fit in {folder.path} stopped, because {error}{saved * folder.checkpoint.exists()}"
        ) from error


def _optimise(
    fitting: Fitting,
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
                fit = fitting.result()
                write_preview(fit.renderer_on(painter), fit.views, folder.preview)
                last_saved = time.perf_counter()
        save_checkpoint(fitting.state(), folder.checkpoint)
    if received:
        raise Interrupted(
            received[0],
            f"Stopped at step {fitting.step}, and saved {folder.checkpoint}. "
            "Add --resume to continue.",
        )
