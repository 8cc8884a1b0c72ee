"""Diffuse interreflection by path tracing, and its adjoint by path replay.

A segment ends at the nearest surfel that accepts it, which each does with probability α. That picks
a vertex with density G·τ·α·s_u·s_v in (u, v), the very factor that the segment carries, so the
primal never computes it. The adjoint is the path's value times that factor's log derivative.
"""

import math

import taichi as ti

from ti_betasurf.taichi_backend.bvh import advance, begin_walk
from ti_betasurf.taichi_backend.direct import camera_ray
from ti_betasurf.taichi_backend.job import (
    COLOUR,
    FAR,
    FINISHED,
    Job,
    Layout,
    RayGrid,
    load3,
    note_if_cut_short,
    nth_pixel,
    pixel_count,
    require_finite,
    store3,
    zero3,
)
from ti_betasurf.taichi_backend.lighting import (
    Falloff,
    Lamp,
    deposit_falloff,
    falloff,
    load_lamp,
    shadow_segment,
    transmittance,
    transmittance_adjoint,
)
from ti_betasurf.taichi_backend.random import branch, cosine_direction, uniform
from ti_betasurf.taichi_backend.rig import (
    D_INTENSITY,
    D_POSITION,
    RayGradient,
    by_lit_point,
    deposit_camera,
    deposit_lamp,
    no_ray_gradient,
    pull,
)
from ti_betasurf.taichi_backend.surfel import (
    Ray,
    attached_adjoint,
    deposit,
    deposit_albedo,
    facing,
    intersect,
    intersect_adjoint,
    load_disc,
    make_segment,
)
from ti_betasurf.taichi_backend.types import Array, Span, Vec3, record

MIN_COSINE = 1e-4  # the log derivative of G divides by its cosines


@record
class Vertex:
    slot: int  # −1 once the path has ended
    surfel: int
    point: Vec3
    normal: Vec3
    albedo: Vec3


@record
class VertexGradient:
    worth: Vec3  # of the path from this vertex on to the loss, channel by channel
    point: Vec3
    normal: Vec3


@record
class Arrival:
    received: Falloff
    tau: float


@ti.func
def sample_vertex(job: Job, ray: Ray, key: ti.u32) -> Vertex:
    """Shortens the ray to the surfel that stops it."""
    chosen = -1
    walk = begin_walk(job, ray)
    while advance(job, walk, ray, True):
        hit = intersect(load_disc(job.discs, walk.slot), ray)
        if hit.found and uniform(key, walk.slot) < hit.alpha:
            chosen, ray.far = walk.slot, hit.t
    disc = load_disc(job.discs, ti.max(chosen, 0))
    return Vertex(
        slot=chosen,
        surfel=disc.surfel,
        point=ray.origin + ray.far * ray.direction,
        normal=facing(disc, ray) * disc.normal,
        albedo=disc.albedo,
    )


@ti.func
def bounce_ray(job: Job, vertex: Vertex, path: ti.u32, bounce: int) -> Ray:
    direction = cosine_direction(vertex.normal, branch(path, 2 * bounce + 1))
    return make_segment(vertex.point, direction, 0.0, FAR, job.grid.clearance)


@ti.func
def light_reaching(job: Job, vertex: Vertex, light: Lamp) -> Arrival:
    received, tau = falloff(vertex.point, vertex.normal, light), 0.0
    if received.value > 0:
        tau = transmittance(job, shadow_segment(job, vertex.point, light), None, None)
    return Arrival(received=received, tau=tau)


@ti.func
def trace_path(job: Job, pixel: int, path: ti.u32, weight: Vec3) -> Vec3:
    """The path's radiance times `weight`.

    The gradient by the intensities is taken here, since the replay skips a path that is worth
    nothing, as one is under a lamp that is off.
    """
    ray, throughput, radiance = camera_ray(job.grid, pixel), weight / math.pi, zero3()
    for bounce in range(job.grid.bounces + 1):
        vertex = sample_vertex(job, ray, branch(path, 2 * bounce))
        if vertex.slot < 0:
            break
        throughput *= vertex.albedo
        for which in range(job.grid.lamp_count if bounce > 0 else 0):
            light = load_lamp(job, which)
            arriving = light_reaching(job, vertex, light)
            carried = arriving.tau * arriving.received.value * throughput
            radiance += carried * light.intensity
            deposit_lamp(job, which, D_INTENSITY, carried)
        require_finite(radiance.sum(), vertex.surfel, "indirect light")
        ray = bounce_ray(job, vertex, path, bounce)
    return radiance


@ti.func
def vertex_adjoint(
    job: Job, ray: Ray, vertex: Vertex, d: VertexGradient, on_camera_ray: int, d_camera: RayGradient
) -> None:
    disc, line = load_disc(job.discs, vertex.slot), ray
    line.far = FAR
    hit, d_normal = intersect(disc, line), facing(disc, ray) * d.normal
    gradient = attached_adjoint(disc, hit, d.worth.sum(), d.point, d_normal)
    if on_camera_ray:
        d_t = d.point.dot(ray.direction)
        gradient = intersect_adjoint(disc, ray, hit, d.worth.sum(), d_t, d_normal)
        pull(d_camera, ray.far, d.point - gradient.force)
    deposit(job, vertex.slot, gradient, "gradient as a path's vertex")
    deposit_albedo(job, vertex.slot, d.worth / vertex.albedo)


