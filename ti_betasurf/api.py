"""The public functions that join several parts of the library."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from trimesh import Trimesh

from ti_betasurf.calibration.diagnostics import diagnose
from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting.result import Fit
from ti_betasurf.io.meshes import read_mesh
from ti_betasurf.io.runs.surfel_ply import read_surfels, write_surfels
from ti_betasurf.mesh.finishing import Finish
from ti_betasurf.meshing.extract import mesh_of
from ti_betasurf.multiview.checks import require_fittable
from ti_betasurf.multiview.depth_maps import estimate_depth_maps, measured_points
from ti_betasurf.pipeline.job import Request, run_job
from ti_betasurf.pipeline.mesh_export import export_mesh
from ti_betasurf.pipeline.observer import Observer
from ti_betasurf.pipeline.planning import plan_depth, plan_refinement, plan_surface, settings_for
from ti_betasurf.pipeline.saved_run import SavedRun
from ti_betasurf.pipeline.stages import begin_fit
from ti_betasurf.refinement.refine import refine
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.rendering.renderer import Renderer
from ti_betasurf.scene.frame import frame_around
from ti_betasurf.scene.parameters import ROWS
from ti_betasurf.scene.presets import preset_named
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.sheet_scale import SheetScale
from ti_betasurf.scene.surfels import Surfels, from_parameters, to_parameters
from ti_betasurf.scene.units import millimetres_in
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


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """`metrics` is the content of the run folder's metrics.json."""

    folder: Path
    mesh: Trimesh
    metrics: dict[str, Any]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self.metrics["warnings"])


def reconstruct(
    source: str | Path | Sequence[str | Path],
    out: str | Path | None = None,
    preset: str | Settings | None = None,
    *,
    observer: Observer | None = None,
    resume: bool = False,
    overwrite: bool = False,
    backend: str = "auto",
    device: str | None = None,
    color_space: str | None = None,
    max_size: int = 800,
    marker_size: str | float | None = None,
    ruler: str | float | None = None,
    size: str | float | None = None,
    **changes: Any,
) -> Reconstruction:
    """From photographs to a run folder, as `betasurf fit` does with the same options.

    Several sources are passes round one object, as with `--together`.
    """

    def settings(stored: Settings | None) -> Settings:
        return _settings(preset or stored or "default").changed(changes, "reconstruct")

    opener = partial(open_backend, backend, device)
    sheet = SheetScale.of(marker_size, ruler)
    request = Request(settings, opener, color_space, max_size, sheet, resume, overwrite)
    request = request if size is None else replace(request, size=millimetres_in(size))
    sources = [source] if isinstance(source, str | PathLike) else source
    out = None if out is None else Path(out).expanduser()
    folder, metrics = run_job([*map(Path, sources)], out, request, observer or Observer())
    for warning in metrics["warnings"]:
        log.warning("%s", warning)
    return Reconstruction(folder.path, read_mesh(folder.mesh), metrics)


def export(
    run: Reconstruction | str | Path,
    out: str | Path | None = None,
    *,
    purpose: str | None = None,
    size: str | float | None = None,
    between: Sequence[Sequence[float]] | None = None,
    up: str | Sequence[float] | None = None,
    cut_base: str | float | None = None,
    faces: int | None = None,
    texture: int | None = None,
    overwrite: bool = False,
    backend: str = "auto",
    device: str | None = None,
) -> Path:
    """Write a run's mesh, as `betasurf mesh` does with the same options. `purpose` is `--for`."""
    folder = run.folder if isinstance(run, Reconstruction) else Path(run).expanduser()
    path = None if out is None else Path(out).expanduser()
    finish = Finish.of(size, between, up, cut_base)
    opener = partial(open_backend, backend, device)
    mesh = partial(SavedRun.mesh, open_backend=opener, detail=None)
    return export_mesh(folder, path, mesh, opener, finish, purpose, faces, texture, overwrite)[0]


def _settings(preset: str | Settings) -> Settings:
    return preset if isinstance(preset, Settings) else preset_named(preset)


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
    settings = _settings(preset).changed(changes, "fit")
    for warning in require_fittable(scene, settings.refine_poses):
        log.warning("%s", warning)
    settings = settings_for(scene, settings)
    fitting = begin_fit(scene, settings, open_backend(backend, device))

    def snapshot() -> Fit:
        fields = vars(replace(fitting.result(), settings=settings)).copy()
        return Fit(from_parameters(fields.pop("surfels"), precise=True), **fields)

    while not fitting.is_done:
        fitting.advance()
        progress = Progress(
            fitting.step, settings.iterations, fitting.loss, fitting.surfel_count, snapshot
        )
        if callback and callback(progress) is True:
            break
    diagnostics = diagnose(fitting)
    for warning in diagnostics.warnings:
        log.warning("%s", warning)
    return replace(snapshot(), warnings=diagnostics.warnings)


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
    is_own = isinstance(source, Fit) and source.is_of(scene)
    if is_own and isinstance(source, Fit):
        views = replace(source, scene=scene).views  # whose masks may have been corrected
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
    opened = open_backend(backend, device)
    renderer = Renderer(opened, parameters, frame, settings.transport)
    setups = [view.setup for view in views]
    in_room = is_own and isinstance(source, Fit) and source.in_room
    mesh = mesh_of(renderer, setups, plan_surface(settings, in_room), scene.on_ground)
    if settings.detail:
        plan = plan_refinement(scene, settings, in_room)
        depths = estimate_depth_maps(scene, plan_depth(scene, settings) if is_own else "none")
        mesh = refine(mesh, views, frame, opened, plan, gain, measured_points(scene, depths))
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
