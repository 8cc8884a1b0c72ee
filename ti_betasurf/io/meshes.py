"""Mesh files: anything trimesh reads comes in; PLY, OBJ, GLB, STL and 3MF go out."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import trimesh
from trimesh import Trimesh
from trimesh.exchange.gltf import export_glb
from trimesh.visual import TextureVisuals
from trimesh.visual.material import PBRMaterial

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.files import replacing
from ti_betasurf.io.mesh_files import gltf
from ti_betasurf.io.mesh_files.reading import read_geometry
from ti_betasurf.io.ownership import MARK, marked_zip
from ti_betasurf.io.ply import COLOUR, encode_ply
from ti_betasurf.limits import LARGEST_NUMBER
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.scene.poses import MIRROR_X
from ti_betasurf.scene.srgb import from_srgb8
from ti_betasurf.scene.units import METRES
from ti_betasurf.scene.views import Scene

SUFFIXES = (".ply", ".obj", ".glb", ".stl", ".3mf", ".usdz")  # the last always has textures
TOLERANCE = 1e-6  # the rounding of a coordinate that goes unnoticed, as a share of the mesh's size

log = logging.getLogger(__name__)


def read_mesh(path: Path) -> Trimesh:
    """All the triangles in a file, as one mesh in the file's own frame."""
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise BetasurfError(f"{path}: {cause}. Give the path of a PLY, OBJ, GLB or STL mesh.")
    mesh = read_geometry(path).to_mesh()
    if not len(mesh.faces):
        raise BetasurfError(f"{path}: has no faces. Give a triangle mesh, not a point cloud.")
    if not np.abs(mesh.vertices).max() <= LARGEST_NUMBER:
        raise BetasurfError(f"{path}: has NaN or infinite vertices. Remove them and export again.")
    if mesh.faces.ndim != 2 or mesh.vertices.shape[1:] != (3,):
        raise BetasurfError(f"{path}: its faces or vertices are misshapen. Export it again.")
    if mesh.faces.min() < 0 or mesh.faces.max() >= len(mesh.vertices):
        raise BetasurfError(f"{path}: has faces whose vertices are missing. Export it again.")
    if mesh.area == 0:
        raise BetasurfError(
            f"{path}: its faces have no area. Export it again, uncompressed or larger."
        )
    return mesh


def read_reference(path: Path, scene: Scene) -> Trimesh:
    """A scene's true surface, which is in the frame of its files, in the frame of its views."""
    mesh = read_mesh(path)
    return mesh.apply_transform(MIRROR_X) if scene.is_mirrored else mesh


def read_in_one_frame(*paths: Path) -> list[Trimesh]:
    """A GLB of ours goes back to its scene's frame, unless the other is a glTF."""
    meshes = [read_mesh(path) for path in paths]
    turns = {path: gltf.to_scene(path) for path in paths if path.suffix.lower() in gltf.SUFFIXES}
    ours = {path: turn for path, turn in turns.items() if turn is not None}
    foreign = [path for path in turns if path not in ours]
    if foreign and len(turns) < len(set(paths)):
        log.warning(
            f"{foreign[0]}: glTF has y up, so its exporter may have turned it, as `mesh` does. It "
            "is compared as it stands; use a PLY to keep the scene's frame."
        )
    for path, mesh in zip(paths, meshes, strict=True):
        if not foreign and path in ours:
            mesh.vertices = mesh.vertices @ ours[path].T
    return meshes


def require_mesh_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise BetasurfError(
            f"{path}: the suffix names no mesh format that can be written. End the name in one of "
            f"{', '.join(SUFFIXES)}."
        )


def write_mesh(mesh: Trimesh, path: Path, up: np.ndarray, unit: str | None = None) -> None:
    """Write by suffix, in the mesh's own frame. GLB alone is turned and scaled, as glTF asks."""
    require_mesh_suffix(path)
    encoders: dict[str, Callable[[Trimesh], bytes]] = {
        ".ply": _ply,
        ".obj": _obj,
        ".stl": _stl,
        ".glb": lambda x: _glb(x, up, unit),
        ".3mf": lambda x: _3mf(x, path.stem),
    }
    content = encoders[path.suffix.lower()](mesh)
    with replacing(path) as partial:
        partial.write_bytes(content)


def needs_doubles(mesh: Trimesh) -> bool:
    rounding = np.abs(mesh.vertices).max() * np.finfo(np.float32).eps / 2
    return bool(rounding > TOLERANCE * mesh.extents.max())


