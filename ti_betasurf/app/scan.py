"""A scan: a run folder, which holds its own photographs if the app made it."""

import hashlib
import os
import shutil
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ti_betasurf.app.scan_file import ScanRecord, read_scan, write_scan
from ti_betasurf.cache import cache_folder
from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.paths import images_in
from ti_betasurf.io.runs.folder import MASK_INDEX, RunFolder
from ti_betasurf.io.runs.found_lights import is_found_lights

LONGEST_TITLE = 80

_changing = threading.RLock()


def key_of(name: str | bytes) -> str:
    """Stands for a name in addresses and file names, so that no name is ever part of a path."""
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:16]


def as_text(name: str) -> str:
    """A file's name may hold bytes that are no characters."""
    return "".join(x if x.isprintable() else " " for x in name).strip()


class Scan:
    """Only the server writes scan.json; its workers read it."""

    def __init__(self, path: Path) -> None:
        self.path, self.run, self.key = path, RunFolder(path), key_of(path.name)
        self.file = path / "scan.json"
        self.photos = path / "photos"
        self._own = path / "app"
        self.pictures = self._own / "pictures"
        self.views = self._own / "views"
        self.uploads = self._own / "uploads"
        self.undo = self._own / "undo"
        self.review = self._own / "review.json"
        self.live = self._own / "live.json"
        self.log = self._own / "log.txt"

    @property
    def has_photos(self) -> bool:
        """False for a run made on the command line, whose photographs lie elsewhere."""
        return self.file.exists() and self.pictures.is_dir()

    @property
    def derived(self) -> Path:
        """For what is made from the results. Looking at a run leaves its folder as it is."""
        if self.has_photos:
            return self._own / "derived"
        return cache_folder() / "app" / key_of(str(self.path.resolve()))

    @property
    def record(self) -> ScanRecord:
        if not self.file.exists():
            return ScanRecord()
        try:
            return read_scan(self.file)
        except BetasurfError as error:
            return ScanRecord(error=str(error))

    @property
    def title(self) -> str:
        return as_text(self.record.title or self.path.name)

    @property
    def changed_at(self) -> float:
        files = self.run.metrics, self.run.settings, self.photos, self.path
        return next((file.stat().st_mtime for file in files if file.exists()), 0.0)

    @property
    def is_checked(self) -> bool:
        record = self.record
        return record.checked == record.revision and self.review.exists()

    @property
    def is_built(self) -> bool:
        """Whether the model is of the photographs and masks as they are now."""
        record = self.record
        return self.run.is_finished and (record.built == record.revision or not self.has_photos)

    def photographs(self) -> list[Path]:
        return images_in(self.photos) if self.has_photos else []

    def picture(self, name: str, is_small: bool = False) -> Path:
        """A photograph as a browser can show it."""
        return self.pictures / f"{key_of(name)}{'-small' * is_small}.jpg"

    def view(self, name: str) -> Path:
        """A photograph as it is fitted: cropped, and without distortion."""
        return self.views / f"{key_of(name)}.jpg"

    def change(self, **changes: Any) -> None:
        """Refuses to replace a file that it cannot read, which a later release may have written."""
        with _changing:
            record = read_scan(self.file) if self.file.exists() else ScanRecord()
            write_scan(replace(record, **changes), self.file)

    def rename(self, title: str) -> None:
        self.change(title=as_text(title)[:LONGEST_TITLE])

    def revise(self, can_undo: bool = False, **changes: Any) -> None:
        """Note that what a fit begins with has changed. Only changes to masks can be undone."""
        with _changing:
            revision = self.record.revision + 1
            self.change(revision=revision, error="", is_paused=False, wanted="", **changes)
            if not can_undo:
                shutil.rmtree(self.undo, ignore_errors=True)

    def set_preset(self, preset: str) -> None:
        """The review still holds."""
        with _changing:
            is_checked = self.is_checked
            self.revise(can_undo=True, preset=preset)
            if is_checked:
                self.change(checked=self.record.revision)

    def note_built(self, revision: int) -> None:
        """The points and the way up that the user chose were in the last model's frame."""
        record = self.record
        self.change(
            built=revision, up=None, between=None, size=None if record.between else record.size
        )
        self.live.unlink(missing_ok=True)

    def remove_photograph(self, name: str) -> None:
        for path in self.photographs():
            if path.name == name:
                for file in (path, self.picture(name), self.picture(name, is_small=True)):
                    file.unlink(missing_ok=True)
                self.revise()

    def delete(self) -> None:
        """What betasurf did not write stays: a run's folder may be a scene's too."""
        run = self.run
        folders = [self.derived, run.stages]
        folders += [self.photos, self._own] * self.has_photos
        folders += [run.masks] * (run.masks / MASK_INDEX).exists()
        files = [*run.results, run.settings, run.plan, run.clicks, run.preview]
        files += [run.checkpoint, run.next_settings]
        files += [run.lights] * is_found_lights(run.lights)
        with run.claimed():
            for folder in folders:
                shutil.rmtree(folder, ignore_errors=True)
            for file in (*files, self.file):
                file.unlink(missing_ok=True)
        (self.path / ".lock").unlink(missing_ok=True)
        with suppress(OSError):
            self.path.rmdir()
