"""Direct light: a camera ray composites its hits front to back, each shaded where it lies.

Hits within `layer_depth` of a layer's first one belong to that layer, and share shadow rays from
its mean depth; a layer that weighs less than the cutoff gets only ambient light. Hits are never
sorted: comparing each pair is what lets the SYCL kernels keep a packet of rays in step.

Gloss and a room are compiled only into the general kernels, so a matte scene pays nothing for them.
"""

import math

import taichi as ti

from ti_betasurf.taichi_backend import tape as rows
from ti_betasurf.taichi_backend.bvh import advance, begin_walk
from ti_betasurf.taichi_backend.gloss import highlight, view_along
from ti_betasurf.taichi_backend.job import (
    ALBEDO_SUM,
    COLOUR,
    COVERAGE,
    DEPTH_SUM,
    DISTORTION,
    FAR,
    FINISHED,
    MEDIAN_DEPTH,
    NORMAL_SUM,
    OPACITY_PRIOR,
    OUT_OF_TAPE,
    THICKNESS,
    Gloss,
    Job,
    Layout,
    RayGrid,
    load3,
    note_if_cut_short,
    nth_pixel,
    pixel_count,
    pixel_direction,
    require_finite,
    store3,
    zero3,
)
from ti_betasurf.taichi_backend.lighting import (
    deposit_falloff,
    falloff,
    load_ambient,
    load_lamp,
    occluder_adjoint,
    shadow_segment,
    transmittance,
)
from ti_betasurf.taichi_backend.rig import (
    D_INTENSITY,
    D_POSITION,
    RayGradient,
    by_lit_point,
    deposit_ambient,
    deposit_camera,
    deposit_lamp,
    no_ray_gradient,
    pull,
)
from ti_betasurf.taichi_backend.room import shade_room, shade_room_adjoint
from ti_betasurf.taichi_backend.surfel import (
    Ray,
    deposit,
    deposit_albedo,
    facing,
    intersect,
    intersect_adjoint,
    load_disc,
    make_segment,
)
from ti_betasurf.taichi_backend.tape import Cursor, Tape, has_room, hit_at, light_at, read3, write3
from ti_betasurf.taichi_backend.types import Array, Constant, Table, Vec3, record

NEAR_PLANE = 1e-3


@record
class Channels:
    """One pixel's channels, or the derivatives by them."""

    colour: Vec3
    normal: Vec3
    albedo: Vec3
    coverage: float
    depth: float
    median: float
    distortion: float
    thickness: float
    opacity_prior: float


@record
class TapedHit:
    row: int
    slot: int
    depth: float
    weight: float
    inverse_depth: float  # less that of the nearest hit


@record
class Layer:
    thickness: float
    next_start: float


@ti.func
def camera_ray(grid: RayGrid, pixel: int) -> Ray:
    return make_segment(grid.origin, pixel_direction(grid, pixel), NEAR_PLANE, FAR, 0.0)


@ti.func
def load_channels(image: Table, pixel: int) -> Channels:
    return Channels(
        colour=load3(image, COLOUR, pixel),
        normal=load3(image, NORMAL_SUM, pixel),
        albedo=load3(image, ALBEDO_SUM, pixel),
        coverage=image[COVERAGE, pixel],
        depth=image[DEPTH_SUM, pixel],
        median=image[MEDIAN_DEPTH, pixel],
        distortion=image[DISTORTION, pixel],
        thickness=image[THICKNESS, pixel],
        opacity_prior=image[OPACITY_PRIOR, pixel],
    )


