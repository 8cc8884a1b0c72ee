"""A step down the gradient, so that the surfels and Adam's memory never leave the device."""

import taichi as ti

from ti_betasurf.rendering.backend import MOMENTUM, NEIGHBOURS
from ti_betasurf.scene.parameters import PARAMETER_COUNT
from ti_betasurf.taichi_backend.job import (
    ALBEDO,
    BETA,
    ITEMS_PER_TASK,
    OPACITY,
    POSITION,
    ROTATION,
    SCALE,
    load3,
    store3,
    zero3,
)
from ti_betasurf.taichi_backend.surfel import load_rotation, rotate
from ti_betasurf.taichi_backend.types import Array, Table, Vec3, Vector, argument

EPSILON = 1e-12
LEAST_SCALE, MOST_SCALE, MOST_BETA, UNBOUNDED = 1e-4, 0.25, 2.0, 1e3
ALBEDO_STEP = 0.2  # albedos that differ by a larger share barely even out
DARK_ALBEDO = 0.02  # added to each, so that black has shares too
NEARLY_WHITE = 0.85  # a lighter albedo stands in for bounced light

# Rows of the memory. The tally is the sum and the count of the pulls along a surfel's own plane.
FIRST_MOMENT, SECOND_MOMENT, TALLY = 0, PARAMETER_COUNT, 2 * PARAMETER_COUNT

# Rows of the motion: a centre's own step, the mean of its neighbours', and the albedo's way to
# theirs.
OWN_MOTION, NEARBY_MOTION, ALBEDO_MOTION, MOTION_ROWS = 0, 3, 6, 9


@argument
class Descent:
    position: ti.f32
    rotation: ti.f32
    scale: ti.f32
    albedo: ti.f32
    opacity: ti.f32
    beta: ti.f32
    memory: ti.f32
    first_bias: ti.f32
    second_bias: ti.f32
    shared_motion: ti.f32
    mean_lightness: ti.f32
    most_albedo: ti.f32
    least_beta: ti.f32
    evening: ti.f32
    relative: ti.i32


@ti.func
def is_finite(value: float) -> int:
    return ti.bit_cast(ti.cast(value, ti.f32), ti.i32) >> 23 & 255 != 255


@ti.func
def adam_step(rates: Descent, memory: Table, row: int, surfel: int, slope: float) -> float:
    """Updates the moments of one parameter, and returns its step at a rate of 1."""
    first = MOMENTUM * memory[FIRST_MOMENT + row, surfel] + (1 - MOMENTUM) * slope
    second = ti.math.mix(slope * slope, memory[SECOND_MOMENT + row, surfel], rates.memory)
    memory[FIRST_MOMENT + row, surfel], memory[SECOND_MOMENT + row, surfel] = first, second
    return -first / rates.first_bias / (ti.sqrt(second / rates.second_bias) + EPSILON)


@ti.func
def shift(parameters: Table, row: int, surfel: int, step: float, least: float, most: float) -> None:
    parameters[row, surfel] = ti.math.clamp(parameters[row, surfel] + step, least, most)


@ti.func
def tally_pull(parameters: Table, memory: Table, surfel: int, pull: Vec3) -> None:
    off_plane = pull.dot(rotate(load_rotation(parameters, surfel), ti.Vector([0.0, 0.0, 1.0])))
    along = ti.sqrt(ti.max(pull.norm_sqr() - off_plane * off_plane, 0.0))
    memory[TALLY, surfel] = memory[TALLY, surfel] + along
    memory[TALLY + 1, surfel] = memory[TALLY + 1, surfel] + ti.select(pull.norm_sqr() > 0, 1, 0)


