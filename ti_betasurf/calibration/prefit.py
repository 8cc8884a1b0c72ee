"""Short, coarse fits that settle the lights and poses before the real one begins.

A hull that is carved with wrong poses loses thin parts for good, and wrong lights bend the surface.
A scene whose outlines vouch for its poses, and whose lights fit, has no rehearsal.
"""

import logging
import time
from dataclasses import dataclass, replace

import numpy as np

from ti_betasurf.calibration.outlier_views import is_odd, mended
from ti_betasurf.calibration.relighting import CLEARLY_BETTER, lights_look_wrong
from ti_betasurf.fitting.loop import Fitting
from ti_betasurf.fitting.residuals import residuals_of, typical
from ti_betasurf.fitting.rig.poses import distance_moved
from ti_betasurf.multiview.plane_sweep import is_well_sounded, sounded
from ti_betasurf.multiview.pose_accuracy import judge_poses
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.lights import AmbientLight
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.views import Scene
from ti_betasurf.segmentation.backdrop.segmenter import shared_masks

LEAST_STEPS, PASSES = 400, 30  # over the views, each of which moves a pose once
PACE = 5.0  # times the real fit's rates for the poses and exposures
PAINTING_RATE = 0.05  # of the albedo, while it stands in for the shading
MOST_ROUNDS = 3
SETTLED = 0.004  # in object sizes: poses that moved less need no further round
ALIKE_COLOUR, ALIKE_OUTLINE = 1.1, 0.002  # a ratio and a difference of residuals that are chance

log = logging.getLogger(__name__)


def begin_fit(scene: Scene, settings: Settings, backend: Backend) -> Fitting:
    """A fit at its first step, from the best calibration that can be found."""
    began, given = time.perf_counter(), _as_given(scene, settings)
    scene = sounded(scene, settings)
    prefits = Prefits(scene, _brief(settings, scene), backend)
    fitting = Fitting(scene, settings, backend, given) if all(given.lights) else None
    calibration = given
    if not fitting or (settings.refine_lights and lights_look_wrong(fitting.targets)):
        log.info("Estimating the lights")
        calibration = prefits.find_lights(given)
    elif given.poses_moved or not given.used.all():
        log.info("Refining the poses")
        calibration = prefits.find_poses(given)
    if not calibration.used.all():
        calibration = mended(prefits.run(calibration), calibration)
    if not fitting or calibration is not given:
        fitting = Fitting(scene, settings, backend, calibration)
    fitting.seconds = time.perf_counter() - began
    return fitting


def _as_given(scene: Scene, settings: Settings) -> Calibration:
    """With what the outlines say of the poses, and EXIF of the exposures."""
    calibration = Calibration.of(scene.views)
    if settings.refine_poses:
        are_rough, misplaced = judge_poses(scene.views)
        calibration = replace(calibration, used=~misplaced, poses_moved=are_rough)
    exposures = np.array([view.exposure or 0 for view in scene.views])
    # Lights whose intensity differs from view to view may have the exposure in them already.
    powers = [sum(np.sum(light.intensity) for light in view.lights) for view in scene.views]
    if settings.refine_exposures and exposures.all() and np.allclose(powers, powers[0], atol=0):
        exposures = np.outer(exposures / np.median(exposures), np.ones(3))
        calibration = replace(calibration, exposures=exposures)
    return calibration


def _brief(settings: Settings, scene: Scene) -> Settings:
    steps = max(LEAST_STEPS, PASSES * len(scene.views))
    surfels = int(np.clip(settings.max_surfels, 1000, 3500))
    return Settings(
        iterations=min(steps, settings.iterations),
        seed=settings.seed,
        first_rays=min(1000, settings.first_rays),
        last_rays=min(2000, settings.last_rays),
        max_surfels=surfels,
        densify_rounds=5,
        first_smoothness=0.2,
        retreat=0.09,
        retreat_steps=450,
        steer_retreat=False,  # which needs good poses and lights
        position_rate=3.5e-3,
        rotation_rate=3e-2,
        scale_rate=2e-2,
        albedo_rate=2e-2,
        adam_memory=0.98,
        warm_up=0.0,
        final_rate=0.1,
        even_paint=0.0,  # the albedo must make up for lights that are still wrong
        refine_poses=settings.refine_poses,
        refine_lights=False,
        refine_exposures=settings.refine_exposures,
    )


