"""The losses of a fit and their gradients by the image, so that no pixel leaves the device."""

import taichi as ti

from ti_betasurf.rendering.backend import STEERING_CELLS
from ti_betasurf.taichi_backend.direct import Channels, load_channels
from ti_betasurf.taichi_backend.job import (
    ALBEDO_SUM,
    COLOUR,
    COVERAGE,
    DEPTH_SUM,
    DISTORTION,
    ITEMS_PER_TASK,
    MEDIAN_DEPTH,
    NORMAL_SUM,
    OPACITY_PRIOR,
    THICKNESS,
    RayGrid,
    load3,
    pixel_direction,
    store3,
    zero3,
)
from ti_betasurf.taichi_backend.types import Array, Table, argument

# A photograph's pixel: its colour, the coverage it asks for, and how much that counts. A negative
# confidence marks a pixel that says nothing of the object, not even by its colour. Then the depth
# that stereo asks for, and how much that counts.
WANTED_COVERAGE, COVERAGE_CONFIDENCE, WANTED_DEPTH, DEPTH_CONFIDENCE = 3, 4, 5, 6

# Planes of the stencil: a pixel's normal loss, and its derivatives by what it reads.
BY_LEFT, BY_RIGHT, BY_UP, BY_DOWN, BY_OWN_NORMAL = range(5)
MISALIGNMENT, STENCIL_PLANES = 7, 8

DEPTH_NOISE = 0.004  # beyond it, the pull to a wanted depth levels off
LARGE_ERROR = 0.12  # beyond it the inward push levels off, or it would feed on itself
SOLID = 0.5  # the coverage from which a pixel's mean depth is a surface's
UNLIT_WEIGHT = 0.05


@argument
class Objective:
    first: ti.i32
    column_step: ti.i32
    row_step: ti.i32
    white_level: ti.f32
    smoothing: ti.f32
    normal_gate: ti.f32
    normal_bend: ti.f32
    lit_from: ti.f32
    absolute: ti.f32
    squared: ti.f32
    coverage: ti.f32
    distortion: ti.f32
    thickness: ti.f32
    normal: ti.f32
    opacity: ti.f32
    retreat: ti.f32
    stereo: ti.f32


@ti.func
def compare_normals(
    grid: RayGrid, weights: Objective, image: Table, stencil: Table, pixel: int
) -> None:
    """The normal loss is Σ w (1 − n · N), with N the normal of the mean depth's differences."""
    for plane in ti.static(range(STENCIL_PLANES)):
        stencil[plane, pixel] = 0.0
    row = grid.width
    if 0 < pixel % row < row - 1 and 0 < pixel // row < grid.height - 1:
        around = ti.Vector([pixel - 1, pixel + 1, pixel - row, pixel + row])
        coverage = ti.Vector([image[COVERAGE, around[k]] for k in ti.static(range(4))])
        if ti.min(coverage.min(), image[COVERAGE, pixel]) >= SOLID:
            depths = ti.Vector([image[DEPTH_SUM, around[k]] for k in ti.static(range(4))])
            left, right, up, down = depths / coverage
            middle = pixel_direction(grid, pixel)
            rightward = (right - left) * middle + (right + left) * grid.across
            downward = (down - up) * middle + (down + up) * grid.down
            area = downward.cross(rightward)
            from_depth = area.normalized()
            own = image[DEPTH_SUM, pixel] / image[COVERAGE, pixel]
            bend = ti.max(ti.abs(left + right - 2 * own), ti.abs(up + down - 2 * own))
            has_edge = bend > weights.normal_bend * own
            if not has_edge and -from_depth.dot(middle) >= weights.normal_gate:
                shown = load3(image, NORMAL_SUM, pixel)
                agreement = shown.dot(from_depth)
                d_area = (agreement * from_depth - shown) / area.norm()
                d_rightward, d_downward = d_area.cross(downward), rightward.cross(d_area)
                stencil[BY_LEFT, pixel] = d_rightward.dot(grid.across) - d_rightward.dot(middle)
                stencil[BY_RIGHT, pixel] = d_rightward.dot(grid.across) + d_rightward.dot(middle)
                stencil[BY_UP, pixel] = d_downward.dot(grid.down) - d_downward.dot(middle)
                stencil[BY_DOWN, pixel] = d_downward.dot(grid.down) + d_downward.dot(middle)
                store3(stencil, BY_OWN_NORMAL, pixel, -from_depth)
                stencil[MISALIGNMENT, pixel] = image[COVERAGE, pixel] - agreement


@ti.func
def how_lit(shown: Channels, lit_from: float) -> float:
    """A black pixel says little against a surface that would be black too. It has no gradient."""
    share = (shown.colour.sum() + 1e-9) / (lit_from * shown.albedo.sum() + 1e-9)
    return ti.math.clamp(share, UNLIT_WEIGHT, 1.0)


