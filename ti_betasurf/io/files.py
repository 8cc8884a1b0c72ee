"""Writing files so that a crash or a full disk never leaves half of one, and hashing them."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.ownership import seal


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
    partial = path.with_name(f".{path.stem}.partial-{os.getpid()}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            seal(partial)
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise BetasurfError(
            f"{path}: cannot be written ({error.strerror or error}). Free some space or choose "
            "a folder you can write to; an earlier version of the file is untouched."
        ) from error
