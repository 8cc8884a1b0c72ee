"""A finished run, opened again to be meshed or rendered."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from trimesh import Trimesh

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.json_file import read_json
from ti_betasurf.io.runs.detail import load_detail
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.runs.photographs import load_photographs
from ti_betasurf.io.runs.record import RunRecord, read_record
from ti_betasurf.io.runs.settings_file import read_settings
from ti_betasurf.io.runs.surfel_ply import read_surfels
from ti_betasurf.meshing.extract import mesh_of
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.rendering.renderer import PATHS_PER_PIXEL, Renderer
from ti_betasurf.scene.plan import SurfacePlan
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.views import View, brightened

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class SavedRun:
    folder: RunFolder
    settings: Settings
    record: RunRecord
    parameters: np.ndarray

    def renderer(self, backend: Backend, samples: int = PATHS_PER_PIXEL) -> Renderer:
        record = self.record
        return Renderer(
            backend, self.parameters, record.frame, self.settings.transport, record.gain, samples
        )

    def mesh(
        self, open_backend: Callable[[], Backend], detail: bool | None, **changes: object
    ) -> Trimesh:
        """The detailed mesh, unless `detail` or `changes` to the settings call for another."""
        settings = self.settings.overridden("the command line", **changes)
        is_kept = settings == self.settings and self.settings.detail
        if is_kept and detail is not False:
            return load_detail(self.folder.detail)
        if detail:
            raise BetasurfError(
                f"{self.folder.path}: keeps no detailed mesh with these settings, and making one "
                "needs the photographs. Leave out --detail, or fit again with them."
            )
        if detail is None and self.settings.detail:
            log.warning("This mesh is made anew from the surfels, so it lacks the run's detail.")
        renderer = self.renderer(open_backend())
        plan = SurfacePlan(settings.watertight, settings.voxel)
        return mesh_of(renderer, self.record.views, plan, self.record.on_ground)

    def photographs(self) -> list[View]:
        """Those that the run keeps, under their lights times the gain."""
        if not self.folder.photographs.exists():
            log.warning(
                "This run keeps no photographs, so its textures are only as sharp as its vertex "
                "colours, and matte. Fit it again for better ones."
            )
            return []
        views = load_photographs(self.folder.photographs, self.record.views)
        return [brightened(view, self.record.gain) for view in views]


def open_run(path: Path, **changes: object) -> SavedRun:
    """`changes` that are not None replace the run's settings."""
    folder = RunFolder(path)
    folder.require_surfels()
    settings = Settings().changed(read_settings(folder.settings), folder.settings)
    if folder.checkpoint.exists() and folder.is_finished:
        log.warning(
            f"{path}: holds an unfinished fit, so the results of the one before are used. Finish "
            "it with `fit --resume`."
        )
        # Earlier releases put the new fit's settings in place of the old one's.
        watertight = bool(read_json(folder.metrics).get("watertight", settings.watertight))
        settings = replace(settings, detail=folder.detail.exists(), watertight=watertight)
    return SavedRun(
        folder,
        settings.overridden("the command line", **changes),
        read_record(folder.record),
        read_surfels(folder.surfels),
    )
