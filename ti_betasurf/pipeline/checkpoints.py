"""Running a fit so that it can be stopped, and resumed."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting.checkpoint import require_resumable, unpack_start
from ti_betasurf.fitting.loop import Fitting
from ti_betasurf.fitting.schedule import share_of_work
from ti_betasurf.initialisation.initialise import frame_of
from ti_betasurf.io.runs.checkpoint import save_checkpoint
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.pipeline.clock import Clock
from ti_betasurf.pipeline.interrupts import deferred_signals
from ti_betasurf.pipeline.observer import Cancelled, Observer
from ti_betasurf.report.preview import write_preview
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.plan import FitPlan
from ti_betasurf.scene.start import Start
from ti_betasurf.scene.views import Scene

if TYPE_CHECKING:
    from ti_betasurf.scene.surfels import Surfels

BEFORE_THE_FIT = ("calibration", "start")

log = logging.getLogger(__name__)


@dataclass
class Checkpoints:
    """`state` is the one to resume from. `step` is that of this fit's latest, once it has one.
    `on_first` is called when the folder becomes this fit's. `sources` is a hash of the photographs,
    with their given masks and lights."""

    folder: RunFolder
    clock: Clock
    observer: Observer
    on_first: Callable[[], None]
    state: Mapping[str, np.ndarray] | None = None
    seconds_apart: float = 10.0
    step: int | None = None
    sources: str = ""

    def resume_from(self, state: Mapping[str, np.ndarray]) -> None:
        self.state, self.step = state, int(state.get("step", 0))

    def start(self, scene: Scene, plan: FitPlan) -> Start | None:
        """That of the fit to resume, which then needs no calibration."""
        if self.state is None:
            return None
        require_resumable(self.state, scene.views, self.folder.checkpoint)
        if str(self.state.get("sources", self.sources)) != self.sources:
            raise BetasurfError(
                f"{self.folder.checkpoint}: a photograph, mask or light has changed since it was "
                "saved. Use --overwrite in place of --resume, to run the stages that depend on it."
            )
        if "frame" not in self.state:
            return frame_of(scene, Calibration.of(scene.views), plan)
        return unpack_start(self.state, scene.views)

    def run(self, fitting: Fitting) -> None:
        """Advance the fit to its end."""

        def snapshot() -> "Surfels":
            from ti_betasurf.scene.surfels import from_parameters  # which imports torch

            return from_parameters(fitting.result().surfels, precise=True)

        if self.state is None:
            fitting.seconds += sum(self.clock.seconds.get(stage, 0) for stage in BEFORE_THE_FIT)
        else:
            log.info("resuming at step %d", fitting.step)
            self.clock.seconds["fit"] = float(self.state["seconds"])
        settings, spare = fitting.settings, fitting.backend.sibling()
        with deferred_signals() as received:
            if self.state is None:  # another fit's, which must not meet this one's settings
                self.folder.checkpoint.unlink(missing_ok=True)
            self.on_first()
            last_saved = self._save(fitting)
            while not fitting.is_done and not received:
                fitting.advance()
                status = f"loss {fitting.loss:.3g}, {fitting.surfel_count} surfels"
                note = f"step {fitting.step}/{settings.iterations}, {status}"
                try:
                    self.observer.on_surfels(snapshot)
                    self.clock.report(share_of_work(fitting.step, settings), note)
                except Cancelled:
                    self._save(fitting)
                    raise
                if time.perf_counter() - last_saved >= self.seconds_apart:
                    if not self.folder.is_finished:  # or it is an earlier run's
                        fit = fitting.result()
                        write_preview(fit.renderer_on(spare), fit.views, self.folder.preview)
                    last_saved = self._save(fitting)
            self._save(fitting)

    def _save(self, fitting: Fitting) -> float:
        save_checkpoint(fitting.state() | {"sources": self.sources}, self.folder.checkpoint)
        self.step = fitting.step
        return time.perf_counter()