@ti.func
def collect_hits(job: Job, ray: Ray, tape: Tape, at: Cursor) -> None:
    """Records the hits, each with the transmittance in front of it. Ties go to the earlier one."""
    through_all, deepest = 1.0, 0.0
    walk = begin_walk(job, ray)
    while advance(job, walk, ray, True):
        hit = intersect(load_disc(job.discs, walk.slot), ray)
        if hit.found and has_room(job, at):
            in_front = 1.0
            for index in range(at.hits):
                other = hit_at(at, index)
                if tape[other + rows.DEPTH] <= hit.t:
                    in_front *= 1 - tape[other + rows.ALPHA]
                else:
                    tape[other + rows.WEIGHT] = tape[other + rows.WEIGHT] * (1 - hit.alpha)
            new = hit_at(at, at.hits)
            tape[new + rows.SLOT], tape[new + rows.DEPTH] = walk.slot, hit.t
            tape[new + rows.ALPHA], tape[new + rows.WEIGHT] = hit.alpha, in_front
            rows.set_hit_count(at, at.hits + 1)

            # Whatever lies behind all of these is below the cutoff.
            through_all, deepest = through_all * (1 - hit.alpha), ti.max(deepest, hit.t)
            if through_all < job.grid.cutoff:
                ray.far = deepest


@ti.func
def weigh_hits(job: Job, tape: Tape, at: Cursor) -> None:
    """Turns transmittances into weights, and drops the hits that are hidden."""
    nearest, median, kept = FAR, 0.0, 0
    for index in range(at.hits):
        hit, place = hit_at(at, index), hit_at(at, kept)
        depth, alpha = tape[hit + rows.DEPTH], tape[hit + rows.ALPHA]
        in_front = tape[hit + rows.WEIGHT]
        if in_front >= job.grid.cutoff and in_front * alpha > 0:
            nearest = ti.min(nearest, depth)
            if in_front > 0.5 and in_front - in_front * alpha <= 0.5:
                median = depth
            tape[place + rows.SLOT], tape[place + rows.DEPTH] = tape[hit + rows.SLOT], depth
            tape[place + rows.ALPHA], tape[place + rows.WEIGHT] = alpha, in_front * alpha
            kept += 1
    rows.set_hit_count(at, kept)
    tape[at.header + rows.HIT_COUNT] = kept
    tape[at.header + rows.NEAREST], tape[at.header + rows.MEDIAN] = nearest, median


@ti.func
def load_hit(tape: Tape, at: Cursor, index: int) -> TapedHit:
    row = hit_at(at, index)
    depth, nearest = tape[row + rows.DEPTH], tape[at.header + rows.NEAREST]
    return TapedHit(
        row=row,
        slot=int(tape[row + rows.SLOT]),
        depth=depth,
        weight=tape[row + rows.WEIGHT],
        inverse_depth=(nearest - depth) / (nearest * depth),
    )


@ti.func
def in_layer(job: Job, tape: Tape, at: Cursor, hit: TapedHit) -> int:
    return 0 <= hit.depth - tape[at.layer + rows.START] <= job.grid.layer_depth


@ti.func
def composite(job: Job, ray: Ray, tape: Tape, at: Cursor, image: Table, pixel: int) -> None:
    """The channels that need no lamp."""
    normal, albedo, moments, depth, opacity_prior = zero3(), zero3(), zero3(), 0.0, 0.0
    for index in range(at.hits):
        hit = load_hit(tape, at, index)
        disc = load_disc(job.discs, hit.slot)
        depth += hit.weight * hit.depth
        normal += hit.weight * facing(disc, ray) * disc.normal
        albedo += hit.weight * disc.albedo
        opacity_prior += hit.weight * (1 - disc.opacity) ** 2
        moments += hit.weight * ti.Vector([1.0, hit.inverse_depth, hit.inverse_depth**2])
    write3(tape, at.header + rows.MOMENT0, moments)
    store3(image, NORMAL_SUM, pixel, normal)
    store3(image, ALBEDO_SUM, pixel, albedo)
    image[COVERAGE, pixel], image[DEPTH_SUM, pixel] = moments[0], depth
    image[MEDIAN_DEPTH, pixel] = tape[at.header + rows.MEDIAN]
    image[DISTORTION, pixel] = moments[0] * moments[2] - moments[1] ** 2
    image[OPACITY_PRIOR, pixel] = opacity_prior


