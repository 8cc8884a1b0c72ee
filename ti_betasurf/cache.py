"""Where compiled kernels, and the frames chosen from clips, are kept."""

import atexit
import getpass
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

CACHE_SETTING = "BETASURF_CACHE"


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
