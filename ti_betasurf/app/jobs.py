"""The queue of scans to check or build. They run one at a time, since each uses every core."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ti_betasurf.app import tasks
from ti_betasurf.app.library import Library
from ti_betasurf.app.messages import plainly
from ti_betasurf.app.options import Options
from ti_betasurf.app.scan import Scan
from ti_betasurf.app.worker import Worker
from ti_betasurf.errors import BetasurfError
from ti_betasurf.pipeline.observer import Cancelled, Status

CHECK, BUILD = "check", "build"

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Job:
    scan: Scan
    task: str
    worker: Worker | None = None  # None while it waits
    status: Status | None = None
    drawings: int = 0


class Jobs:
    """Each scan's file says what is wanted of it, so the queue outlives the app."""

    def __init__(self, library: Library, options: Options) -> None:
        self.options, self._changed, self._is_stopped = options, threading.Condition(), False
        records = ((scan, scan.record) for scan in reversed(library.scans()))
        self._queue = [Job(scan, x.wanted) for scan, x in records if x.wanted and not x.is_paused]
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def job_of(self, scan: Scan) -> Job | None:
        return next((job for job in [*self._queue] if job.scan.key == scan.key), None)

    def ahead_of(self, job: Job) -> int:
        queue = [*self._queue]
        return queue.index(job) if job in queue else 0

    def ask(self, scan: Scan, task: str) -> None:
        """A check is short, and someone is waiting for it, so it goes before any build."""
        with self._changed:
            if not self.job_of(scan):
                scan.change(wanted=task, is_paused=False, error="")
                self._queue.append(Job(scan, task))
                self._queue.sort(key=lambda job: (job.worker is None, job.task == BUILD))
                self._changed.notify_all()

    def cancel(self, scan: Scan) -> None:
        """Returns once it has stopped. A build can then be resumed."""
        with self._changed:
            if not (job := self.job_of(scan)):
                return
            scan.change(is_paused=job.task == BUILD, wanted=BUILD * (job.task == BUILD))
            if job.worker:
                job.worker.cancel()
                self._changed.wait_for(lambda: job not in self._queue)
            else:
                self._queue.remove(job)

    def stop(self) -> None:
        with self._changed:
            self._is_stopped = True
            if self._queue and self._queue[0].worker:
                self._queue[0].worker.cancel()
            self._changed.notify_all()
        self._thread.join()

    def _serve(self) -> None:
        with self._changed:
            while self._changed.wait_for(lambda: self._queue or self._is_stopped):
                if self._is_stopped:
                    return
                job = self._queue[0]
                try:
                    self._run(job)
                except (BetasurfError, OSError) as error:  # its folder is gone, or the disk full
                    log.warning("%s", error)
                self._queue.remove(job)
                self._changed.notify_all()

    def _run(self, job: Job) -> None:
        scan, record, builds = job.scan, job.scan.record, job.task == BUILD

        def on_event(event: Status | str) -> None:
            if isinstance(event, Status):
                job.status = event
            elif event == tasks.CHECKED:
                job.drawings = 0
                scan.change(checked=record.revision)
            else:
                job.drawings += 1

        if record.begun != record.revision:
            scan.run.checkpoint.unlink(missing_ok=True)
            scan.change(begun=record.revision)
        job.worker = Worker(scan.log, tasks.check_and_build, scan.path, self.options, builds)
        try:
            with _released(self._changed):
                job.worker.result(on_event)
        except Cancelled:
            return
        except BetasurfError as error:
            scan.change(wanted="", is_paused=False, error=plainly(str(error), scan.photos))
        else:
            scan.change(wanted="", is_paused=False)
            if builds:
                scan.note_built(record.revision)


@contextmanager
def _released(lock: threading.Condition) -> Iterator[None]:
    lock.release()
    try:
        yield
    finally:
        lock.acquire()