@ti.func
def steering_at(grid: RayGrid, steering: Table, pixel: int) -> float:
    column = (pixel % grid.width + 0.5) * STEERING_CELLS / grid.width
    row = (pixel // grid.width + 0.5) * STEERING_CELLS / grid.height
    return steering[int(row), int(column)]


@ti.func
def score_pixel(
    grid: RayGrid,
    weights: Objective,
    target: Table,
    steering: Table,
    image: Table,
    stencil: Table,
    d_image: Table,
    pixel: int,
) -> float:
    row, shown = grid.width, load_channels(image, pixel)
    source = weights.first + pixel % row * weights.column_step + pixel // row * weights.row_step
    wanted = ti.Vector([target[source, k] for k in ti.static(range(3))])

    # Where no object is wanted the photograph shows the backdrop, so that lies behind the render.
    backdrop = ti.select(target[source, WANTED_COVERAGE] == 0, wanted, 0.0)
    error = shown.colour + (1 - shown.coverage) * backdrop - wanted

    # A clipped photograph only says that the true value is at least what it shows.
    error = ti.select(wanted >= weights.white_level, ti.min(error, 0.0), error)
    if target[source, COVERAGE_CONFIDENCE] < 0:
        error = zero3()
    smooth = ti.sqrt(error * error + weights.smoothing**2)
    gap = shown.coverage - target[source, WANTED_COVERAGE]
    lit = how_lit(shown, ti.select(target[source, WANTED_COVERAGE] == 0, weights.lit_from, 0.0))
    gap_weight = weights.coverage * ti.max(target[source, COVERAGE_CONFIDENCE], 0.0) * lit

    # The border has no normal loss, so a read that is clamped or wraps a row's end finds zero.
    last = row * grid.height - 1
    d_mean_depth = (
        stencil[BY_RIGHT, ti.max(pixel - 1, 0)] + stencil[BY_DOWN, ti.max(pixel - row, 0)]
    )
    d_mean_depth += stencil[BY_LEFT, ti.min(pixel + 1, last)]
    d_mean_depth += stencil[BY_UP, ti.min(pixel + row, last)]
    solid, by_own_normal = ti.max(shown.coverage, SOLID), load3(stencil, BY_OWN_NORMAL, pixel)

    too_deep = shown.depth / solid - target[source, WANTED_DEPTH]
    off_depth = ti.sqrt(too_deep * too_deep + DEPTH_NOISE**2)
    depth_weight = ti.select(
        shown.coverage >= SOLID, weights.stereo * target[source, DEPTH_CONFIDENCE], 0.0
    )

    # The inward push is a force and not a loss: it moves a surface back where that fits badly.
    residual = ti.abs(error).sum()
    push = (
        weights.retreat * steering_at(grid, steering, pixel) * residual / (residual + LARGE_ERROR)
    )
    inward = ti.select(shown.coverage >= SOLID, push, 0.0)
    d_depth = (weights.normal * d_mean_depth + depth_weight * too_deep / off_depth - inward) / solid

    d_colour = weights.absolute * error / smooth + weights.squared * error
    store3(d_image, COLOUR, pixel, d_colour)
    store3(d_image, NORMAL_SUM, pixel, weights.normal * by_own_normal)
    store3(d_image, ALBEDO_SUM, pixel, zero3())
    d_coverage = weights.normal * by_own_normal.norm_sqr() - d_depth * shown.depth / solid
    d_image[COVERAGE, pixel] = d_coverage + 2 * gap_weight * gap - d_colour.dot(backdrop)
    d_image[DEPTH_SUM, pixel], d_image[MEDIAN_DEPTH, pixel] = d_depth, 0.0
    d_image[DISTORTION, pixel], d_image[THICKNESS, pixel] = weights.distortion, weights.thickness
    d_image[OPACITY_PRIOR, pixel] = weights.opacity
    return (
        weights.absolute * (smooth - weights.smoothing).sum()
        + weights.squared * error.norm_sqr() / 2
        + gap_weight * gap * gap
        + depth_weight * (off_depth - DEPTH_NOISE)
        + weights.normal * stencil[MISALIGNMENT, pixel]
        + weights.distortion * shown.distortion
        + weights.thickness * shown.thickness
        + weights.opacity * shown.opacity_prior
    )


@ti.kernel
def score(
    grid: RayGrid,
    weights: Objective,
    target: Array,
    steering: Array,
    image: Array,
    stencil: Array,
    d_image: Array,
    losses: Array,
    loss_parts: Array,
):
    """Leaves a few partial sums of the losses, in an order that repeats. The host adds them up."""
    pixels, parts = grid.width * grid.height, loss_parts.shape[0]
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for pixel in range(pixels):
        compare_normals(grid, weights, image, stencil, pixel)
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for pixel in range(pixels):
        losses[0, pixel] = score_pixel(
            grid, weights, target, steering, image, stencil, d_image, pixel
        )
    for part in range(parts):
        total = 0.0
        for lap in range((pixels - part + parts - 1) // parts):
            total += losses[0, lap * parts + part]
        loss_parts[part] = total
