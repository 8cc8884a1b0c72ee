"""Writing binary PLY. trimesh would round the positions to single precision."""

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured

TYPES = {"<f8": "double", "<f4": "float", "u1": "uchar"}
COLOUR = [(name, "u1") for name in ("red", "green", "blue")]


def encode_ply(
    layout: list[tuple[str, str]],
    vertices: np.ndarray,
    faces: np.ndarray | None = None,
    comment: str = "",
) -> bytes:
    """`layout` gives the name and NumPy type code of each column of `vertices`."""
    header = [
        "ply",
        "format binary_little_endian 1.0",
        *([f"comment {comment}"] if comment else []),
        f"element vertex {len(vertices)}",
        *(f"property {TYPES[code]} {name}" for name, code in layout),
    ]
    body = unstructured_to_structured(vertices, np.dtype(layout)).tobytes()
    if faces is not None:
        header += [f"element face {len(faces)}", "property list uchar int vertex_indices"]
        records = np.empty(len(faces), [("count", "u1"), ("corners", "<i4", 3)])
        records["count"], records["corners"] = 3, faces
        body += records.tobytes()
    return "\n".join([*header, "end_header\n"]).encode() + body
