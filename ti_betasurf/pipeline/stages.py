"""The stages that join several packages. The others are in the package of their name."""

import time
from collections.abc import Mapping, Sequence

import numpy as np
from trimesh import Trimesh

from ti_betasurf.calibration.diagnostics import Diagnostics, diagnose
from ti_betasurf.calibration.prefit import calibrate
from ti_betasurf.calibration.relighting import improve_lights
from ti_betasurf.fitting.loop import Fitting
from ti_betasurf.fitting.result import Solution
from ti_betasurf.initialisation.initialise import initialise
from ti_betasurf.meshing.extract import mesh_of
from ti_betasurf.multiview.depth_maps import estimate_depth_maps
from ti_betasurf.pipeline.checkpoints import Checkpoints
from ti_betasurf.pipeline.planning import make_plan, plan_depth
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.plan import FitPlan, SurfacePlan
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.start import Start
from ti_betasurf.scene.views import DepthPrior, Scene
from ti_betasurf.threads import one_blas_thread


@one_blas_thread()
def begin_fit(scene: Scene, settings: Settings, backend: Backend) -> Fitting:
    """The stages from depth to start, with no run folder."""
    began = time.perf_counter()
    depths = estimate_depth_maps(scene, plan_depth(scene, settings))
    plan = make_plan(scene, depths, settings)
    start = initialise(scene, depths, calibrate(scene, depths, plan.calibration, backend), plan.fit)
    fitting = Fitting(scene, depths, plan.fit, start, backend, relight=improve_lights)
    fitting.seconds = time.perf_counter() - began
    return fitting


def plain_fit(
    scene: Scene,
    settings: Settings,
    backend: Backend,
    state: Mapping[str, np.ndarray] | None = None,
) -> Fitting:
    """From the scene's own calibration, for benchmarks and tests of the steps."""
    plan = FitPlan(settings)
    return Fitting(
        scene, (), plan, initialise(scene, (), Calibration.of(scene.views), plan), backend, state
    )


def fit_surfels(
    scene: Scene,
    depths: Sequence[DepthPrior],
    plan: FitPlan,
    backend: Backend,
    start: Start,
    via: Checkpoints,
) -> tuple[Solution, Diagnostics]:
    fitting = Fitting(scene, depths, plan, start, backend, via.state, relight=improve_lights)
    via.run(fitting)
    return fitting.result(), diagnose(fitting)


def extract_surface(fit: Solution, plan: SurfacePlan, backend: Backend) -> Trimesh:
    assert fit.scene
    renderer = fit.renderer_on(backend.sibling())  # whose large tape is then freed
    setups = [view.setup for view in fit.views]
    return mesh_of(renderer, setups, plan, fit.scene.on_ground)