@dataclass(frozen=True)
class Prefits:
    scene: Scene
    settings: Settings
    backend: Backend

    def run(self, calibration: Calibration) -> Fitting:
        fitting = Fitting(self.scene, self.settings, self.backend, calibration, pace=PACE)
        while not fitting.is_done:
            fitting.advance()
        return fitting

    def settle(self, calibration: Calibration) -> Fitting:
        """Fit again, each time from a new hull, until no pose moves and no view is odd."""
        for _ in range(MOST_ROUNDS):
            fitting = self.run(calibration)
            moves = [distance_moved(one.view.camera, one.camera) for one in fitting.targets]
            residuals = residuals_of(fitting.targets)
            odd = np.array([self.settings.refine_poses and is_odd(x, residuals) for x in residuals])
            if np.quantile(moves, 0.75) < SETTLED and not odd.any():
                break
            used = calibration.used.copy()
            used[used] = ~odd
            calibration = replace(fitting.calibration(), used=used)
        return fitting

    def find_poses(self, given: Calibration) -> Calibration:
        """Given poses are kept if they fit as well as any: shadows make outlines disagree too."""
        fitting = self.settle(given)
        found, settled = fitting.calibration(), typical(residuals_of(fitting.targets))
        kept = replace(given, used=np.ones_like(given.used), poses_moved=False)
        still = replace(self, settings=replace(self.settings, refine_poses=False))
        residuals = residuals_of(still.run(kept).targets)
        usual = typical(residuals)
        is_worse = (
            usual.colour > ALIKE_COLOUR * settled.colour
            or usual.outline > settled.outline + ALIKE_OUTLINE
            or any(is_odd(one, residuals) for one in residuals)
        )
        return found if is_worse else kept

    def find_lights(self, given: Calibration) -> Calibration:
        """Given lights are kept unless those that are found are clearly better."""
        unlit = replace(given, lights=((),) * len(given.lights))
        hull = Fitting(self.scene, self.settings, self.backend, unlit)
        if is_well_sounded(self.scene) and not all(given.lights):  # so shape and poses are good
            return hull.relit().calibration
        rough, prefits = hull.relit(polish=False).calibration, self
        if rough.lights_fixed_to == "object":
            prefits = self._by_stereo(rough.in_frame(hull.frame))
            rough = replace(rough, lights=((AmbientLight(np.ones(3)),),) * len(rough.lights))
        fitting = prefits.settle(rough)
        if all(given.lights):
            fitting.recalibrate(
                replace(fitting.calibration(), lights=given.lights, lights_fixed_to=None)
            )
        found, advantage = fitting.relit()
        return fitting.calibration() if all(given.lights) and advantage < CLEARLY_BETTER else found

    def _by_stereo(self, rough: Calibration) -> "Prefits":
        """For lights that are fixed to the object, under which a point looks alike from anywhere.

        Painted on in even light, the shading then gives a shape that no wrong guess at the lamps
        has bent. The `rough` lamps, in the normalised frame, only say how far to trust black.
        """
        lit = replace(rough, used=np.ones_like(rough.used)).applied_to(self.scene.views)
        pairs = zip(self.scene.views, shared_masks(lit), strict=True)
        scene = replace(self.scene, views=tuple(replace(one, outline=own) for one, own in pairs))
        return Prefits(scene, replace(self.settings, albedo_rate=PAINTING_RATE), self.backend)
