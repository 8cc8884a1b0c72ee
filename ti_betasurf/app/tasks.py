"""What the workers do. Only they import the pipeline, which keeps the app quick to start."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from filelock import FileLock
from trimesh import Trimesh

from ti_betasurf.app.options import Options
from ti_betasurf.app.review_file import read_review, write_review
from ti_betasurf.app.scan import Scan
from ti_betasurf.app.worker import Channel
from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.json_file import write_json
from ti_betasurf.pipeline.observer import Observer, Status
from ti_betasurf.report import viewer_data
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.sheet_scale import SheetScale

if TYPE_CHECKING:
    from ti_betasurf.scene.surfels import Surfels

CHECKED, DRAWN = "checked", "drawn"  # events, beside Status
SECONDS_A_STATUS, SECONDS_A_DRAWING = 0.25, 1.5
NEAREST_POINTS = 0.8  # the share that is drawn: the others are of the room


def check_and_build(channel: Channel, path: Path, options: Options, builds: bool) -> None:
    from ti_betasurf.pipeline.job import Request, review_job, run_job

    scan = Scan(path)
    with FileLock(path / ".lock"):  # the worker of an app that was killed may still be saving
        record = scan.record
    request = Request(
        lambda stored: stored or options.settings[record.preset],
        options.open_backend,
        max_size=options.max_size,
        sheet=SheetScale(ruler=record.ruler),
        title=scan.title,
        resume=True,
        overwrite=True,
    )
    observer = _Reporter(channel, scan)
    if not (scan.is_checked and read_review(scan)):
        write_review(review_job([scan.photos], path, request, observer), scan)
        scan.live.unlink(missing_ok=True)
        channel.send(CHECKED)
    if builds and (review := read_review(scan)):
        if review.refusal:
            raise BetasurfError(review.refusal)
        observer.frame = review.frame
        run_job([scan.photos], path, request, observer)


class _Reporter(Observer):
    def __init__(self, channel: Channel, scan: Scan) -> None:
        self._channel, self._scan = channel, scan
        self._told = self._drawn = -math.inf
        self.frame: Frame | None = None

    def is_cancelled(self) -> bool:
        return self._channel.is_cancelled()

    def on_progress(self, status: Status) -> None:
        if status.fraction == 0 or time.monotonic() > self._told + SECONDS_A_STATUS:
            self._told = time.monotonic()
            self._channel.send(status)

    def on_points(self, points: np.ndarray, colours: np.ndarray) -> None:
        if not self.frame:  # after the check there is a hull to show
            apart = np.linalg.norm(points, axis=1)
            reach = np.quantile(apart, NEAREST_POINTS)
            is_near = apart <= reach
            near = viewer_data.specks(points[is_near] / (1.5 * reach), colours[is_near])
            self._draw({"up": [0, 0, 1], "eye": [0, -1, 0], "surface": near})

    def on_surfels(self, snapshot: "Callable[[], Surfels]") -> None:
        from ti_betasurf.scene.surfels import to_parameters

        if self.frame and time.monotonic() > self._drawn + SECONDS_A_DRAWING:
            parameters = self.frame.parameters(to_parameters(snapshot()))
            self._draw({"surface": None, "surfels": viewer_data.discs(parameters)})

    def on_mesh(self, mesh: Trimesh) -> None:
        if self.frame:
            self._draw({"surface": viewer_data.surface(mesh, self.frame)})

    def _draw(self, data: viewer_data.Data) -> None:
        write_json(data, self._scan.live)
        self._drawn = time.monotonic()
        self._channel.send(DRAWN)
