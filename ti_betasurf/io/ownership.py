"""Telling what betasurf wrote from a user's files, which only --overwrite may replace.

A writer puts `MARK` in a comment or a metadata field, and `files.replacing` turns its zeros into a
checksum of the file. A PNG is marked unasked. So a file of ours that a user has edited is theirs.
"""

import re
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path

from ti_betasurf.errors import BetasurfError

MARK = "written by betasurf 00000000"
_SEAL = re.compile(rb"written by betasurf ([0-9a-f]{8})")
_PNG_MAGIC, _PNG_HEADER = b"\x89PNG", 33
_LARGEST = 1 << 31  # bytes; nothing of ours is larger


def require_replaceable(
    paths: Iterable[Path], overwrite: bool, also_ours: Callable[[Path], bool] | None = None
) -> None:
    """Call this before the work begins. `also_ours` recognises files of ours that bear no mark."""
    if overwrite:
        return
    if taken := [path for path in paths if not _is_replaceable(path, also_ours)]:
        others = f" (and {len(taken) - 1} more)" if len(taken) > 1 else ""
        raise BetasurfError(
            f"{taken[0]}{others}: already exists, and is not as betasurf wrote it. Choose another "
            "name, or add --overwrite to replace it."
        )


def seal(path: Path) -> None:
    """Fill in the checksum of a finished file, if it is a PNG or holds the mark."""
    content = path.read_bytes()
    if content.startswith(_PNG_MAGIC):
        chunk = b"tEXtComment\0" + MARK[:-8].encode() + _checksum(content[_PNG_HEADER:])
        chunk = (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
        path.write_bytes(content[:_PNG_HEADER] + chunk + content[_PNG_HEADER:])
    elif found := _SEAL.search(content):
        before, after = content[: found.start(1)], content[found.end() :]
        path.write_bytes(before + _checksum(before + after) + after)


def marked_zip(archive: bytes) -> bytes:
    """With the mark as its comment, whose length is the last thing in a zip that has none."""
    return archive[:-2] + len(MARK).to_bytes(2, "little") + MARK.encode()


def is_sealed(path: Path) -> bool:
    content = path.read_bytes()
    if not (found := _SEAL.search(content)):
        return False
    before, after = content[: found.start(1)], content[found.end() :]
    # In a PNG, the chunk's own checksum follows ours.
    return found[1] == _checksum(after[4:] if content.startswith(_PNG_MAGIC) else before + after)


def _checksum(content: bytes) -> bytes:
    return b"%08x" % zlib.crc32(content)


def _is_replaceable(path: Path, also_ours: Callable[[Path], bool] | None) -> bool:
    try:
        if not path.is_file():
            return not path.exists()
        if not 0 < (size := path.stat().st_size) < _LARGEST:
            return size == 0
        return is_sealed(path) or bool(also_ours and also_ours(path))
    except (OSError, BetasurfError):
        return False
