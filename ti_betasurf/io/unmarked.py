"""Recognising, by their exact form, outputs of ours that were written without a mark."""

import re
import struct
from collections.abc import Collection
from pathlib import Path

import numpy as np

_MESHES = (
    rb"ply\nformat binary_little_endian 1\.0\nelement vertex \d+\n(?:property \w+ [xyz]\n){3}"
    rb"property uchar red\nproperty uchar green\nproperty uchar blue\nelement face \d+\n"
    rb"property list uchar int vertex_indices\nend_header\n",
    rb"(?:v(?: \S+){3}(?: [01]\.\d{4}){3}\n)++(?:f \d+ \d+ \d+\n)++\Z",
    rb"solid mesh\nfacet normal(?: -?[01]\.\d{6}){3}\nouter loop\nvertex ",
)
_GLB_TRAITS = (b"mikedh/trimesh", b'"COLOR_0"', b'{"roughnessFactor":1.0,"metallicFactor":0.0}')
_EXR_CHANNELS = (
    rb"v/1\x01.{4}channels\0chlist\0.{4}B\0.{16}G\0.{16}R\0.{16}\0compression\0.{16}\x03"
)
_DRAWING_WIDTH = 1300


def is_unmarked_mesh(path: Path, fitted: Path) -> bool:
    """A binary STL has no form of its own, so it must resemble the mesh that was `fitted`."""
    content = path.read_bytes()
    if content.startswith(b"glTF"):
        return all(trait in content[:4096] for trait in _GLB_TRAITS)
    if content.startswith(bytes(80)):
        from ti_betasurf.io.meshes import read_mesh  # slow to import

        mesh, model = read_mesh(path), read_mesh(fitted)
        is_in_place = np.abs(mesh.bounds - model.bounds).max() < 0.1 * model.extents.max()
        return bool(is_in_place and 0.5 < mesh.area / model.area < 1.25)
    return any(re.match(form, content) for form in _MESHES)


def is_unmarked_drawing(path: Path) -> bool:
    head = _head(path)
    return b"Software\0Matplotlib" in head and head[16:20] == _DRAWING_WIDTH.to_bytes(4)


def is_unmarked_picture(path: Path, sizes: Collection[tuple[int, int]] | None = None) -> bool:
    """A PNG, EXR or GIF with no metadata, and of one of the `sizes` if they are known."""
    head = _head(path)
    if head[24:26] == b"\x08\x02" and head[37:41] == b"IDAT":
        size = struct.unpack_from(">2I", head, 16)
    elif head.startswith(b"GIF89a"):
        size = struct.unpack_from("<2H", head, 6)
    elif re.match(_EXR_CHANNELS, head, re.DOTALL):
        corner = struct.unpack_from("<2i", head, head.find(b"dataWindow\0box2i\0") + 29)
        size = corner[0] + 1, corner[1] + 1
    else:
        return False
    return b"written by" not in head and (sizes is None or size in sizes)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(2048).ljust(2048)
