"""detail.npz: the detailed mesh, which cannot be made again without the photographs."""

from pathlib import Path

import numpy as np
from trimesh import Trimesh

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.npz_file import load_arrays, save_arrays
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.evidence import KINDS, evidence_in

VERSION = 1
_DAMAGED = "is not a readable mesh. Restore it, or add --no-detail to mesh the surfels alone."


def save_detail(mesh: Trimesh, path: Path) -> None:
    faces = mesh.faces.astype(np.int32)
    arrays = {"vertices": mesh.vertices, "faces": faces, "colours": vertex_colours(mesh)}
    arrays |= {name: x.astype(np.float16) for name, x in evidence_in(mesh).items()}
    save_arrays(arrays, VERSION, path)


def load_detail(path: Path) -> Trimesh:
    arrays = load_arrays(path, VERSION, _DAMAGED)
    if not {"vertices", "faces", "colours"} <= set(arrays):
        raise BetasurfError(f"{path}: {_DAMAGED}")
    vertices, faces, colours = arrays["vertices"], arrays["faces"], arrays["colours"]
    mesh = Trimesh(vertices, faces, vertex_colors=colours, process=False)
    mesh.vertex_attributes = {name: arrays[name].astype("f4") for name in KINDS if name in arrays}
    return mesh
