"""Beginning a job in a run folder, or going on with one, and saying what is kept if it stops."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sycl_backend.runtime import SyclError
from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting.checkpoint import OtherViews
from ti_betasurf.io.runs.checkpoint import load_checkpoint
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.runs.settings_file import read_settings
from ti_betasurf.io.scenes.capture import ImageSet
from ti_betasurf.io.scenes.layouts import read_together
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.pipeline.clock import Clock, usual_seconds
from ti_betasurf.pipeline.mask_folder import MaskFolder
from ti_betasurf.pipeline.observer import Cancelled, Observer
from ti_betasurf.pipeline.planning import AFTER_THE_FIT, RELIEF
from ti_betasurf.pipeline.reconstruct import find_object, reconstruct
from ti_betasurf.pipeline.review import Review, review_of
from ti_betasurf.pipeline.saved_colmap import require_room
from ti_betasurf.pipeline.store import Store
from ti_betasurf.pipeline.workspace import Workspace
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.sheet_scale import UNMEASURED, SheetScale
from ti_betasurf.threads import one_blas_thread

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """`settings` is given the run's stored settings when that goes on, and None otherwise."""

    settings: Callable[[Settings | None], Settings]
    open_backend: Callable[[], Backend]
    color_space: str | None = None
    max_size: int = 800
    sheet: SheetScale = UNMEASURED
    resume: bool = False
    overwrite: bool = False
    config: Path | None = None  # the file that the settings come from
    size: float | None = None  # of the object's longest side, in millimetres
    colmap: Path | None = None  # the folder for a COLMAP model
    title: str = ""  # in place of the photographs' name


def run_job(
    sources: Sequence[Path], out: Path | None, request: Request, observer: Observer
) -> tuple[RunFolder, dict[str, Any]]:
    """Several `sources` are passes round one object. Returns the folder and the metrics."""
    with _begun(sources, out, request, observer) as (images, settings, work):
        loader, extras = ImageLoader(request.max_size), (request.size, request.colmap)
        try:
            return work.folder, reconstruct(images, loader, settings, work, *extras)
        except OtherViews:  # the first release's checkpoints are of uncropped images
            uncropped = ImageLoader(request.max_size, False)
            return work.folder, reconstruct(images, uncropped, settings, work, *extras)


def review_job(sources: Sequence[Path], out: Path, request: Request, observer: Observer) -> Review:
    """Only the cameras and the masks, which the run folder keeps for the fit."""
    with _begun(sources, out, request, observer) as (images, settings, work):
        loader = ImageLoader(request.max_size)
        masks, scene = find_object(images, loader, work)
        return review_of(masks, scene, loader.latest, work.masks, settings)


@contextmanager
def _begun(
    sources: Sequence[Path], out: Path | None, request: Request, observer: Observer
) -> Iterator[tuple[ImageSet, Settings, Workspace]]:
    settings = request.settings(None)
    images = read_together(sources, request.color_space, request.sheet)
    if request.colmap:
        require_room(request.colmap, images.folder, request.overwrite)
    name = images.name
    folder = RunFolder(out or Path("runs") / name)
    with folder.claimed():
        masks, state = MaskFolder(folder, images), None
        has_fit = folder.checkpoint.exists() or folder.is_finished
        if has_fit and not request.overwrite and masks.has_new_edits():
            log.info("A mask has been corrected, so the stages that follow the masks are run again")
            settings = request.settings(_stored_settings(folder))
        elif request.resume and folder.checkpoint.exists() and not masks.has_new_edits():
            state, stored = load_checkpoint(folder.checkpoint), _stored_settings(folder)
            _require_unchanged(settings := request.settings(stored), stored)
        elif not request.overwrite:
            folder.require_unused(request.config)
            if request.resume:
                log.warning(
                    f"{folder.path}: holds no checkpoint to resume, so the fit starts anew."
                )

        clock = Clock(request.title or name, usual_seconds(images, settings), observer)
        store = Store(folder.stages, images.folder)
        work = Workspace(folder, masks, store, clock, observer, request.open_backend)
        if state:
            work.checkpoints.resume_from(state)
        with _saying_what_is_kept(work), one_blas_thread():
            clock.begin("images")
            clock.end()
            yield images, settings, work


def _stored_settings(folder: RunFolder) -> Settings:
    return Settings().changed(read_settings(folder.latest_settings), folder.latest_settings)


def _require_unchanged(settings: Settings, stored: Settings) -> None:
    """A relief's settings were stored as its plan changed them."""
    is_relief = RELIEF.items() <= vars(stored).items()
    free = {*AFTER_THE_FIT, *(RELIEF if is_relief else ())}
    old = vars(stored).items()
    if changed := [name for name, x in old if name not in free and getattr(settings, name) != x]:
        raise BetasurfError(
            f"The run to resume was begun with other settings ({', '.join(changed)}). Leave them "
            "out to continue it, or use --overwrite in place of --resume to start again."
        )


@contextmanager
def _saying_what_is_kept(work: Workspace) -> Iterator[None]:
    def way_on() -> str:
        step, path = work.checkpoints.step, work.folder.path
        kept = f"{path} keeps these stages: {', '.join(work.kept)}. " * bool(work.kept)
        if step is None:
            return f"{kept}Run the same command again to go on."
        return (
            f"{kept}{work.folder.checkpoint} holds the fit at step {step}. Add --resume to go on."
        )

    try:
        yield
    except Cancelled:
        raise Cancelled(f"Stopped in the {work.clock.stage} stage. {way_on()}") from None
    except SyclError as error:
        raise BetasurfError(f"The fit stopped, because {error} {way_on()}") from error
