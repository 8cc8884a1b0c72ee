"""A finished run's mesh as a file for some purpose, with the user's edits."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from trimesh import Trimesh

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.meshes import require_mesh_suffix, write_mesh
from ti_betasurf.io.ownership import require_replaceable
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.textured_meshes import companions_of, write_textured
from ti_betasurf.io.unmarked import is_unmarked_mesh
from ti_betasurf.mesh.finishing import (
    Finish,
    above_ground,
    height_of_cut,
    millimetres_per_unit,
    standing,
)
from ti_betasurf.mesh.simplify import simplify
from ti_betasurf.mesh.solid import without_self_intersections
from ti_betasurf.mesh.textured import Textured
from ti_betasurf.pipeline.saved_run import SavedRun, open_run
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.scene.views import up_axis

USUAL_SIZE = 100.0  # millimetres, for a model whose size is needed and unknown
TEXTURE_SIZES = range(64, 8193)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Purpose:
    """The first of its `suffixes` is the usual one. Each has the model upright, at a true size."""

    suffixes: tuple[str, ...]
    faces: int | None = None
    texture: int | None = None
    most_bytes: int | None = None


PURPOSES = {
    "print": Purpose((".3mf", ".stl")),
    "web": Purpose((".glb",), 20_000, 1024, 2_000_000),
    "iphone": Purpose((".usdz",), 50_000, 1024),
}
_IMPLIED = {".3mf": "print", ".usdz": "iphone"}  # these formats state their unit and their up


@dataclass(frozen=True, eq=False)
class Finished:
    """`motion` is the 4×4 similarity that led to the `mesh` from its run's frame."""

    mesh: Trimesh
    motion: np.ndarray
    up: np.ndarray
    unit: str | None


def export_mesh(
    run_path: Path,
    out: Path | None,
    mesh_of: Callable[[SavedRun], Trimesh],
    open_backend: Callable[[], Backend],
    finish: Finish,
    purpose_name: str | None = None,
    faces: int | None = None,
    texture: int | None = None,
    overwrite: bool = False,
) -> tuple[Path, Finished]:
    """Returns the file's path, and what it holds."""
    purpose = _purpose(purpose_name, out)
    if purpose:
        faces, texture = faces or purpose.faces, texture or purpose.texture
    if (faces is not None and faces < 4) or (texture is not None and texture not in TEXTURE_SIZES):
        raise BetasurfError("Ask for 4 faces or more, and for a texture of 64 to 8192 texels.")
    suffix = purpose.suffixes[0] if purpose else ".glb" if texture else ".ply"
    out = out or run_path / f"remeshed{suffix}"
    _require_free(out, run_path, bool(texture), overwrite)

    run = open_run(run_path)
    whole = finished(mesh_of(run), run, finish, needs_size=bool(purpose))
    faces = faces if faces and faces < len(whole.mesh.faces) else None
    if not faces and not np.array_equal(whole.motion, np.eye(4)):
        whole = replace(whole, mesh=without_self_intersections(whole.mesh))  # it was rounded anew
    if texture:
        model = textured(whole, faces, run, texture, open_backend)
        result = replace(whole, mesh=model.mesh)
        write_textured(model, out, result.up, result.unit, purpose.most_bytes if purpose else None)
    else:
        result = replace(whole, mesh=simplify(whole.mesh, faces)) if faces else whole
        write_mesh(result.mesh, out, result.up, result.unit)
    if purpose is PURPOSES["print"] and not result.mesh.is_watertight:
        log.warning(f"{out}: is not closed, so a slicer may refuse it. Add --watertight.")
    return out, result


def finished(mesh: Trimesh, run: SavedRun, finish: Finish, needs_size: bool = False) -> Finished:
    """Without edits it stays in the run's frame. If it `needs_size`, it stands, in millimetres."""
    up, unit, motion = up_axis(run.record.views), run.record.unit, np.eye(4)
    if finish.stands or needs_size:
        motion, up = standing(mesh.vertices, up if finish.up is None else finish.up), np.eye(3)[2]
    elif finish.size is None:
        return Finished(mesh, motion, up, unit)
    extents = np.ptp(mesh.vertices @ motion[:3, :3].T, axis=0)
    scale = millimetres_per_unit(finish, extents, unit)
    if scale is None and needs_size:
        log.warning(
            f"The model's size is unknown, so its longest side was made {USUAL_SIZE:g} mm. Measure "
            "the object, and give its size."
        )
        scale = USUAL_SIZE / extents.max()
    if scale and (finish.size or needs_size):
        motion[:3] *= scale
        extents, unit = scale * extents, "mm"
    cut = height_of_cut(finish.cut_base, extents[2], unit) if finish.cut_base else 0.0
    motion[2, 3] -= cut
    mesh = _moved(mesh, motion)
    return Finished(above_ground(mesh) if cut else mesh, motion, up, unit)


def textured(
    whole: Finished,
    faces: int | None,
    run: SavedRun,
    size: int,
    open_backend: Callable[[], Backend],
) -> Textured:
    """With at most so many `faces`. It is baked where the photographs are."""
    from ti_betasurf.texture.bake import bake  # slow to import

    record, back, mesh = run.record, np.linalg.inv(whole.motion), whole.mesh
    detailed = _moved(mesh, back)

    def simplified() -> Trimesh:
        nonlocal mesh
        if not faces or faces >= len(mesh.faces):
            return detailed
        return _moved(mesh := simplify(mesh, faces), back)

    views = run.photographs()
    model = bake(detailed, simplified, views, size, open_backend, record.in_room, record.on_ground)
    turn = whole.motion[:3, :3] / np.linalg.norm(whole.motion[:3, 0])
    tangents = np.hstack([model.tangents[:, :3] @ turn.T, model.tangents[:, 3:]])
    return replace(model, mesh=mesh, normals=model.normals @ turn.T, tangents=tangents)


def _moved(mesh: Trimesh, motion: np.ndarray) -> Trimesh:
    moved = mesh.copy()
    moved.vertices = mesh.vertices @ motion[:3, :3].T + motion[:3, 3]
    return moved


def _purpose(name: str | None, out: Path | None) -> Purpose | None:
    suffix = out.suffix.lower() if out else ""
    if not (name := name or _IMPLIED.get(suffix)):
        return None
    if name not in PURPOSES:
        raise BetasurfError(f"There is no purpose {name!r}. Choose from {', '.join(PURPOSES)}.")
    if out and suffix not in PURPOSES[name].suffixes:
        raise BetasurfError(
            f"{out}: is no format for {name}. End the name in "
            f"{' or '.join(PURPOSES[name].suffixes)}."
        )
    return PURPOSES[name]


def _require_free(out: Path, run_path: Path, has_texture: bool, overwrite: bool) -> None:
    require_mesh_suffix(out)
    companions = companions_of(out).values() if has_texture else ()
    if not overwrite and RunFolder(out.resolve().parent).holds(out):
        raise BetasurfError(f"{out}: is part of a run. Choose another --out, or add --overwrite.")
    is_ours = partial(is_unmarked_mesh, fitted=RunFolder(run_path).mesh)
    require_replaceable([out], overwrite, is_ours)
    require_replaceable(companions, overwrite)
