"""Finding lights that nobody measured, from a rough shape.

An image is linear in its lights. So the shape is shaded from many directions, and the photographs
are explained as a sum of a few of those shadings. That is tried with directions that hold in the
world, with directions that turn with the camera, and with each view's own.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from ti_betasurf.calibration.greedy_nnls import AMBIENT, DIRECTIONS, GreedyNnls
from ti_betasurf.calibration.light_hypothesis import LightHypothesis
from ti_betasurf.calibration.pixel_samples import PixelSamples
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.views import FixedTo

ROUNDS = 4  # of finding the lights for the albedo, and the albedo for the lights
MOST_LAMPS = {"object": 5, "camera": 3, "nothing": 2}  # each costs a shadow ray
# More freedom always explains a little more, so it must explain a good deal more.
HANDICAP = {"object": 1.0, "camera": 1.05, "nothing": 1.25}


def search_lights(samples: PixelSamples, fixed_to: FixedTo | None = None) -> LightHypothesis:
    """The lamps start as far from the object as the cameras are."""
    cameras = [target.camera for target in samples.targets]
    distance = float(np.median([np.linalg.norm(camera.position) for camera in cameras]))
    shading = samples.shade([distance * DIRECTIONS] * len(cameras))
    shading = np.column_stack([shading, np.ones(len(shading))])
    hypotheses = [
        _search(samples, shading.copy(), cameras, distance, kind)
        for kind in ([fixed_to] if fixed_to else get_args(FixedTo))
    ]
    return min(hypotheses, key=lambda one: HANDICAP[one.fixed_to] * samples.residual(one.shaded))


def _search(
    samples: PixelSamples,
    shading: np.ndarray,
    cameras: Sequence[Camera],
    distance: float,
    fixed_to: FixedTo,
) -> LightHypothesis:
    hypothesis = LightHypothesis.without_lamps(samples, fixed_to)
    if fixed_to == "camera":
        for index, camera in enumerate(cameras):
            own, turned = samples.view == index, DIRECTIONS @ camera.to_world[:3, :3].T
            shading[own, :AMBIENT] = shading[own, :AMBIENT] @ _blend(turned)
    for _ in range(ROUNDS):
        shaded, places = np.empty(len(shading)), []
        for own in hypothesis.members:
            scaled = hypothesis.scale[own, None] * shading[own]
            weights, toward = GreedyNnls(scaled, samples.grey[own], hypothesis.weight[own]).lamps(
                MOST_LAMPS[fixed_to]
            )
            shaded[own] = shading[own] @ weights
            places.append(distance * toward)
        hypothesis = replace(hypothesis, places=places).explaining(shaded)
    return hypothesis


def _blend(directions: np.ndarray) -> np.ndarray:
    """The matrix that gives the shading from `directions` as a mix of the nearest sampled ones."""
    weights = np.exp(60 * (DIRECTIONS @ directions.T - 1))
    return weights / weights.sum(axis=0)
