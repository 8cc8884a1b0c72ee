"""What the surface does where the photographs ask for nothing."""

import numpy as np

from ti_betasurf.mesh.vectors import dot, unit
from ti_betasurf.refinement.step import Step

PASSES = 3
CREASE = 0.5  # radians between two faces, beyond which they barely smooth each other
LEAST_SHARE = 0.02  # so that a lone folded face still rejoins its neighbours
OWN_SHARE = 0.5  # with less, neighbours would swap their normals at each pass
HOLD = 0.002  # a move fades over about 1 / √HOLD
TETHER = 0.1  # relief that is broader than about 1 / √TETHER is held back
UNSEEN_HOLD, UNSEEN_TRUST = 0.1, 0.05  # an underside would swell as its rim was drawn outward


def ask_for_smoothness(step: Step, stiffness: float) -> None:
    """Tilt each face toward its bilaterally filtered normal: flat stays flat, and creases sharp."""
    skin = step.skin
    normals, neighbours = skin.normals, skin.topology.neighbours
    areas = skin.areas.take(neighbours)
    for _ in range(PASSES):
        around = normals.take(neighbours, axis=1)
        likeness = np.exp((dot(around, normals[:, None]) - 1) / CREASE**2) + LEAST_SHARE
        total = np.einsum("ikn,kn->in", around, likeness * areas)
        normals = unit(total + OWN_SHARE * skin.areas * normals)
    tilt = dot(normals[:, None], skin.tangents)
    step.tilt_faces(stiffness * np.eye(2, dtype=np.float32)[..., None], stiffness * tilt)


def ask_to_return(step: Step, drift: np.ndarray) -> None:
    """Fine relief may form, but the broad shape stays what it was before the vertices' `drift`."""
    hold = TETHER * step.skin.vertex_areas
    step.move_vertices(hold, -hold * drift)


def ask_to_stay(step: Step, trust: np.ndarray) -> None:
    hold = np.where(trust < UNSEEN_TRUST, UNSEEN_HOLD, HOLD) * step.skin.vertex_areas
    step.move_vertices(hold, np.zeros_like(hold))