def text_rows(template: str, table: np.ndarray) -> str:
    return template * len(table) % tuple(table.ravel().tolist())


def _ply(mesh: Trimesh) -> bytes:
    position = [(axis, "<f8" if needs_doubles(mesh) else "<f4") for axis in "xyz"]
    table = np.hstack([mesh.vertices, vertex_colours(mesh)])
    return encode_ply([*position, *COLOUR], table, mesh.faces, MARK)


def _obj(mesh: Trimesh) -> bytes:
    """Written here because trimesh keeps a fixed count of decimals, whatever the units."""
    position = " %.17g" if needs_doubles(mesh) else " %.9g"
    table = np.hstack([mesh.vertices, vertex_colours(mesh) / 255])
    vertices = text_rows(f"v{position * 3} %.4f %.4f %.4f\n", table)
    return (f"# {MARK}\n" + vertices + text_rows("f %d %d %d\n", mesh.faces + 1)).encode()


def _stl(mesh: Trimesh) -> bytes:
    """Binary STL holds single precision only, so a mesh far from the origin is written as text."""
    if not needs_doubles(mesh):
        return MARK.encode().ljust(80) + trimesh.exchange.stl.export_stl(mesh)[80:]
    corners = "vertex %.17g %.17g %.17g\n" * 3
    facet = f"facet normal %.6f %.6f %.6f\nouter loop\n{corners}endloop\nendfacet\n"
    table = np.hstack([mesh.face_normals, mesh.triangles.reshape(-1, 9)])
    return f"solid {MARK}\n{text_rows(facet, table)}endsolid\n".encode()


def _3mf(mesh: Trimesh, name: str) -> bytes:
    from ti_betasurf.io.mesh_files.three_mf import encode_3mf  # slow to import

    return marked_zip(encode_3mf(mesh, name))


def _glb(mesh: Trimesh, up: np.ndarray, unit: str | None) -> bytes:
    plain = Trimesh(mesh.vertices, mesh.faces, process=False)
    plain.visual = TextureVisuals(material=PBRMaterial(metallicFactor=0.0, roughnessFactor=1.0))
    # Eight bits are too few for dark linear colours.
    return encode_glb(plain, {"COLOR_0": from_srgb8(vertex_colours(mesh))}, up, unit)


def encode_glb(
    mesh: Trimesh,
    attributes: Mapping[str, np.ndarray],
    up: np.ndarray,
    unit: str | None,
    amend: Callable[[dict[str, Any]], None] = lambda tree: None,
) -> bytes:
    """With `up` along +Y, and in metres if the unit is known. `attributes` are turned already."""
    to_gltf = turn_to_y(up) * METRES[unit or "m"]
    vertices = mesh.vertices @ to_gltf.T
    # Vertices are single precision, so a distant mesh is centred and its node holds the offset.
    offset = vertices.mean(axis=0) if needs_doubles(mesh) else np.zeros(3)
    upright = Trimesh(vertices - offset, mesh.faces, visual=mesh.visual, process=False)
    upright.vertex_attributes |= {f"_{name}": x.astype("f4") for name, x in attributes.items()}

    def finish(tree: dict[str, Any]) -> None:
        own = tree["meshes"][0]["primitives"][0]["attributes"]
        own |= {name: own.pop(f"_{name}") for name in attributes}
        amend(tree)
        sign_gltf(tree, np.linalg.inv(to_gltf))

    scene = trimesh.Scene()
    scene.add_geometry(upright, transform=trimesh.transformations.translation_matrix(offset))
    return export_glb(scene, include_normals="NORMAL" not in attributes, tree_postprocessor=finish)


def sign_gltf(tree: dict[str, Any], to_scene: np.ndarray) -> None:
    """Mark a glTF as ours. The 3×3 `to_scene` undoes its turn and any change of unit."""
    tree["asset"] |= {"generator": MARK, "extras": {"to_scene": to_scene.tolist()}}


def turn_to_y(up: np.ndarray) -> np.ndarray:
    """The rotation that takes `up` to +Y and moves the x axis least."""
    y = up / np.linalg.norm(up)
    z = np.cross([1.0, 0.0, 0.0], y) if abs(y[0]) < 0.9 else np.array([0, 0, 1.0]) - y[2] * y
    z /= np.linalg.norm(z)
    return np.stack([np.cross(y, z), y, z])