@ti.func
def add_layer(job: Job, tape: Tape, at: Cursor, start: float) -> Layer:
    """Records the layer that begins at `start`."""
    rows.next_layer(job, at)
    tape[at.layer + rows.START] = start
    moments, following = zero3(), FAR
    for index in range(at.hits):
        hit = load_hit(tape, at, index)
        into = hit.depth - start
        if in_layer(job, tape, at, hit):
            moments += hit.weight * ti.Vector([1.0, into, into * into])
        elif into > 0:
            following = ti.min(following, hit.depth)
    mean = moments[1] / moments[0]
    tape[at.layer + rows.LAYER_WEIGHT], tape[at.layer + rows.MEAN_DEPTH] = moments[0], start + mean
    return Layer(thickness=moments[2] - mean * moments[1], next_start=following)


@ti.func
def shade_layer(job: Job, ray: Ray, tape: Tape, at: Cursor) -> Vec3:
    colour = zero3()
    receiver = ray.origin + tape[at.layer + rows.MEAN_DEPTH] * ray.direction
    for which in range(job.grid.lamp_count):
        light, reflected = load_lamp(job, which), zero3()
        for index in range(at.hits):
            hit = load_hit(tape, at, index)
            if in_layer(job, tape, at, hit):
                disc = load_disc(job.discs, hit.slot)
                point = ray.origin + hit.depth * ray.direction
                normal = facing(disc, ray) * disc.normal
                received = falloff(point, normal, light)
                reflected += hit.weight * received.value * disc.albedo / math.pi
                if ti.static(job.is_general):  # noqa: SIM102, as this test is made at compile time
                    if job.gloss.strength > 0:
                        view = view_along(ray)
                        shine = highlight(job.gloss, point, normal, view, light, received)
                        reflected += hit.weight * shine.mirrored.value / math.pi
                require_finite(reflected.dot(light.intensity), disc.surfel, "shading")
        tau, first_occluder = 0.0, at.end
        if reflected.sum() > 0 and tape[at.layer + rows.LAYER_WEIGHT] >= job.grid.cutoff:
            tau = transmittance(job, shadow_segment(job, receiver, light), tape, at)
        row = light_at(at, which)
        tape[row + rows.TAU], tape[row + rows.OCCLUDER_COUNT] = tau, at.end - first_occluder
        write3(tape, row + rows.UNSHADOWED, reflected)
        colour += tau * reflected * light.intensity
    return colour


@ti.func
def trace_direct(job: Job, tape: Tape, at: Cursor, image: Table, pixel: int) -> None:
    ray = camera_ray(job.grid, pixel)
    collect_hits(job, ray, tape, at)
    weigh_hits(job, tape, at)
    composite(job, ray, tape, at, image, pixel)
    colour, thickness, layers = load_ambient(job) * load3(image, ALBEDO_SUM, pixel), 0.0, 0
    if ti.static(job.is_general):
        colour += shade_room(job, ray, tape, at)
    start = tape[at.header + rows.NEAREST]
    while start < FAR and has_room(job, at):
        layer = add_layer(job, tape, at, start)
        colour += shade_layer(job, ray, tape, at)
        thickness, start, layers = thickness + layer.thickness, layer.next_start, layers + 1
    tape[at.header + rows.LAYER_COUNT] = layers
    store3(image, COLOUR, pixel, colour)
    image[THICKNESS, pixel] = thickness


@ti.func
def layer_shadows_adjoint(
    job: Job, ray: Ray, tape: Tape, at: Cursor, d_colour: Vec3, d_camera: RayGradient
) -> float:
    """Returns the derivative by the layer's mean depth, over the layer's weight."""
    receiver = ray.origin + tape[at.layer + rows.MEAN_DEPTH] * ray.direction
    d_receiver = zero3()
    for which in range(job.grid.lamp_count):
        light, row = load_lamp(job, which), light_at(at, which)
        tau, count = tape[row + rows.TAU], int(tape[row + rows.OCCLUDER_COUNT])
        if tau > 0:
            d_intensity = tau * d_colour * read3(tape, row + rows.UNSHADOWED)
            d_log_tau = d_intensity.dot(light.intensity)
            shadow, d_ray = shadow_segment(job, receiver, light), no_ray_gradient()
            for occluder in range(at.end, at.end + count):
                occluder_adjoint(job, shadow, int(tape[occluder]), d_log_tau, d_ray)
            d_receiver += by_lit_point(d_ray)
            deposit_lamp(job, which, D_POSITION, d_ray.direction)
            deposit_lamp(job, which, D_INTENSITY, d_intensity)
        at.end += count
    pull(d_camera, tape[at.layer + rows.MEAN_DEPTH], d_receiver)
    return d_receiver.dot(ray.direction) / tape[at.layer + rows.LAYER_WEIGHT]


