"""The public functions that join several parts of the library."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from trimesh import Trimesh

from ti_betasurf.calibration.diagnostics import diagnose
from ti_betasurf.calibration.prefit import begin_fit
from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting.presets import preset_named
from ti_betasurf.fitting.result import Fit, Solution
from ti_betasurf.io.runs.surfel_ply import read_surfels, write_surfels
from ti_betasurf.meshing.extract import mesh_of
from ti_betasurf.multiview.checks import require_fittable
from ti_betasurf.pipeline.plan import suited_to
from ti_betasurf.refinement.refine import RefinementPlan, refine
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.rendering.renderer import Renderer
from ti_betasurf.scene.frame import frame_around
from ti_betasurf.scene.parameters import ROWS
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.surfels import Surfels, from_parameters, to_parameters
from ti_betasurf.scene.viewpoints import is_one_viewpoint
from ti_betasurf.scene.views import Scene

# Single precision serves unless it would move a surfel by this share of a typical radius.
ROUNDING = 1e-4

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Progress:
    """What a fit's callback is given. `snapshot()` copies the fit as it stands when called."""

    step: int
    iterations: int
    loss: float
    surfel_count: int
    snapshot: Callable[[], Fit]


def fit(
    scene: Scene,
    preset: str | Settings = "default",
    *,
    callback: Callable[[Progress], object] | None = None,
    backend: str = "auto",
    device: str | None = None,
    **changes: Any,
) -> Fit:
    """Fit surfels to a scene. `changes` are settings, such as `iterations=500`.

    `callback` is called after each step, and ends the fit early by returning True.
    """
    settings = (preset if isinstance(preset, Settings) else preset_named(preset)).changed(
        changes, "fit"
    )
    for warning in require_fittable(scene, settings.refine_poses):
        log.warning("%s", warning)
    settings = suited_to(scene.views, settings)
    fitting = begin_fit(scene, settings, open_backend(backend, device))

    def snapshot() -> Fit:
        return _with_tensors(fitting.result())

    while not fitting.is_done:
        fitting.advance()
        progress = Progress(
            fitting.step, settings.iterations, fitting.loss, fitting.surfel_count, snapshot
        )
        if callback and callback(progress) is True:
            break
    verdict = diagnose(fitting)
    for warning in verdict.warnings:
        log.warning("%s", warning)
    return replace(snapshot(), warnings=verdict.warnings)


def _with_tensors(solution: Solution) -> Fit:
    fields = vars(solution).copy()
    return Fit(from_parameters(fields.pop("surfels"), precise=True), **fields)


def extract_mesh(
    source: Fit | Surfels,
    scene: Scene,
    *,
    watertight: bool | None = None,
    voxel: float | None = None,
    detail: bool | None = None,
    backend: str = "auto",
    device: str | None = None,
) -> Trimesh:
    """The surface that the scene's cameras see, with the albedo as sRGB vertex colours.

    `voxel` is a share of the object's longest side. What is left out is as the fit's settings say.
    For a fit's own scene, the cameras and lights are those that it found. `detail` refines the mesh
    against the photographs. With another scene, or bare surfels, it is off unless asked for.
    """
    parameters = to_parameters(source.surfels if isinstance(source, Fit) else source)
    if isinstance(source, Fit):
        frame, settings, gain = source.frame, source.settings, source.gain
    else:
        source.require_finite("extract_mesh")
        frame, settings, gain = frame_around(parameters, None), Settings(), 1.0
    if isinstance(source, Fit) and source.is_of(scene):
        views = source.views
    else:
        views, settings = scene.views, replace(settings, detail=False)
    settings = settings.overridden(
        "extract_mesh", watertight=watertight, voxel=voxel, detail=detail
    )
    if settings.detail and not all(view.lights for view in views):
        raise BetasurfError(
            f"{scene.name}: detail needs the lights, and this scene has none. Pass the fit that "
            "estimated them with its own scene, or leave out `detail`."
        )
    renderer = Renderer(open_backend(backend, device), parameters, frame, settings.transport)
    setups = [view.setup for view in views]
    mesh = mesh_of(renderer, setups, settings.watertight, settings.voxel, scene.on_ground)
    if settings.detail:
        mesh = refine(
            mesh,
            views,
            frame,
            RefinementPlan(
                settings.detail_effort,
                is_one_viewpoint(views),
                scene.on_ground,
                all(x.sounding and x.sounding.is_firm for x in views),
                not scene.on_ground,
            ),
            gain,
        )
    return mesh


def save_surfels(surfels: Surfels, path: str | Path) -> None:
    """Write surfels, with normals and sRGB colours for programs that show point clouds."""
    write_surfels(to_parameters(surfels), Path(path))


def load_surfels(path: str | Path) -> Surfels:
    """Read surfels as float32, but for positions so far from the origin that they need float64."""
    parameters = read_surfels(Path(path))
    position, scale = parameters[ROWS["position"]], parameters[ROWS["scale"]]
    rounding = np.abs(position.astype(np.float32) - position)
    is_far = bool(scale.size and rounding.max() > ROUNDING * np.median(scale))
    return from_parameters(parameters, precise=is_far)
