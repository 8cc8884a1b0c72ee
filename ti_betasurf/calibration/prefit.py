"""The calibration stage: prefits, which are short and coarse, and settle the lights and poses.

A hull that is carved with wrong poses loses thin parts for good, and wrong lights bend the surface.
A scene whose masks vouch for its poses, and whose lights fit, has no prefit.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ti_betasurf.calibration.outlier_views import is_outlier, reregistered
from ti_betasurf.calibration.relighting import CLEARLY_BETTER, lights_look_wrong, relight
from ti_betasurf.fitting.loop import Fitting
from ti_betasurf.fitting.residuals import residuals_of, typical
from ti_betasurf.fitting.rig.poses import distance_moved
from ti_betasurf.initialisation.initialise import initialise
from ti_betasurf.progress import report
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.plan import CalibrationPlan, FitPlan
from ti_betasurf.scene.views import DepthPrior, Scene

PACE = 5.0  # times the real fit's rates for the poses and exposures
MOST_ROUNDS = 3
SETTLED = 0.004  # in object sizes: poses that moved less need no further round
ALIKE_COLOUR, ALIKE_OUTLINE = 1.1, 0.002  # a ratio and a difference of residuals that are chance

log = logging.getLogger(__name__)


def calibrate(
    scene: Scene, depths: Sequence[DepthPrior], plan: CalibrationPlan, backend: Backend
) -> Calibration:
    """The best calibration that can be found before the fit. It is `plan.given` if that fits."""
    prefits, given = Prefits(scene, depths, plan.prefit, backend), plan.given
    if not all(given.lights) or (plan.check_lights and prefits.rejects_lights(given)):
        log.info("Estimating the lights")
        found = prefits.find_lights(given)
    elif given.poses_moved or not given.used.all():
        log.info("Refining the poses")
        found = prefits.find_poses(given)
    else:
        found = given
    return found if found.used.all() else reregistered(prefits.run(found), found)


@dataclass(frozen=True)
class Prefits:
    scene: Scene
    depths: Sequence[DepthPrior]
    plan: FitPlan
    backend: Backend

    def begin(self, calibration: Calibration) -> Fitting:
        start = initialise(self.scene, self.depths, calibration, self.plan)
        return Fitting(self.scene, self.depths, self.plan, start, self.backend, pace=PACE)

    def run(self, calibration: Calibration) -> Fitting:
        fitting = self.begin(calibration)
        while not fitting.is_done:
            fitting.advance()
            report()
        return fitting

    def rejects_lights(self, given: Calibration) -> bool:
        return lights_look_wrong(self.begin(given).targets)

    def settle(self, calibration: Calibration) -> Fitting:
        """Fit again, each time from a new hull, until no pose moves and no view is an outlier."""
        for _ in range(MOST_ROUNDS):
            fitting = self.run(calibration)
            moves = [distance_moved(one.view.camera, one.camera) for one in fitting.targets]
            residuals = residuals_of(fitting.targets)
            may_leave_out = self.plan.settings.refine_poses
            outliers = np.array([may_leave_out and is_outlier(x, residuals) for x in residuals])
            if np.quantile(moves, 0.75) < SETTLED and not outliers.any():
                break
            used = calibration.used.copy()
            used[used] = ~outliers
            calibration = replace(fitting.calibration(), used=used)
        return fitting

    def find_poses(self, given: Calibration) -> Calibration:
        """Given poses are kept if they fit as well as any: shadows make outlines disagree too."""
        fitting = self.settle(given)
        found, settled = fitting.calibration(), typical(residuals_of(fitting.targets))
        kept = replace(given, used=np.ones_like(given.used), poses_moved=False)
        held = replace(self.plan, settings=replace(self.plan.settings, refine_poses=False))
        residuals = residuals_of(replace(self, plan=held).run(kept).targets)
        usual = typical(residuals)
        is_worse = (
            usual.colour > ALIKE_COLOUR * settled.colour
            or usual.outline > settled.outline + ALIKE_OUTLINE
            or any(is_outlier(one, residuals) for one in residuals)
        )
        return found if is_worse else kept

    def find_lights(self, given: Calibration) -> Calibration:
        """Given lights are kept unless those that are found are clearly better."""
        unlit = replace(given, lights=((),) * len(given.lights))
        rough = relight(self.begin(unlit), polish=False).calibration
        if self.plan.trusts_depth and not all(given.lights):  # so shape and poses are good
            return rough
        fitting = self.settle(rough)
        if all(given.lights):
            fitting.recalibrate(
                replace(fitting.calibration(), lights=given.lights, lights_fixed_to=None)
            )
        found, advantage = relight(fitting)
        return fitting.calibration() if all(given.lights) and advantage < CLEARLY_BETTER else found
