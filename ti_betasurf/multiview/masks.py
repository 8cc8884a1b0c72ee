"""How much a black pixel says: without a mask it is either background or unlit object."""

import numpy as np

from ti_betasurf.rendering.ray_grid import pack_lights
from ti_betasurf.scene.lights import lamps_among
from ti_betasurf.scene.views import LEAST_UNCERTAINTY, View

CHANCE_OF_SHADOW = 0.15  # that something blocks a light which a point faces
UNKNOWN_LAMPS = 0.15  # so that two views must agree before they carve


def chance_of_black(view: View) -> float:
    """How likely a point of the object, taken for a ball at the origin, looks like background."""
    if not view.lights:
        return UNKNOWN_LAMPS
    if not lamps_among(view.lights):
        return LEAST_UNCERTAINTY
    x, y = np.mgrid[-1:1:24j, -1:1:24j].reshape(2, -1)
    x, y = x[x**2 + y**2 < 1], y[x**2 + y**2 < 1]
    normals = np.stack([x, y, np.sqrt(1 - x**2 - y**2)], axis=1) @ view.camera.to_world[:3, :3].T
    lights_faced = (normals @ pack_lights(view.lights)[1:, :3].T > 0).sum(axis=1)
    return max(float(np.mean(CHANCE_OF_SHADOW**lights_faced)), LEAST_UNCERTAINTY)
