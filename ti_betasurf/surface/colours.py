"""Meshes carry 8-bit sRGB vertex colours; albedo and glTF are linear."""

import numpy as np
from trimesh import Trimesh
from trimesh.visual import ColorVisuals


def vertex_colours(mesh: Trimesh) -> np.ndarray:
    """RGB bytes; grey for a mesh that has none."""
    visual = mesh.visual if isinstance(mesh.visual, ColorVisuals) else ColorVisuals(mesh)
    return np.asarray(visual.vertex_colors)[:, :3]


def srgb_bytes(linear: np.ndarray) -> np.ndarray:
    linear = np.clip(linear, 0, 1)
    encoded = np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    return np.rint(255 * encoded).astype(np.uint8)


def linear_colours(srgb: np.ndarray) -> np.ndarray:
    encoded = srgb / 255
    return np.where(encoded <= 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)
