"""The folder of scans."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ti_betasurf.app.scan import Scan
from ti_betasurf.errors import BetasurfError


class Library:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()

    def scans(self) -> list[Scan]:
        """The newest first. Links are not followed, so nothing outside the folder is reached."""
        folders = (path for path in self.path.iterdir() if path.is_dir() and not path.is_symlink())
        scans = filter(_holds_a_scan, map(Scan, folders))
        return sorted(scans, key=lambda scan: scan.changed_at, reverse=True)

    def find(self, key: str) -> Scan | None:
        return next((scan for scan in self.scans() if scan.key == key), None)

    def empty_scan(self) -> Scan:
        """One that is left over from an upload that brought nothing, or else a new one."""
        empty = (x for x in self.scans() if x.has_photos and not x.record.revision)
        return next(empty, None) or self.new_scan()

    def new_scan(self, title: str = "") -> Scan:
        """Its folder is named after the time, so that a title is never part of a path."""
        now = time.localtime()
        stem = time.strftime("scan-%Y%m%d-%H%M%S", now)
        for number in itertools.count(1):
            scan = Scan(self.path / (stem if number == 1 else f"{stem}-{number}"))
            with suppress(FileExistsError):
                scan.path.mkdir()
                break
        scan.photos.mkdir()
        scan.pictures.mkdir(parents=True)
        scan.rename(title or time.strftime(f"Scan of {now.tm_mday} %B, %H:%M", now))
        return scan

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Make the folder, and keep a second app, which would run the same queue, out of it."""
        lock = FileLock(self.path / ".app.lock", timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout as error:
            raise BetasurfError(
                f"{self.path}: the app is already running on this folder. Use the address that it "
                "printed, or stop it first."
            ) from error
        except OSError as error:
            raise BetasurfError(
                f"{self.path}: cannot be written ({error.strerror}). Give the app another folder."
            ) from error
        try:
            yield
        finally:
            lock.release()


def _holds_a_scan(scan: Scan) -> bool:
    try:
        return scan.has_photos or scan.run.is_finished or scan.run.checkpoint.exists()
    except OSError:  # another user's folder
        return False
