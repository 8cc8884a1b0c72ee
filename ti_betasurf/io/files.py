"""Writing files so that a crash or a full disk never leaves half of one, and hashing them."""

import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing import parent_process
from pathlib import Path

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.ownership import seal

NEW, OLD = ".partial-", ".earlier-"  # in the hidden names of a file's two versions
LONGEST_STEM = 200  # bytes, which leaves room for those
PATIENCE = 2.0  # seconds

# Each file that `writing_together` is to replace, with its new version; None removes it.
_pending: ContextVar[dict[Path, Path | None] | None] = ContextVar("pending", default=None)


def digest_of(path: Path) -> str:
    """Of a file's content. It is empty for what cannot be read, which its reader will report."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` once it is complete."""
    partial, pending = _beside(path, NEW), _pending.get()
    with _naming_faults(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            seal(partial)
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            if pending is None:
                _move(partial, path)
            else:
                pending[path] = partial
        except BaseException:
            partial.unlink(missing_ok=True)
            raise


@contextmanager
def writing_together(*outdated: Path) -> Iterator[None]:
    """What this thread writes meanwhile takes its place at the end: all of it, or none.

    Those of the `outdated` files that are not written anew are then removed.
    """
    pending: dict[Path, Path | None] = {}
    token = _pending.set(pending)
    try:
        yield
        _swap({path: None for path in outdated if path not in pending} | pending)
    finally:
        _pending.reset(token)
        for partial in filter(None, pending.values()):
            partial.unlink(missing_ok=True)


def clear_up(folder: Path) -> None:
    """After a writer was killed: undo a swap that it had not finished, and remove what it left."""
    parent = parent_process()  # the app, which writes to a scan while its worker starts
    in_use = f"{NEW}{parent and parent.pid}."
    partials = [path for path in folder.glob(f".*{NEW}*") if in_use not in path.name]
    for earlier in folder.glob(f".*{OLD}*"):
        if partials:
            earlier.replace(earlier.with_name(earlier.name[1:].rpartition(OLD)[0] + earlier.suffix))
        earlier.unlink(missing_ok=True)
    for partial in partials:
        partial.unlink()


def _swap(pending: dict[Path, Path | None]) -> None:
    """The file that was written last is the first to go and the last to come."""
    aside = [(path, _beside(path, OLD)) for path in reversed(pending) if path.is_file()]
    moves = aside + [(partial, path) for path, partial in pending.items() if partial]
    done = []
    try:
        for source, target in moves:
            with _naming_faults(source if source in pending else target):
                _move(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise
    for _, earlier in aside:
        with suppress(OSError):
            earlier.unlink()


def _beside(path: Path, version: str) -> Path:
    stem = path.stem
    if len(os.fsencode(stem)) > LONGEST_STEM:
        stem = hashlib.sha256(os.fsencode(stem)).hexdigest()
    return path.with_name(f".{stem}{version}{os.getpid()}{path.suffix}")


def _move(source: Path, target: Path) -> None:
    """Windows refuses while either is open, as in a virus scanner or the app, so wait a moment."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            source.replace(target)
            return
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


@contextmanager
def _naming_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_locked = isinstance(error, PermissionError) and os.path.isfile(path)  # noqa: PTH113
        cure = "Close any program that has it open" if is_locked else "Free some space"
        raise BetasurfError(
            f"{path}: cannot be written ({error.strerror or error}). {cure} or choose a folder "
            "you can write to; an earlier version of the file is untouched."
        ) from error
