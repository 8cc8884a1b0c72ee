"""Meshes carry 8-bit sRGB vertex colours."""

import numpy as np
from trimesh import Trimesh
from trimesh.visual import ColorVisuals


def vertex_colours(mesh: Trimesh) -> np.ndarray:
    """RGB bytes; grey for a mesh that has none."""
    visual = mesh.visual if isinstance(mesh.visual, ColorVisuals) else ColorVisuals(mesh)
    return np.asarray(visual.vertex_colors)[:, :3]
