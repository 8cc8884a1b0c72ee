"""What the kernels are given, and how they share out the pixels."""

import taichi as ti

from ti_betasurf.rendering.backend import CHANNELS
from ti_betasurf.scene.parameters import ROWS
from ti_betasurf.taichi_backend.types import Constant, Counter, Table, Vec3, argument, bundle

FAR = 1e18
ITEMS_PER_TASK = 128  # of a loop over surfels or pixels, each of which is little work

# How a kernel that traces rays ended: the worst over its workers.
FINISHED, OUT_OF_TAPE, CUT_SHORT = range(3)

POSITION, ROTATION, SCALE, ALBEDO, OPACITY, BETA = (rows.start for rows in ROWS.values())
(
    COLOUR,
    COVERAGE,
    DEPTH_SUM,
    MEDIAN_DEPTH,
    NORMAL_SUM,
    ALBEDO_SUM,
    DISTORTION,
    THICKNESS,
    OPACITY_PRIOR,
) = (planes.start for planes in CHANNELS.values())


@argument
class RayGrid:
    origin: Vec3
    corner: Vec3
    across: Vec3
    down: Vec3
    width: ti.i32
    height: ti.i32
    lamp_count: ti.i32
    layer_depth: ti.f32
    clearance: ti.f32
    cutoff: ti.f32
    bounces: ti.i32
    samples: ti.i32
    seed: ti.u32


@argument
class Layout:
    """Each worker takes runs of `run` pixels, and has a slab of gradients if there are enough."""

    first_leaf: ti.i32
    workers: ti.i32
    run: ti.i32
    tape_rows: ti.i32
    keeps_tape: ti.i32
    with_rig: ti.i32
    damping: ti.f32  # times every gradient but the albedo's


@argument
class Gloss:
    """GGX's α, and a strength of which 1 is plastic's and 0 is matte."""

    width: ti.f32
    strength: ti.f32


@bundle
class Job:
    """What nearly every function needs. A kernel leaves out the tables that it has no use for."""

    discs: Table
    boxes: Table
    lights: Table  # the ambient light, then the lamps
    slabs: Table
    rig_sums: Table
    grid: RayGrid
    layout: Layout
    worker: int
    is_general: Constant = False  # whether what follows is compiled in
    gloss: Constant = None
    transfers: Table = None  # a row for each surfel
    reflections: Table = None
    room_rows: int = 0  # of `reflections`, or 0 without a room


@ti.func
def pixel_count(job: Job) -> int:
    """How many pixels this worker is dealt."""
    pixels, deal = job.grid.width * job.grid.height, job.layout.workers * job.layout.run
    last_run = ti.math.clamp(pixels % deal - job.worker * job.layout.run, 0, job.layout.run)
    return pixels // deal * job.layout.run + ti.cast(last_run, int)


@ti.func
def nth_pixel(job: Job, n: int) -> int:
    run = job.layout.run
    return (n // run * job.layout.workers + job.worker) * run + n % run


@ti.func
def note_if_cut_short(job: Job, ending: Counter) -> None:
    """Some drivers silently stop every loop of a worker that has looped for long, this one too."""
    laps = 0
    for _ in range(job.layout.run + 1):
        laps += 1
    if laps <= job.layout.run:
        ti.atomic_max(ending, CUT_SHORT)


@ti.func
def pixel_direction(grid: RayGrid, pixel: int) -> Vec3:
    column, row = float(pixel % grid.width), float(pixel // grid.width)
    return grid.corner + column * grid.across + row * grid.down


@ti.func
def zero3() -> Vec3:
    return ti.Vector([0.0, 0.0, 0.0])


@ti.func
def load3(planes: Table, first: int, index: int) -> Vec3:
    return ti.Vector([planes[first + k, index] for k in ti.static(range(3))])


@ti.func
def store3(planes: Table, first: int, index: int, value: Vec3) -> None:
    for k in ti.static(range(3)):
        planes[first + k, index] = value[k]


@ti.func
def require_finite(value: float, surfel: int, term: Constant) -> None:
    """Stops a debug run, and is compiled out of any other."""
    assert ti.abs(value) < 1e38, f"surfel {surfel} has a non-finite {term}"
