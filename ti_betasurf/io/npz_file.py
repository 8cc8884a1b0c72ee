"""NumPy's archives, within a limit and without pickles. Our own have a version."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.files import replacing
from ti_betasurf.io.versions import require_version
from ti_betasurf.limits import require_within_limit


def read_npz(path: Path, if_damaged: str) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        require_within_limit("bytes of other text or arrays", size, path, "Use a smaller file.")
        with np.load(path, allow_pickle=False) as arrays:
            return {name: np.asarray(array) for name, array in arrays.items()}
    except BetasurfError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy each fail in their own ways
        raise BetasurfError(f"{path}: {if_damaged}") from error


def save_arrays(arrays: Mapping[str, Any], version: int, path: Path) -> None:
    with replacing(path) as partial:
        np.savez(partial, version=version, **arrays)


def load_arrays(path: Path, newest: int, if_damaged: str) -> dict[str, np.ndarray]:
    arrays = read_npz(path, if_damaged)
    if "version" not in arrays or arrays["version"].size != 1:
        raise BetasurfError(f"{path}: {if_damaged}")
    version = arrays.pop("version").item()
    require_version(version, newest, path)
    return arrays