@ti.func
def layer_adjoint(
    job: Job, ray: Ray, tape: Tape, at: Cursor, d: Channels, d_camera: RayGradient
) -> None:
    """For each hit of the next layer, deposits the albedo's gradient and records three derivatives.

    They are by its depth, by its normal, and by the log of its weight: its worth to the loss.
    """
    rows.next_layer(job, at)
    d_mean = layer_shadows_adjoint(job, ray, tape, at, d.colour, d_camera)
    moments = read3(tape, at.header + rows.MOMENT0)
    for index in range(at.hits):
        hit = load_hit(tape, at, index)
        if in_layer(job, tape, at, hit):
            disc = load_disc(job.discs, hit.slot)
            side = facing(disc, ray)
            point, normal = ray.origin + hit.depth * ray.direction, side * disc.normal

            d_albedo, d_normal, d_point = d.albedo + load_ambient(job) * d.colour, d.normal, zero3()
            highlights = 0.0  # their worth, over the weight
            for which in range(job.grid.lamp_count):
                light, tau = load_lamp(job, which), tape[light_at(at, which) + rows.TAU]
                received = falloff(point, normal, light)
                d_reflected = tau / math.pi * d.colour * light.intensity
                d_received = d_reflected.dot(disc.albedo)
                d_albedo += received.value * d_reflected
                d_normal += d_received * received.by_normal
                d_point += d_received * received.by_point
                deposit_falloff(job, which, received, hit.weight * d_received)
                if ti.static(job.is_general):  # noqa: SIM102, as this test is made at compile time
                    if job.gloss.strength > 0:
                        view, d_shine = view_along(ray), d_reflected.sum()
                        shine = highlight(job.gloss, point, normal, view, light, received)
                        highlights += d_shine * shine.mirrored.value
                        d_normal += d_shine * shine.mirrored.by_normal
                        d_point += d_shine * shine.mirrored.by_point
                        d_camera.direction += hit.weight * d_shine * shine.by_direction
                        deposit_falloff(job, which, shine.mirrored, hit.weight * d_shine)
            deposit_albedo(job, hit.slot, hit.weight * d_albedo)
            deposit_ambient(job, hit.weight * d.colour * disc.albedo)
            pull(d_camera, hit.depth, hit.weight * d_point)

            m, off_mean = hit.inverse_depth, hit.depth - tape[at.layer + rows.MEAN_DEPTH]
            d_weight = d_albedo.dot(disc.albedo) + d.normal.dot(normal) + d.coverage
            d_weight += d.depth * hit.depth + d_mean * off_mean
            d_weight += d.thickness * off_mean * off_mean
            d_weight += d.distortion * (m * (moments[0] * m - 2 * moments[1]) + moments[2])
            if ti.static(job.is_general):
                d_weight += highlights
            d_depth = d_point.dot(ray.direction) + d.depth + d_mean
            d_depth += 2 * d.thickness * off_mean
            d_depth -= 2 * d.distortion * (moments[0] * m - moments[1]) / hit.depth**2
            tape[hit.row + rows.WORTH] = hit.weight * d_weight
            tape[hit.row + rows.D_DEPTH] = hit.weight * d_depth
            write3(tape, hit.row + rows.D_NORMAL, hit.weight * side * d_normal)


