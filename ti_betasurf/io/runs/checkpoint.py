"""checkpoint.npz: a fit's state."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ti_betasurf.io.npz_file import load_arrays, save_arrays

VERSION = 2


def save_checkpoint(state: Mapping[str, Any], path: Path) -> None:
    save_arrays(state, VERSION, path)


def load_checkpoint(path: Path) -> dict[str, np.ndarray]:
    return load_arrays(
        path, VERSION, "is not a readable checkpoint. Restore it, or start again with --overwrite."
    )
