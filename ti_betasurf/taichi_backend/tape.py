"""What the direct-light primal leaves for its adjoint: each ray's hits, then its layers.

A worker writes its rays one after another, and the adjoint reads them in that order. When the rows
run out the host doubles them and starts again, so no hit is ever dropped.
"""

from typing import TYPE_CHECKING, Any

import taichi as ti

from ti_betasurf.taichi_backend.job import Job
from ti_betasurf.taichi_backend.types import Constant, Table, Vec3, bundle, record

# The header. The moments are of inverse depth, about that of the nearest hit.
HIT_COUNT, LAYER_COUNT, NEAREST, MOMENT0, MOMENT1, MOMENT2, MEDIAN, HEADER_ROWS = range(8)

# A hit. WEIGHT holds the transmittance until all hits are in; from WORTH on is the adjoint's.
SLOT, DEPTH, ALPHA, WEIGHT, WORTH, D_DEPTH, D_NORMAL = range(7)
HIT_ROWS = D_NORMAL + 3

# A layer, then for each light its τ and the colour with τ = 1, then the occluders' slots.
START, LAYER_WEIGHT, MEAN_DEPTH, LAYER_ROWS = range(4)
TAU, OCCLUDER_COUNT, UNSHADOWED = range(3)
LIGHT_ROWS = UNSHADOWED + 3


@bundle
class Tape:
    """One worker's rows. Those of `lanes` workers interleave, so that a GPU's reads coalesce."""

    floats: Table
    lanes: Constant
    lane: int

    def __getitem__(self, row: int) -> Any:
        place = row if self.lanes == 1 else row * self.lanes + self.lane
        return ti.lang.impl.subscript(None, self.floats, place)

    if TYPE_CHECKING:  # Taichi assigns to what a subscript returns

        def __setitem__(self, row: int, value: float) -> None: ...


@record
class Cursor:
    """The rows of the ray's header, of its current layer, and of its next record."""

    header: int
    hits: int
    layer: int
    end: int
    limit: int


@ti.func
def first_cursor(job: Job, tape: Tape) -> Cursor:
    header = job.worker // tape.lanes * job.layout.tape_rows
    limit = header + job.layout.tape_rows
    return Cursor(header=header, hits=0, layer=0, end=header + HEADER_ROWS, limit=limit)


@ti.func
def hit_at(at: Cursor, index: int) -> int:
    return at.header + HEADER_ROWS + index * HIT_ROWS


@ti.func
def light_at(at: Cursor, index: int) -> int:
    return at.layer + LAYER_ROWS + index * LIGHT_ROWS


@ti.func
def set_hit_count(at: Cursor, count: int) -> None:
    at.hits, at.end = count, hit_at(at, count)


@ti.func
def next_layer(job: Job, at: Cursor) -> None:
    at.layer = at.end
    at.end = light_at(at, job.grid.lamp_count)


@ti.func
def next_ray(at: Cursor) -> None:
    at.header = at.end
    set_hit_count(at, 0)


@ti.func
def has_room(job: Job, at: Cursor) -> int:
    """Whether one more record of any kind would fit. Once false, it stays so."""
    if at.end + HIT_ROWS + LAYER_ROWS + job.grid.lamp_count * LIGHT_ROWS > at.limit:
        at.limit = -1
    return at.limit >= 0


@ti.func
def add_occluder(job: Job, tape: Tape, at: Cursor, slot: int) -> None:
    if has_room(job, at):
        tape[at.end] = slot
        at.end += 1


@ti.func
def read3(tape: Tape, row: int) -> Vec3:
    return ti.Vector([tape[row], tape[row + 1], tape[row + 2]])


@ti.func
def write3(tape: Tape, row: int, value: Vec3) -> None:
    tape[row], tape[row + 1], tape[row + 2] = value
