"""What one step of a fit costs, and how that grows."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Any, cast

import numpy as np
from trimesh import Trimesh
from trimesh.sample import sample_surface

from sycl_backend.backend import SyclBackend
from ti_betasurf.fitting.loop import REBUILD_EVERY, Fitting
from ti_betasurf.fitting.population import Population
from ti_betasurf.initialisation.initialise import OVERLAP, discs_at
from ti_betasurf.pipeline.stages import plain_fit
from ti_betasurf.rendering.backend import Backend, RoomTables
from ti_betasurf.rendering.mesh_kernels import TABLE_ROWS
from ti_betasurf.scene.parameters import ROWS
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.views import Scene

RAYS = Settings().last_rays
WARM_UP = 10
FAINT = 1e-3


@dataclass(frozen=True)
class StepTime:
    milliseconds: float
    in_backend: float  # of those


class _Stopwatch:
    """A backend that notes how long its methods take."""

    def __init__(self, backend: Backend) -> None:
        self.backend, self.seconds = backend, 0.0

    def __getattr__(self, name: str) -> Any:
        member = getattr(self.backend, name)
        return self._timed(member) if callable(member) else member

    def _timed(self, method: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **keywords: Any) -> Any:
            began = time.perf_counter()
            result = method(*arguments, **keywords)
            self.seconds += time.perf_counter() - began
            return result

        return timed


class _StopwatchInRoom(_Stopwatch):
    """With gloss and a room's light, both too faint to lead the fit elsewhere."""

    def set_tree(self, order: np.ndarray, leaf_count: int, first_leaf: int) -> None:
        rows = TABLE_ROWS
        shapes = (9, len(order)), (3, rows, 2 * rows), (4, len(order))
        self.backend.set_tree(order, leaf_count, first_leaf)
        self.backend.set_room(RoomTables(*(np.full(x, FAINT, np.float32) for x in shapes)))
        self.backend.set_gloss(0.3, FAINT)


def _still_fit(
    backend: Backend, scene: Scene, surface: Trimesh, surfels: int, rays: int
) -> Fitting:
    """A warm fit of surfels strewn on `surface`.

    The rates are zero, so each step does all its work and every backend meets the same surfels.
    """
    still = {f"{group}_rate": 0.0 for group in ROWS} | {"retreat": 0.0, "prune_scale": 0.0}
    settings = Settings(first_rays=rays, last_rays=rays, densify_rounds=0).changed(still)
    template = plain_fit(scene, replace(settings, start="grid", start_surfels=1), backend)
    points, faces = sample_surface(surface, surfels, seed=0)[:2]
    radius = OVERLAP * float(np.sqrt(surface.area / surfels)) / template.frame.size
    strewn = discs_at(template.frame.points(points), surface.face_normals[faces], radius, 0.9, -1.0)
    state = vars(Population.of(strewn))
    fitting = plain_fit(scene, settings, backend, state=template.state() | state)
    for _ in range(WARM_UP):
        fitting.advance()
    return fitting


def _time_fitting(fitting: Fitting, stopwatch: _Stopwatch) -> StepTime:
    """The mean over enough steps to rebuild the tree once."""
    began, stopwatch.seconds = time.perf_counter(), 0.0
    for _ in range(REBUILD_EVERY):
        fitting.advance()
    spans = time.perf_counter() - began, stopwatch.seconds
    return StepTime(*(1e3 * seconds / REBUILD_EVERY for seconds in spans))


def time_steps(
    backend: Backend, scene: Scene, surface: Trimesh, surfels: int, rays: int = RAYS
) -> StepTime:
    stopwatch = _Stopwatch(backend)
    fitting = _still_fit(cast(Backend, stopwatch), scene, surface, surfels, rays)
    return _time_fitting(fitting, stopwatch)


def time_real_steps(backends: Sequence[Backend], scene: Scene) -> tuple[list[StepTime], ...]:
    """The same steps from the middle of a default fit, on each backend: as they are, and with
    gloss and a room."""
    fitting = plain_fit(scene, Settings(), backends[0])
    while fitting.step < fitting.settings.iterations // 2:
        fitting.advance()
    halfway = fitting.state()

    def timed(stopwatch: _Stopwatch) -> StepTime:
        fitting = plain_fit(scene, Settings(), cast(Backend, stopwatch), state=halfway)
        for _ in range(WARM_UP):
            fitting.advance()
        return _time_fitting(fitting, stopwatch)

    return tuple(
        [timed(kind(x.sibling())) for x in backends] for kind in (_Stopwatch, _StopwatchInRoom)
    )


def time_against_bare_loop(
    backend: SyclBackend, scene: Scene, surface: Trimesh, surfels: int
) -> tuple[float, float]:
    """Nanoseconds a ray–surfel test: in the kernel that traces, and in a loop of nothing else."""
    targets = _still_fit(backend, scene, surface, surfels, RAYS).targets
    tracing, bare, tests = 0.0, 0.0, 0
    for target in islice(cycle(targets), REBUILD_EVERY):
        grid = target.rays(target.pixel_grid(RAYS))
        began = time.perf_counter()
        backend.trace(grid, target.lights)
        traced = time.perf_counter()
        tests += backend.repeat_bare_tests()
        tracing, bare = tracing + traced - began, bare + time.perf_counter() - traced
    return 1e9 * tracing / tests, 1e9 * bare / tests
