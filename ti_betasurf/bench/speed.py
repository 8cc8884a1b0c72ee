"""The figures that `bench speed` prints."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from sycl_backend.backend import SyclBackend
from ti_betasurf.bench.baseline import hull_mesh
from ti_betasurf.bench.process import Cost, run_command, time_fit
from ti_betasurf.bench.steps import (
    RAYS,
    StepTime,
    time_against_bare_loop,
    time_real_steps,
    time_steps,
)
from ti_betasurf.pipeline.loading import load_scene
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.rendering.choice import open_backend

Figure = tuple[str, str]


def _beside(own: StepTime, other: StepTime) -> str:
    return f"{other.milliseconds:.1f} ms, {other.milliseconds / own.milliseconds:.1f}×"


def step_figures(path: Path, backend: Backend) -> Iterator[Figure]:
    scene = load_scene(path)
    surface = hull_mesh(scene)
    measure = partial(time_steps, backend, scene, surface)
    # With one surfel and one ray, the backend's time is all launches, copies and Python.
    launching = measure(1, rays=1).in_backend
    peers = [open_backend("taichi")] if backend.name != "taichi" else []
    (real, *slower), (in_room, *slower_in_room) = time_real_steps([backend, *peers], scene)
    on_host = (real.milliseconds - real.in_backend + launching) / real.milliseconds
    yield f"a step halfway through a fit, {backend.name}", f"{real.milliseconds:.1f} ms"
    yield "of that, outside the kernels", f"{on_host:.0%}"
    yield from (("the same on Taichi's CPU", _beside(real, step)) for step in slower)
    yield "with gloss and a room's light", f"{in_room.milliseconds:.1f} ms"
    yield from (("that on Taichi's CPU", _beside(in_room, step)) for step in slower_in_room)

    if isinstance(backend, SyclBackend):
        tracing, bare = time_against_bare_loop(backend, scene, surface, 3000)
        yield "tracing, per ray–surfel test", f"{tracing:.2f} ns"
        yield "a bare loop of those tests", f"{bare:.2f} ns, {bare / tracing:.0%} of that"

    plain = measure(3000)
    larger = {
        "surfels": measure(30_000),
        "rays": measure(3000, rays=10 * RAYS),
        "views": time_steps(backend, replace(scene, views=10 * scene.views), surface, 3000),
    }
    for what, step in larger.items():
        yield f"ten times the {what}", f"{step.milliseconds / plain.milliseconds:.1f}× a step"


def process_figures(path: Path, out: Path, options: list[str]) -> Iterator[Figure]:
    def fit(*settings: object) -> Cost:
        return time_fit(path, out / "short", [*options, *settings])

    yield "`--help`", f"{min(run_command(['--help']).seconds for _ in range(3)):.2f} s"
    waits = [fit("--iterations", 1).seconds_to_first_step for _ in range(5)]
    yield "until the first step, median of five", f"{median(filter(None, waits)):.1f} s"
    # The schedules scale with the steps, so a short fit has a full one's surfels and rays.
    yield "peak memory, default settings", f"{fit('--iterations', 200).megabytes} MB"
    yield "`--preset fast`, whole process", f"{fit('--preset', 'fast').seconds:.1f} s"
