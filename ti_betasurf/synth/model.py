"""The object to render: triangles with a Lambertian albedo, read from any mesh file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import trimesh
from PIL import Image
from trimesh.visual import ColorVisuals, TextureVisuals
from trimesh.visual.material import PBRMaterial, SimpleMaterial

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.mesh_files.reading import read_geometry
from ti_betasurf.scene.srgb import from_srgb8

PLAIN_ALBEDO = (0.7, 0.7, 0.7)
USUAL_UP_AXIS = {".ply": "z", ".stl": "z", ".obj": "y", ".glb": "y", ".gltf": "y"}
# Rotations, never reflections, that take the named axis to z.
TO_Z_UP = {
    "x": np.array([[0, 0, -1], [0, 1, 0], [1, 0, 0]]),
    "y": np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]]),
    "z": np.eye(3),
}


@dataclass(frozen=True, eq=False)
class Part:
    """Flat, two-sided triangles. Their albedo is `colours` times the texture, if there is one.

    `corners` and `colours` are (faces, 3, 3), `uv` is (faces, 3, 2), and `texture` is
    (height, width, 3) with row 0 at v = 0. Colours are linear. With a `roughness` they
    are glossy, like plastic, and otherwise Lambertian.
    """

    corners: np.ndarray
    colours: np.ndarray
    uv: np.ndarray | None = None
    texture: np.ndarray | None = None
    roughness: float | None = None


def painted(corners: np.ndarray, colours: np.ndarray | Sequence[float]) -> Part:
    """An untextured part; `colours` is anything that broadcasts over its corners."""
    return Part(corners, np.broadcast_to(colours, corners.shape))


def load_model(
    path: Path, up: str | None = None, albedo: Sequence[float] = PLAIN_ALBEDO
) -> list[Part]:
    """The file's triangles, turned so that z is up. Those with no colour get `albedo`."""
    suffix = path.suffix.lower()
    if not path.is_file():
        raise BetasurfError(f"{path}: there is no such file. Give the path of a mesh.")
    if suffix not in USUAL_UP_AXIS:
        raise BetasurfError(f"{path}: not a known mesh format. Export it as PLY, OBJ, GLB or STL.")
    scene = read_geometry(path, with_textures=True)
    try:
        parts = []
        for node in scene.graph.nodes_geometry:
            placement, name = scene.graph[node]
            mesh = scene.geometry[name]
            if isinstance(mesh, trimesh.Trimesh) and len(mesh.faces):
                vertices = trimesh.transform_points(mesh.vertices, placement)
                corners = (vertices @ TO_Z_UP[up or USUAL_UP_AXIS[suffix]].T)[mesh.faces]
                parts.append(_coloured(corners, mesh, suffix in (".glb", ".gltf"), albedo))
    except Exception as error:  # Indices and textures that lead nowhere show only now.
        raise BetasurfError(
            f"{path}: cannot be read as a mesh ({' '.join(str(error).split())}). Check that the "
            "file is complete, or export it again."
        ) from error
    if not all(np.isfinite(part.corners).all() for part in parts):
        raise BetasurfError(f"{path}: some vertices are NaN or infinite. Remove them.")
    if not any(trimesh.triangles.area(part.corners).any() for part in parts):
        raise BetasurfError(
            f"{path}: holds no triangles with any area. If it is a point cloud, mesh it first."
        )
    return parts


def normalised(parts: Sequence[Part]) -> list[Part]:
    """The same object, with its bounding box centred on the origin and its longest side 1."""
    points = all_corners(parts).reshape(-1, 3)
    low, high = points.min(axis=0), points.max(axis=0)
    centre, size = (low + high) / 2, (high - low).max()
    return [replace(part, corners=(part.corners - centre) / size) for part in parts]


def all_corners(parts: Sequence[Part]) -> np.ndarray:
    return np.concatenate([part.corners for part in parts])


def _coloured(
    corners: np.ndarray, mesh: trimesh.Trimesh, is_gltf: bool, albedo: Sequence[float]
) -> Part:
    def linear(colours: np.ndarray) -> np.ndarray:
        # glTF stores linear vertex colours; other formats hold what the screen shows.
        unit = trimesh.visual.color.to_float(colours)[..., :3]
        return unit if is_gltf else from_srgb8(255 * unit)

    visual = mesh.visual
    if isinstance(visual, ColorVisuals) and visual.kind == "vertex":
        return painted(corners, linear(visual.vertex_colors)[mesh.faces])
    if isinstance(visual, ColorVisuals) and visual.kind == "face":
        return painted(corners, linear(visual.face_colors)[:, None])
    if not isinstance(visual, TextureVisuals):
        return painted(corners, albedo)

    tint, image = _material_colour(visual.material)
    if "color" in visual.vertex_attributes:
        vertex_colours = linear(visual.vertex_attributes["color"])[mesh.faces]
        tint = vertex_colours if tint is None else tint * vertex_colours
    if image is None or visual.uv is None:
        return painted(corners, albedo if tint is None else tint)
    texels = np.asarray(image.convert("RGB"))[::-1]
    decoded = from_srgb8(np.arange(256)).astype(np.float32)
    part = painted(corners, np.ones(3) if tint is None else tint)
    return replace(part, uv=visual.uv[mesh.faces], texture=decoded[texels])


def _material_colour(material: object) -> tuple[np.ndarray | None, Image.Image | None]:
    """The linear colour and the texture that the file gives a material, where it gives them."""
    if isinstance(material, PBRMaterial):
        factor = material.baseColorFactor
        return None if factor is None else factor[:3] / 255, material.baseColorTexture
    if isinstance(material, SimpleMaterial):
        # trimesh invents a grey image for a mesh that has UVs only; a real one has a format.
        if material.image is not None and material.image.format:
            return None, material.image
        if "kd" in material.kwargs:
            return material.diffuse[:3] / 255, None
    return None, None
