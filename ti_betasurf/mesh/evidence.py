"""How well the photographs vouch for each vertex of a refined mesh, as its vertex attributes."""

import numpy as np
from trimesh import Trimesh

KINDS = ("seen", "lit", "agreed")  # each from 0 to 1. What is not seen counts as lit and agreed on


def evidence_in(mesh: Trimesh) -> dict[str, np.ndarray]:
    """Empty, unless the mesh was refined."""
    attributes = mesh.vertex_attributes
    return {name: np.asarray(attributes[name]) for name in KINDS if name in attributes}


def confidence_of(mesh: Trimesh) -> np.ndarray | None:
    evidence = evidence_in(mesh)
    return np.prod([*evidence.values()], axis=0, dtype=np.float32) if evidence else None
