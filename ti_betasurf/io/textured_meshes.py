"""Writing a mesh with its maps: as one GLB or USDZ, or as an OBJ with an MTL and PNGs beside it."""

import functools
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from trimesh import Trimesh
from trimesh.visual import TextureVisuals
from trimesh.visual.material import PBRMaterial

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.files import replacing, writing_together
from ti_betasurf.io.meshes import encode_glb, needs_doubles, text_rows, turn_to_y
from ti_betasurf.io.ownership import MARK, marked_zip
from ti_betasurf.mesh.textured import Textured
from ti_betasurf.scene.units import METRES

SPECULAR = "KHR_materials_specular"
# The statements that name each map in an MTL. Programs differ on that of a normal map.
_MAPS = {
    "albedo": ("map_Kd",),
    "roughness": ("map_Pr",),
    "specular": ("map_Ks",),
    "normal": ("norm", "map_Bump"),
}


def companions_of(path: Path) -> dict[str, Path]:
    """The other files that a textured mesh may be written to."""
    if path.suffix.lower() in (".glb", ".usdz"):
        return {}
    if path.suffix.lower() != ".obj":
        raise BetasurfError(
            f"{path}: this format holds no textures. Give --out a name that ends in .glb, .obj or "
            ".usdz, or leave out --texture."
        )
    stem = re.sub(r"^-|[\s#\\\ud800-\udfff]", "_", path.stem)  # which an OBJ cannot name
    if stem != path.stem:  # "my pot" must not take the files of "my_pot"
        stem += f"-{zlib.crc32(os.fsencode(path.stem)):08x}"
    maps = {name: path.with_name(f"{stem}_{name}.png") for name in _MAPS}
    return {"material": path.with_name(f"{stem}.mtl"), **maps}


@writing_together()
def write_textured(
    model: Textured,
    path: Path,
    up: np.ndarray,
    unit: str | None = None,
    most_bytes: int | None = None,
) -> None:
    """In the frame that `write_mesh` gives each format. A GLB is compressed to `most_bytes`."""
    if files := companions_of(path):
        _write_material(model, files)
        content = _obj(model, files["material"].name)
    elif path.suffix.lower() == ".usdz":
        from ti_betasurf.io.mesh_files.usdz import encode_usdz  # slow to import

        content = marked_zip(encode_usdz(model, turn_to_y(up), METRES[unit or "m"]))
    elif most_bytes:
        content = _small_glb(model, up, unit, most_bytes, path)
    else:
        content = _glb(model, up, unit, Image.fromarray)
    with replacing(path) as partial:
        partial.write_bytes(content)


def _small_glb(model: Textured, up: np.ndarray, unit: str | None, most: int, path: Path) -> bytes:
    for shrink in (1, 2, 4, 8):
        if (
            len(content := _glb(model, up, unit, functools.partial(_compressed, shrink=shrink)))
            < most
        ):
            return content
    raise BetasurfError(
        f"{path}: {len(model.mesh.faces):,} faces do not fit in {most / 1e6:g} MB. Ask for fewer, "
        "or leave out --for."
    )


def _compressed(pixels: np.ndarray, shrink: int) -> Image.Image:
    image = Image.fromarray(pixels).reduce(shrink)
    if image.mode == "RGBA":  # JPEG has no alpha
        return image.reduce(4)
    image.format = "JPEG"  # which trimesh then writes
    return image


def _glb(
    model: Textured, up: np.ndarray, unit: str | None, image: Callable[[np.ndarray], Image.Image]
) -> bytes:
    atlas, turn, roughness = model.atlas, turn_to_y(up), model.roughness
    is_even = model.specular.min() == model.specular.max()
    material = PBRMaterial(
        baseColorTexture=image(model.albedo),
        metallicFactor=0.0,
        roughnessFactor=1.0,
        metallicRoughnessTexture=image(roughness[..., None] * np.array([0, 1, 0], "u1")),
        normalTexture=None if model.normal_map is None else image(model.normal_map),
        # trimesh knows no specular map, so this one travels under another name.
        occlusionTexture=None if is_even else image(model.specular[..., None].repeat(4, 2)),
    )
    mesh = Trimesh(model.mesh.vertices[atlas.vertex], atlas.faces, process=False)
    mesh.visual = TextureVisuals(atlas.uv, material)
    attributes = {"NORMAL": model.normals @ turn.T}
    if model.normal_map is not None:
        attributes["TANGENT"] = np.hstack([model.tangents[:, :3] @ turn.T, model.tangents[:, 3:]])

    def add_gloss(tree: dict[str, Any]) -> None:
        own = tree["materials"][0]
        gloss: dict[str, Any] = {"specularFactor": min(model.strongest, 1.0)}
        if model.strongest > 1:
            gloss["specularColorFactor"] = [model.strongest] * 3
        if not is_even:
            gloss["specularTexture"] = own.pop("occlusionTexture")
        own["extensions"], tree["extensionsUsed"] = {SPECULAR: gloss}, [SPECULAR]

    return encode_glb(mesh, attributes, up, unit, add_gloss)


def _obj(model: Textured, material: str) -> bytes:
    """Its faces share their vertices across the seams, so a closed mesh stays closed."""
    mesh, atlas = model.mesh, model.atlas
    position = " %.17g" if needs_doubles(mesh) else " %.9g"
    corners = np.dstack([mesh.faces, atlas.faces, atlas.faces]).reshape(-1, 9) + 1
    parts = (
        f"# {MARK}\nmtllib {material}\nusemtl surface\n",
        text_rows(f"v{position * 3}\n", mesh.vertices),
        text_rows("vt %.7f %.7f\n", atlas.uv),
        text_rows("vn %.5f %.5f %.5f\n", model.normals),
        text_rows(f"f{' %d/%d/%d' * 3}\n", corners),
    )
    return "".join(parts).encode()


def _write_material(model: Textured, files: dict[str, Path]) -> None:
    level = min(model.strongest / 2, 1)  # as Blender reads Ks: a half is plastic
    maps = {
        "albedo": model.albedo,
        "roughness": model.roughness,
        "specular": np.rint(level * model.specular).astype(np.uint8) if level else None,
        "normal": model.normal_map,
    }
    roughness = float(np.median(model.roughness)) / 255
    # Some readers multiply a map by its factor, and some drop the factor. So each factor is 1.
    lines = [f"# {MARK}", "newmtl surface", "illum 2", "Kd 1 1 1", "Ks" + f" {level > 0:d}" * 3]
    lines += [f"Ns {1000 * (1 - roughness) ** 2:.1f}", "Pr 1", "Pm 0"]
    for name, image in maps.items():
        if image is not None:
            with replacing(files[name]) as partial:
                Image.fromarray(image).save(partial)
            lines += [f"{statement} {files[name].name}" for statement in _MAPS[name]]
    with replacing(files["material"]) as partial:
        partial.write_text("\n".join([*lines, ""]), encoding="utf-8")
