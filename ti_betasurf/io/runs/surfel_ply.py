"""Surfels as a PLY point cloud. docs/outputs.md describes the format."""

import re
from pathlib import Path

import numpy as np
from trimesh.exchange.ply import load_ply

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.files import replacing
from ti_betasurf.io.ply import COLOUR, encode_ply
from ti_betasurf.io.versions import require_version
from ti_betasurf.limits import require_within_limit
from ti_betasurf.scene.parameters import ROWS, axes, require_finite
from ti_betasurf.scene.srgb import to_srgb8

VERSION = 1
PARAMETERS = (
    *("x", "y", "z", "rot_w", "rot_x", "rot_y", "rot_z", "scale_u", "scale_v"),
    *("albedo_r", "albedo_g", "albedo_b", "opacity", "beta"),
)


def write_surfels(parameters: np.ndarray, path: Path) -> None:
    extras = [axes(parameters)[2], to_srgb8(parameters[ROWS["albedo"]].T)]
    layout = [
        *((name, "<f8") for name in PARAMETERS[:3]),
        *((name, "<f4") for name in (*PARAMETERS[3:], "nx", "ny", "nz")),
        *COLOUR,
    ]
    table = np.hstack([parameters.T, *extras])
    with replacing(path) as partial:
        partial.write_bytes(encode_ply(layout, table, comment=f"betasurf surfels {VERSION}"))


def read_surfels(path: Path) -> np.ndarray:
    try:
        with path.open("rb") as file:
            header = file.read(4096).partition(b"end_header")[0].decode(errors="replace")
            count = _read_header(header, path)
            file.seek(0)
            parameters = np.zeros((len(PARAMETERS), 0))
            if count:
                table = load_ply(file)["metadata"]["_ply_raw"]["vertex"]["data"]
                parameters = np.array([table[name].ravel() for name in PARAMETERS], float)
    except OSError as error:
        raise BetasurfError(
            f"{path}: cannot be read ({error.strerror}). Check the path."
        ) from error
    except (ValueError, KeyError, IndexError) as error:
        raise BetasurfError(
            f"{path}: is cut short or damaged ({error}). Copy it again, or repeat the fit."
        ) from error
    require_finite(parameters, path)
    return parameters


def _read_header(header: str, path: Path) -> int:
    """The number of surfels."""
    count = re.search(r"^element vertex (\d+)", header, re.MULTILINE)
    missing = [name for name in PARAMETERS if not re.search(rf"property \w+ {name}\s", header)]
    if not count or missing:
        raise BetasurfError(
            f"{path}: is not a surfel file, for it lacks {', '.join(missing) or 'vertices'}. "
            "Give the surfels.ply that a fit wrote."
        )
    if version := re.search(r"comment betasurf surfels (\d+)", header):
        require_version(int(version[1]), VERSION, path)
    require_within_limit("surfels", int(count[1]), path, "Use a smaller file.")
    return int(count[1])
