"""One job's hold on its run folder: it runs the stages, stores them, and tells the observer."""

import json
import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

from trimesh import Trimesh

from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.io.files import digest_of
from ti_betasurf.io.json_file import write_json
from ti_betasurf.io.ownership import MARK
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.runs.settings_file import write_settings
from ti_betasurf.multiview.checks import require_fittable
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.pipeline.checkpoints import Checkpoints
from ti_betasurf.pipeline.clock import Clock
from ti_betasurf.pipeline.mask_folder import MaskFolder
from ti_betasurf.pipeline.observer import Observer
from ti_betasurf.pipeline.planning import described
from ti_betasurf.pipeline.store import Store
from ti_betasurf.progress import reporting_to
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.scene.plan import Plan
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.views import Scene
from ti_betasurf.segmentation.prepare import prepare_scene
from ti_betasurf.segmentation.result import Segmentation
from ti_betasurf.threads import release_memory

Result = TypeVar("Result")

PLAN_VERSION = 1

log = logging.getLogger(__name__)


class Workspace:
    """`kept` names the stages whose results the folder holds for this job."""

    def __init__(
        self,
        folder: RunFolder,
        masks: MaskFolder,
        store: Store,
        clock: Clock,
        observer: Observer,
        open_backend: Callable[[], Backend],
    ) -> None:
        self.folder, self.masks, self.clock, self.kept = folder, masks, clock, list[str]()
        self._store, self._observer, self._open_backend = store, observer, open_backend
        self.checkpoints = Checkpoints(folder, clock, observer, self.take_over)

    @cached_property
    def backend(self) -> Backend:
        backend = self._open_backend()
        log.info("backend: %s on %s", backend.name, backend.device)
        if backend.name == "taichi" and not backend.is_gpu:
            self.clock.use_taichi()
        return backend

    def run(
        self, stage: str, function: Callable[..., Result], *inputs: Any, **tools: Any
    ) -> Result:
        """`function(*inputs, **tools)`, whose result must follow from the `inputs` alone."""
        self.clock.begin(stage)
        key = self._store.key(stage, *inputs)
        if stored := self._store.load(stage, key, inputs):
            result, seconds = stored
            log.info("The %s stage is kept from an earlier run", stage)
            self.clock.end(seconds)
        else:
            with reporting_to(self.clock.report):
                result = function(*inputs, **tools)
            release_memory()
            seconds = self.clock.end()
            if not (isinstance(result, Segmentation) and result.is_fallback):
                self._store.save(stage, key, result, seconds, inputs)
        self.kept.append(stage)
        if isinstance(result, CameraSolution):
            self._observer.on_cameras({x.name: x.to_world for x in result.capture.records})
            if result.cloud:
                self._observer.on_points(*result.cloud)
            if result.sparse:
                self.clock.use_features(len(result.capture.records))
        elif isinstance(result, Trimesh):
            self._observer.on_mesh(result)
        return result

    def scene_with_edits(self, found: Segmentation, loader: ImageLoader) -> Scene:
        """With the masks that the user has corrected. The others are written out for that."""
        self.clock.begin("masks", 0.9)
        records = found.cameras.capture.records
        edits = self.masks.edits(records)
        lights = [[vars(lamp.light) for lamp in record.lamps] for record in records]
        files = [(digest_of(x.image), x.mask and digest_of(x.mask)) for x in records]
        self.checkpoints.sources = self._store.digest(files, lights)
        with reporting_to(self.clock.report):
            scene = prepare_scene(found, loader, edits)
            self.masks.write(self._store.key(scene.views), records, loader.latest, scene)
        return scene

    def accept(self, scene: Scene, settings: Settings) -> None:
        """Ends the masks stage, unless the scene cannot be fitted."""
        for note in scene.notes:
            log.info("%s", note)
        self._observer.on_masks(scene)
        for warning in require_fittable(scene, settings.refine_poses):
            log.warning("%s", warning)
        self.clock.end()

    def adopt(self, plan: Plan, scene: Scene, settings: Settings) -> None:
        self._settings, self.checkpoints.seconds_apart = settings, settings.checkpoint_seconds
        self._plan = {"version": PLAN_VERSION, "comment": MARK, **described(plan, scene, settings)}
        for decision in plan.decisions:
            values = ", ".join(f"{name} {json.dumps(x)}" for name, x in decision.values.items())
            log.info("plan: %s. %s", values, decision.reason)

    def take_over(self) -> None:
        """A fit begins. A finished run in the folder stays as it is until this one's export."""
        if self.folder.is_finished:
            write_settings(self._settings, self.folder.next_settings)
        else:
            self.folder.next_settings.unlink(missing_ok=True)
            self.write_settings()
        self.masks.note_fitted()

    def write_settings(self) -> None:
        write_settings(self._settings, self.folder.settings)
        write_json(self._plan, self.folder.plan)