@ti.func
def move_all_but_centre(rates: Descent, parameters: Table, surfel: int, steps: Vector) -> None:
    lightness = load3(parameters, ALBEDO, surfel).sum() / 3 + rates.mean_lightness / 2
    albedo_rate = rates.albedo * ti.select(rates.relative, lightness, 1.0)
    for row in ti.static(range(ALBEDO, ALBEDO + 3)):
        shift(parameters, row, surfel, albedo_rate * steps[row], 0.0, rates.most_albedo)
    for row in ti.static(range(ROTATION, ROTATION + 4)):
        shift(parameters, row, surfel, rates.rotation * steps[row], -UNBOUNDED, UNBOUNDED)
    for row in ti.static(range(SCALE, SCALE + 2)):
        scale_rate = rates.scale * ti.select(rates.relative, parameters[row, surfel], 1.0)
        shift(parameters, row, surfel, scale_rate * steps[row], LEAST_SCALE, MOST_SCALE)
    shift(parameters, OPACITY, surfel, rates.opacity * steps[OPACITY], 0.0, 1.0)
    shift(parameters, BETA, surfel, rates.beta * steps[BETA], rates.least_beta, MOST_BETA)


@ti.func
def mean_of_neighbours(motion: Table, row: int, neighbours: Table, surfel: int) -> Vec3:
    total = zero3()
    for k in range(NEIGHBOURS):
        total += load3(motion, row, neighbours[k, surfel])
    return total / NEIGHBOURS


@ti.func
def toward_like_albedo(parameters: Table, neighbours: Table, surfel: int) -> Vec3:
    """From a surfel's albedo to the mean of those around that are like it."""
    own, total, weights = load3(parameters, ALBEDO, surfel), zero3(), 1.0
    for k in range(NEIGHBOURS):
        other = load3(parameters, ALBEDO, neighbours[k, surfel])
        share = (other - own) / ((other + own) / 2 + DARK_ALBEDO)
        weight = 1 / (1 + share.norm_sqr() / (3 * ALBEDO_STEP**2)) ** 2
        total += weight * (other - own)
        weights += weight
    plausible = ti.math.clamp((1 - own.sum() / 3) / (1 - NEARLY_WHITE), 0.0, 1.0)
    return plausible * total / weights


@ti.kernel
def adam(
    rates: Descent,
    d_parameters: Array,
    neighbours: Array,
    memory: Array,
    motion: Array,
    parameters: Array,
    loss_parts: Array,
):
    """A centre moves with its neighbours' neighbours, so that it shifts a whole patch."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for surfel in range(parameters.shape[1]):
        slopes, steps = 0.0, ti.Vector.zero(float, PARAMETER_COUNT)
        for row in range(PARAMETER_COUNT):
            slopes += d_parameters[row, surfel]
            steps[row] = adam_step(rates, memory, row, surfel, d_parameters[row, surfel])
        if not is_finite(slopes):
            loss_parts[0] = slopes
        tally_pull(parameters, memory, surfel, load3(d_parameters, POSITION, surfel))
        move_all_but_centre(rates, parameters, surfel, steps)
        store3(motion, OWN_MOTION, surfel, steps[POSITION : POSITION + 3])

    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for surfel in range(parameters.shape[1]):
        nearby = mean_of_neighbours(motion, OWN_MOTION, neighbours, surfel)
        store3(motion, NEARBY_MOTION, surfel, nearby)
        store3(motion, ALBEDO_MOTION, surfel, toward_like_albedo(parameters, neighbours, surfel))

    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for surfel in range(parameters.shape[1]):
        shared = rates.shared_motion * mean_of_neighbours(motion, NEARBY_MOTION, neighbours, surfel)
        step = rates.position * (load3(motion, OWN_MOTION, surfel) + shared)
        for k in ti.static(range(3)):
            shift(parameters, POSITION + k, surfel, step[k], -UNBOUNDED, UNBOUNDED)
        evened = rates.evening * load3(motion, ALBEDO_MOTION, surfel)
        store3(parameters, ALBEDO, surfel, load3(parameters, ALBEDO, surfel) + evened)
