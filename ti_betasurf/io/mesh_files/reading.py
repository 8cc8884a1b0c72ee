"""Any mesh file, as trimesh's scene of triangles."""

from io import BytesIO
from pathlib import Path

import trimesh
from trimesh.resolvers import FilePathResolver

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.mesh_files import gltf
from ti_betasurf.io.mesh_files.obj import plain_obj
from ti_betasurf.io.mesh_files.ply import read_ply
from ti_betasurf.threads import ignoring_warnings

_EXPORT = "Export it again as PLY, OBJ, GLB or STL."


def read_geometry(path: Path, with_textures: bool = False) -> trimesh.Scene:
    suffix = path.suffix.lower()
    if suffix[1:] not in trimesh.available_formats():
        raise BetasurfError(
            f"{path}: cannot be read, as {suffix or 'its name'} is no supported mesh format. "
            + _EXPORT
        )
    try:
        with ignoring_warnings:  # NumPy's, on damaged numbers
            return _load(path, suffix, with_textures)
    except BetasurfError:
        raise
    except Exception as error:  # each parser fails in its own way
        raise BetasurfError(
            f"{path}: cannot be read as a mesh ({' '.join(str(error).split())}). Check that the "
            f"file is complete. {_EXPORT}"
        ) from error


def _load(path: Path, suffix: str, with_textures: bool) -> trimesh.Scene:
    if suffix == ".obj":
        text = BytesIO(plain_obj(path.read_bytes()))
        return trimesh.load_scene(text, "obj", FilePathResolver(str(path)), process=False)
    if suffix == ".ply":
        data = path.read_bytes()
        if not (with_textures and b"texturefile" in data[:4096].lower()):
            return trimesh.Scene(read_ply(data))
    if suffix in gltf.SUFFIXES:
        gltf.require_uncompressed(path)
    return trimesh.load_scene(path, process=False)
