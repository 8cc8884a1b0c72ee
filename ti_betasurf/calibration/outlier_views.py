"""Photographs that fit none of the others: finding them, and moving their cameras until they do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.fitting.loop import Fitting
from ti_betasurf.fitting.residuals import Residual, residual_of, residuals_of, typical
from ti_betasurf.fitting.rig.poses import distance_moved
from ti_betasurf.fitting.rig.rig import Rig
from ti_betasurf.fitting.schedule import ScheduleState
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.viewpoints import viewpoints

STEPS, FIRST_PACE, LAST_PACE = 150, 40.0, 2.0
RAYS = 800
# A view is an outlier if it is this many times as far off as the median one, and this much more.
OUTLIER_COLOUR, OUTLIER_OUTLINE = (2.0, 0.12), (3.0, 0.06)
LENIENCE = 3.0
FAR = 0.02  # in object sizes: a camera that has to move further was misplaced
SURFELS_ONLY = ("distortion", "thickness", "normal", "opacity", "retreat", "stereo")


def is_outlier(residual: Residual, others: Sequence[Residual], lenience: float = 1.0) -> bool:
    usual = typical(others)
    return bool(
        residual.colour > OUTLIER_COLOUR[0] * usual.colour + lenience * OUTLIER_COLOUR[1]
        or residual.outline > OUTLIER_OUTLINE[0] * usual.outline + lenience * OUTLIER_OUTLINE[1]
    )


def reregistered(fitting: Fitting, calibration: Calibration) -> Calibration:
    """With the views that `fitting` left out taken back, if they can be made to fit."""
    others = residuals_of(fitting.targets)
    cameras, used = list(calibration.cameras), calibration.used.copy()
    exposures = calibration.exposures.copy()
    views = fitting.scene.views
    for shared in (group for group in viewpoints(views) if not calibration.used[group].any()):
        index = max(shared, key=lambda k: views[k].image.sum())  # the best lit speaks for the rest
        alone = replace(calibration, used=np.arange(len(used)) == index, poses_moved=True)
        found, residual = _align(fitting, alone)
        given, moved = (fitting.frame.camera(one.cameras[index]) for one in (alone, found))
        if distance_moved(given, moved) < FAR:  # the pose was right, and the outline misleading
            used[shared] = not is_outlier(residual, others, LENIENCE)
        elif not is_outlier(residual, others):
            used[shared], exposures[index] = True, found.exposures[index]
            cameras = [found.cameras[index] if k in shared else x for k, x in enumerate(cameras)]
    return replace(calibration, cameras=tuple(cameras), exposures=exposures, used=used)


def _align(fitting: Fitting, alone: Calibration) -> tuple[Calibration, Residual]:
    """Fit the pose and exposure of the one view that is used, with the surfels held still."""
    (view,) = alone.applied_to(fitting.scene.views)
    target, backend = fitting.target_for(view), fitting.backend
    rig = Rig(alone.in_frame(fitting.frame), replace(fitting.settings, refine_lights=False))
    schedule, random = ScheduleState.at(0, fitting.settings), np.random.default_rng(0)
    for pace in np.geomspace(FIRST_PACE, LAST_PACE, STEPS):
        rig.place([target], fitting.gain)
        pixels = target.pixel_grid(RAYS, random.random(2).tolist())
        grid, objective = target.rays(pixels), target.objective(pixels, schedule)
        objective.update(dict.fromkeys(SURFELS_ONLY, 0.0))  # type: ignore[typeddict-item]
        backend.trace(grid, target.lights)
        backend.score(target.pixels, target.steering, objective)
        backend.adjoint(None, with_rig=True)
        rig.note(0, grid, backend.loss(), *backend.rig_gradient())
        rig.update(pace)
    return rig.calibration().in_frame(fitting.frame.inverse()), residual_of(target)