@ti.func
def segment_adjoint(
    ray: Ray,
    d_ray: RayGradient,
    start: Vertex,
    end: Vertex,
    d_start: VertexGradient,
    d_end: VertexGradient,
) -> None:
    """The log derivative of G·τ between two vertices, with G = cos θ₀ · cos θ₁ / r².

    `d_ray` is τ's part, from the surfels that the segment passed through.
    """
    worth, along = d_end.worth.sum(), ray.direction
    by_leaving = worth / ti.max(start.normal.dot(along), MIN_COSINE)
    by_arriving = -worth / ti.max(-end.normal.dot(along), MIN_COSINE)
    d_geometry = by_leaving * start.normal + by_arriving * end.normal - 4 * worth * along
    d_edge = (d_geometry + d_ray.direction) / ray.far
    d_start.point += d_ray.origin - d_edge
    d_start.normal += by_leaving * along
    d_end.point += d_edge
    d_end.normal += by_arriving * along


@ti.func
def lights_adjoint(job: Job, vertex: Vertex, throughput: Vec3, d_vertex: VertexGradient) -> Vec3:
    """Returns what the light that arrives straight at this vertex is worth."""
    worth = zero3()
    for which in range(job.grid.lamp_count):
        light = load_lamp(job, which)
        arriving = light_reaching(job, vertex, light)
        d_received = arriving.tau * throughput * light.intensity
        d_vertex.normal += d_received.sum() * arriving.received.by_normal
        d_shadow = no_ray_gradient()
        if 0 < arriving.tau < 1:
            d_log_tau = arriving.received.value * d_received.sum()
            shadow = shadow_segment(job, vertex.point, light)
            d_shadow = transmittance_adjoint(job, shadow, d_log_tau, -1)
        d_vertex.point += d_received.sum() * arriving.received.by_point + by_lit_point(d_shadow)
        deposit_falloff(job, which, arriving.received, d_received.sum())
        deposit_lamp(job, which, D_POSITION, d_shadow.direction)
        worth += arriving.received.value * d_received
    return worth


@ti.func
def trace_path_adjoint(job: Job, pixel: int, path: ti.u32, d_radiance: Vec3) -> None:
    """Walks the path twice: once for its whole worth, and again to hand that out."""
    remaining, throughput = trace_path(job, pixel, path, d_radiance), d_radiance / math.pi
    ray = camera_ray(job.grid, pixel)
    last_ray, d_camera = ray, no_ray_gradient()
    last = Vertex(slot=-1, surfel=0, point=zero3(), normal=zero3(), albedo=zero3())
    d_last = VertexGradient(worth=zero3(), point=zero3(), normal=zero3())

    # A vertex is complete only once the segment that leaves it is, so each turn settles the last.
    for bounce in range(job.grid.bounces + 2):
        vertex = last
        vertex.slot = -1
        if bounce <= job.grid.bounces and ti.abs(remaining).sum() > 0:
            vertex = sample_vertex(job, ray, branch(path, 2 * bounce))
        d_vertex = VertexGradient(worth=remaining, point=zero3(), normal=zero3())
        if vertex.slot >= 0:
            throughput *= vertex.albedo
            d_ray = transmittance_adjoint(job, ray, remaining.sum(), vertex.slot)
            if bounce == 0:
                d_camera = d_ray
            else:
                segment_adjoint(ray, d_ray, last, vertex, d_last, d_vertex)
                remaining -= lights_adjoint(job, vertex, throughput, d_vertex)
        if bounce > 0:
            vertex_adjoint(job, last_ray, last, d_last, bounce == 1, d_camera)
        if vertex.slot < 0:
            break
        last, d_last, last_ray = vertex, d_vertex, ray
        ray = bounce_ray(job, vertex, path, bounce)
    deposit_camera(job, pixel, d_camera)


@ti.func
def path_key(grid: RayGrid, pixel: int, sample: int) -> ti.u32:
    return branch(branch(branch(grid.seed, 0), pixel), sample)


@ti.kernel
def indirect(
    discs: Array,
    boxes: Array,
    lights: Array,
    grid: RayGrid,
    layout: Layout,
    image: Array,
    batch: Span,
) -> int:
    """Adds a batch of the samples to the colour that `direct` has left."""
    ending = FINISHED
    for worker in range(layout.workers):
        job = ti.static(Job(discs, boxes, lights, None, None, grid, layout, worker))
        for n in range(pixel_count(job)):
            pixel, total = nth_pixel(job, n), zero3()
            for sample in range(batch[0], batch[1]):
                total += trace_path(job, pixel, path_key(grid, pixel, sample), zero3() + 1)
            store3(image, COLOUR, pixel, load3(image, COLOUR, pixel) + total / grid.samples)
        note_if_cut_short(job, ending)
    return ending


@ti.kernel
def indirect_adjoint(
    discs: Array,
    boxes: Array,
    lights: Array,
    slabs: Array,
    rig_sums: Array,
    grid: RayGrid,
    layout: Layout,
    d_image: Array,
    batch: Span,
) -> int:
    ending = FINISHED
    for worker in range(layout.workers):
        job = ti.static(Job(discs, boxes, lights, slabs, rig_sums, grid, layout, worker))
        for n in range(pixel_count(job)):
            pixel = nth_pixel(job, n)
            d_radiance = load3(d_image, COLOUR, pixel) / grid.samples
            for sample in range(batch[0], batch[1]):
                trace_path_adjoint(job, pixel, path_key(grid, pixel, sample), d_radiance)
        note_if_cut_short(job, ending)
    return ending