@ti.func
def hits_adjoint(
    job: Job, ray: Ray, tape: Tape, at: Cursor, d: Channels, d_camera: RayGradient
) -> None:
    """A hit's α raises its own weight and lowers that of every hit behind it."""
    d_median = d.median
    for index in range(at.hits):
        own, hidden = load_hit(tape, at, index), 0.0
        for other in range(at.hits):
            depth = tape[hit_at(at, other) + rows.DEPTH]
            if depth > own.depth or (depth == own.depth and other > index):
                hidden += tape[hit_at(at, other) + rows.WORTH]
        alpha = tape[own.row + rows.ALPHA]
        d_log_alpha = tape[own.row + rows.WORTH] - hidden * alpha / (1 - alpha)
        d_depth = tape[own.row + rows.D_DEPTH]
        if own.depth == tape[at.header + rows.MEDIAN]:
            d_depth, d_median = d_depth + d_median, 0.0

        disc = load_disc(job.discs, own.slot)
        d_normal = read3(tape, own.row + rows.D_NORMAL)
        gradient = intersect_adjoint(
            disc, ray, intersect(disc, ray), d_log_alpha, d_depth, d_normal
        )
        gradient.log_opacity -= 2 * d.opacity_prior * own.weight * (1 - disc.opacity) * disc.opacity
        deposit(job, own.slot, gradient, "gradient on a camera ray")
        pull(d_camera, own.depth, -gradient.force)


@ti.kernel
def direct(
    discs: Array,
    boxes: Array,
    lights: Array,
    grid: RayGrid,
    layout: Layout,
    floats: Array,
    lanes: Constant,
    image: Array,
    is_general: Constant,
    gloss: Gloss,
    transfers: Array,
    reflections: Array,
    room_rows: int,
) -> int:
    ending = FINISHED
    for worker in range(layout.workers):
        shading = ti.static((is_general, gloss, transfers, reflections, room_rows))
        job = ti.static(Job(discs, boxes, lights, None, None, grid, layout, worker, *shading))
        tape = ti.static(Tape(floats, lanes, worker % lanes))
        at = rows.first_cursor(job, tape)
        for n in range(pixel_count(job)):
            if has_room(job, at):
                trace_direct(job, tape, at, image, nth_pixel(job, n))
                if layout.keeps_tape:
                    rows.next_ray(at)
                rows.set_hit_count(at, 0)
        if at.limit < 0:
            ti.atomic_max(ending, OUT_OF_TAPE)
        note_if_cut_short(job, ending)
    return ending


@ti.kernel
def direct_adjoint(
    discs: Array,
    lights: Array,
    slabs: Array,
    rig_sums: Array,
    grid: RayGrid,
    layout: Layout,
    floats: Array,
    lanes: Constant,
    d_image: Array,
    is_general: Constant,
    gloss: Gloss,
    transfers: Array,
    reflections: Array,
    room_rows: int,
) -> int:
    ending = FINISHED
    for worker in range(layout.workers):
        shading = ti.static((is_general, gloss, transfers, reflections, room_rows))
        job = ti.static(Job(discs, None, lights, slabs, rig_sums, grid, layout, worker, *shading))
        tape = ti.static(Tape(floats, lanes, worker % lanes))
        at = rows.first_cursor(job, tape)
        for n in range(pixel_count(job)):
            rows.set_hit_count(at, int(tape[at.header + rows.HIT_COUNT]))
            if at.hits > 0:
                pixel = nth_pixel(job, n)
                ray, d = camera_ray(grid, pixel), load_channels(d_image, pixel)
                d_camera = no_ray_gradient()
                for _ in range(int(tape[at.header + rows.LAYER_COUNT])):
                    layer_adjoint(job, ray, tape, at, d, d_camera)
                if ti.static(is_general):
                    shade_room_adjoint(job, ray, tape, at, d.colour, d_camera)
                hits_adjoint(job, ray, tape, at, d, d_camera)
                deposit_camera(job, pixel, d_camera)
            rows.next_ray(at)
        note_if_cut_short(job, ending)
    return ending
