"""Weighing the lights that a fit has against those that a search finds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ti_betasurf.calibration.light_hypothesis import LightHypothesis
from ti_betasurf.calibration.light_search import search_lights
from ti_betasurf.calibration.pixel_samples import PixelSamples
from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting.loop import Fitting
from ti_betasurf.fitting.targets import Target
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.lights import moved, scaled

CLEARLY_BETTER = 1.25  # times as much of the photographs explained


class Relit(NamedTuple):
    calibration: Calibration
    advantage: float  # how many times as much it explains as the targets' own lights


def lights_look_wrong(targets: Sequence[Target]) -> bool:
    """Whether even light explains the photographs clearly better than the targets' own."""
    samples = PixelSamples(targets)
    if not samples.grey.any():
        return False
    flat = _explained(samples, np.ones(len(samples.view)))
    return flat > CLEARLY_BETTER * _explained(samples, samples.own_shading())


def improve_lights(fitting: Fitting) -> None:
    """Search again, and go on with what is found if that explains more."""
    calibration, advantage = relight(fitting)
    if advantage > 1:
        fitting.recalibrate(calibration)


def relight(fitting: Fitting, polish: bool = True) -> Relit:
    """Lights for the surfels as they are now, as bright as the old ones if there were any."""
    targets, calibration = fitting.targets, fitting.normalised_calibration()
    samples = PixelSamples(targets)
    if not samples.grey.any():
        raise BetasurfError(
            "No part of the object shows any shading, so its lights cannot be estimated. Run "
            "`betasurf check` on the scene, lower the exposure, or give the lights."
        )
    hypothesis = search_lights(samples, fitting.scene.lights_fixed_to)
    hypothesis = hypothesis.polished() if polish else hypothesis
    own = samples.own_shading()
    factor = (own.mean() / (hypothesis.shaded.mean() + 1e-30) or 1.0) / targets[0].exposure
    lights = list(calibration.lights)
    for index, found in zip(np.flatnonzero(calibration.used), hypothesis.lights(), strict=True):
        lights[index] = tuple(scaled(light, factor) for light in found)
    relit = replace(calibration, lights=tuple(lights), lights_fixed_to=hypothesis.fixed_to)
    if hypothesis.fixed_to == "nothing":  # each view's lights hold its exposure
        relit = replace(relit, exposures=np.ones_like(relit.exposures))
    relit = _lent_to_unused_views(relit).brightened(1 / fitting.gain)
    advantage = _explained(samples, hypothesis.shaded) / _explained(samples, own)
    return Relit(relit.in_frame(fitting.frame.inverse()), advantage)


def _lent_to_unused_views(calibration: Calibration) -> Calibration:
    """A view that was left out may be registered again, so it gets the lights of the nearest."""
    lights, used = list(calibration.lights), np.flatnonzero(calibration.used)
    headings = np.array([camera.forward for camera in calibration.cameras])
    for index in np.flatnonzero(~calibration.used):
        nearest = used[(headings[used] @ headings[index]).argmax()]
        lights[index] = lights[nearest]
        if calibration.lights_fixed_to == "camera":
            own, other = (calibration.cameras[k].to_world for k in (index, nearest))
            lights[index] = tuple(moved(one, own @ np.linalg.inv(other)) for one in lights[index])
    return replace(calibration, lights=tuple(lights))


def _explained(samples: PixelSamples, shaded: np.ndarray) -> float:
    """About the share of the samples that this shading and a few albedos account for."""
    hypothesis = LightHypothesis.without_lamps(samples, "object")
    shaded = shaded * samples.grey.mean() / (shaded.mean() + 1e-30)
    for _ in range(3):
        hypothesis = hypothesis.explaining(shaded)
    return float(hypothesis.weight.mean())
