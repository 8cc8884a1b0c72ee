"""What the surface does where the photographs say nothing."""

import numpy as np

from ti_betasurf.mesh.vectors import dot, unit
from ti_betasurf.refinement.step import Step

PASSES = 3
CREASE = 0.5  # radians between two faces, beyond which they barely smooth each other
LEAST_SHARE = 0.08  # times that squared, so that a lone folded face still rejoins its neighbours
OWN_SHARE = 0.5  # with less, neighbours would swap their normals at each pass
HOLD = 0.002  # a move fades over about 1 / √HOLD
UNSEEN_HOLD, UNSEEN_CONFIDENCE = 0.1, 0.05  # an underside would swell as its rim was drawn outward


def add_smoothness_term(step: Step, stiffness: float, crease: float) -> None:
    """Tilt each face toward its bilaterally filtered normal: flat stays flat, and creases sharp."""
    mesh = step.mesh
    normals, neighbours = mesh.normals, mesh.topology.neighbours
    areas = mesh.areas.take(neighbours)
    for _ in range(PASSES):
        around = normals.take(neighbours, axis=1)
        likeness = np.exp((dot(around, normals[:, None]) - 1) / crease**2) + LEAST_SHARE * crease**2
        total = np.einsum("ikn,kn->in", around, likeness * areas)
        normals = unit(total + OWN_SHARE * mesh.areas * normals)
    tilt = dot(normals[:, None], mesh.tangents)
    step.tilt_faces(stiffness * np.eye(2, dtype=np.float32)[..., None], stiffness * tilt)


def add_damping(step: Step, confidence: np.ndarray) -> None:
    hold = np.where(confidence < UNSEEN_CONFIDENCE, UNSEEN_HOLD, HOLD) * step.mesh.vertex_areas
    step.move_vertices(hold, np.zeros_like(hold))
