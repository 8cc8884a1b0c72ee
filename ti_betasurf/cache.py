"""Where compiled kernels, the frames chosen from clips and the contents of zips are kept."""

import atexit
import getpass
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

CACHE_SETTING = "BETASURF_CACHE"
KEPT_SOURCES = 12


def _is_usable(folder: Path, must_be_private: bool = False) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError:
        return False
    # Code is loaded from here, so a folder in shared space must be ours alone.
    if must_be_private and hasattr(os, "getuid"):
        status = folder.lstat()
        return status.st_uid == os.getuid() and not status.st_mode & 0o022
    return True


@cache
def cache_folder() -> Path:
    """The user's cache folder, or one in temporary space if their home is read-only."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser())
    preferred = Path(os.environ.get(CACHE_SETTING) or home / "betasurf").absolute()
    if _is_usable(preferred):
        return preferred
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    shared = Path(tempfile.gettempdir()) / f"betasurf-{user}"
    if _is_usable(shared, must_be_private=True):
        return shared
    throwaway = tempfile.mkdtemp(prefix="betasurf-")
    atexit.register(shutil.rmtree, throwaway, ignore_errors=True)
    return Path(throwaway)


def unpacked_folder(digest: str, name: str, fill: Callable[[Path], None]) -> Path:
    """A folder called `name`, for files that follow from those with this hash.

    `fill` is called unless they are all still there. Only the latest few such folders are kept.
    """
    holder = cache_folder() / "frames" / digest[:16]
    folder, count = holder / name, holder / f".{name[:50]}.done"

    def files() -> str:
        return str(sum(path.is_file() for path in folder.rglob("[!.]*")))

    if not (count.is_file() and count.read_text() == files()):
        count.unlink(missing_ok=True)
        folder.mkdir(parents=True, exist_ok=True)
        fill(folder)
        count.write_text(files())
    os.utime(holder)
    by_age = sorted(holder.parent.iterdir(), key=lambda path: -path.stat().st_mtime)
    for stale in by_age[KEPT_SOURCES:]:
        shutil.rmtree(stale, ignore_errors=True)
    return folder
