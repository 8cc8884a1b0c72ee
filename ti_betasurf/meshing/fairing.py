"""Smoothing a closed mesh: lightly where it was seen, and as a thin plate where it was not."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ti_betasurf.meshing.envelope import Envelope

TAUBIN_STEPS = (0.5, -0.53) * 2
UNCERTAIN_RINGS = 3  # around an unseen part: the seen surface ends raggedly, at a glancing view
HOLD = 1e-7  # how firmly a vertex keeps its place, against a weight of 1 on bending
FIRM_HOLD = 3e-5


def smooth(vertices: np.ndarray, edges: csr_array) -> np.ndarray:
    """Taubin's filter, which takes out the grid's steps without shrinking the shape."""
    neighbours = edges.sum(axis=1)[:, None]
    for step in TAUBIN_STEPS:
        vertices = vertices + step * (edges @ vertices / neighbours - vertices)
    return vertices


def fair_unseen(
    vertices: np.ndarray,
    edges: csr_array,
    seen: np.ndarray,
    envelope: Envelope,
    held: np.ndarray | None = None,
    firm: np.ndarray | bool = False,
) -> np.ndarray:
    """Move the vertices that are not `seen` to where they bend least, within the envelope.

    The unseen part then carries on the slope of the seen one: a belly comes out round. Vertices
    that are `held` stay, and their slope is not carried on. `firm` ones keep their broad shape.
    """
    free = ~seen
    for _ in range(UNCERTAIN_RINGS):
        free = free | (edges @ free > 0)
    if held is not None:
        free &= ~held
    part = connected_components(edges, directed=False)[1]
    free &= np.isin(part, part[~free])  # a part with nothing to hang from would shrink to a point
    if not free.any():
        return vertices

    laplacian = (diags_array(edges.sum(axis=1)) - edges) / 6
    counted = diags_array(np.ones(len(free)) if held is None else 1.0 - held)
    bending = laplacian[free] @ counted @ laplacian
    system = bending[:, free] + diags_array(np.where(free & firm, FIRM_HOLD, HOLD)[free])
    # The system is positive definite. Without pivoting, its factors stay sparse.
    factors = splu(system.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    start, faired = vertices[free], vertices.copy()
    faired[free] = envelope.stop_short(start, start - factors.solve(bending @ vertices))
    return faired
