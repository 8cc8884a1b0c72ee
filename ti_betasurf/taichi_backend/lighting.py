"""What a point light delivers to a point: the cosine and falloff, and the transmittance between."""

import taichi as ti

from ti_betasurf.taichi_backend.bvh import advance, begin_walk
from ti_betasurf.taichi_backend.job import Job, zero3
from ti_betasurf.taichi_backend.rig import (
    D_BEAM,
    D_POSITION,
    LIGHT_COLUMNS,
    RayGradient,
    deposit_lamp,
    no_ray_gradient,
    pull,
)
from ti_betasurf.taichi_backend.surfel import (
    Ray,
    deposit,
    intersect,
    intersect_adjoint,
    load_disc,
    make_segment,
)
from ti_betasurf.taichi_backend.tape import add_occluder
from ti_betasurf.taichi_backend.types import Constant, Vec3, record

SOFTENING = 1e-8  # added to r², for a light that lies on a surfel
SHORT_OF_LIGHT = 0.9999
SIDEWAYS = 1e-6  # the least cosine from its axis at which an LED shines


@record
class Lamp:
    position: Vec3
    intensity: Vec3
    beam: Vec3  # an LED's axis, with its exponent as the length


@record
class Emission:
    """The share of a lamp's light that leaves along a unit vector, and its log's derivatives."""

    share: float
    by_turn: Vec3
    by_beam: Vec3


@record
class Falloff:
    """max(0, cos θ) / r² times that share, with its derivatives.

    That by the lamp's position is the opposite of that by the lit point.
    """

    value: float
    by_normal: Vec3
    by_point: Vec3
    by_beam: Vec3


@ti.func
def load_ambient(job: Job) -> Vec3:
    return ti.Vector([job.lights[0, k] for k in ti.static(range(3, 6))])


@ti.func
def load_lamp(job: Job, index: int) -> Lamp:
    row = ti.Vector([job.lights[1 + index, k] for k in ti.static(range(LIGHT_COLUMNS))])
    return Lamp(position=row[0:3], intensity=row[3:6], beam=row[6:9])


@ti.func
def emission(light: Lamp, away: Vec3) -> Emission:
    share, by_turn, by_beam = 1.0, zero3(), zero3()
    if light.beam.norm_sqr() > 0:
        exponent, axis = light.beam.norm(), light.beam.normalized()
        share, cosine = 0.0, axis.dot(away)
        if cosine > SIDEWAYS:
            share = cosine**exponent
            by_turn = exponent * (axis / cosine - away)
            by_beam = (ti.log(cosine) - 1) * axis + away / cosine
    return Emission(share=share, by_turn=by_turn, by_beam=by_beam)


@ti.func
def falloff(point: Vec3, normal: Vec3, light: Lamp) -> Falloff:
    to_light = light.position - point
    inverse_r = 1 / ti.sqrt(to_light.norm_sqr() + SOFTENING)
    led, height = emission(light, -inverse_r * to_light), normal.dot(to_light)
    weakening = ti.select(height > 0, led.share * inverse_r * inverse_r * inverse_r, 0.0)
    value = height * weakening
    return Falloff(
        value=value,
        by_normal=weakening * to_light,
        by_point=value * inverse_r * (3 * inverse_r * to_light + led.by_turn) - weakening * normal,
        by_beam=value * led.by_beam,
    )


@ti.func
def deposit_falloff(job: Job, lamp: int, received: Falloff, d_value: float) -> None:
    """The lamp's part of the adjoint of `falloff`."""
    deposit_lamp(job, lamp, D_POSITION, -d_value * received.by_point)
    deposit_lamp(job, lamp, D_BEAM, d_value * received.by_beam)


@ti.func
def shadow_segment(job: Job, point: Vec3, light: Lamp) -> Ray:
    """No surfel that counts is met within the clearance, so boxes that end there are skipped."""
    way = light.position - point
    near = job.grid.clearance / ti.sqrt(way.norm_sqr() + SOFTENING)
    return make_segment(point, way, near, SHORT_OF_LIGHT, job.grid.clearance)


@ti.func
def transmittance(job: Job, ray: Ray, tape: Constant, at: Constant) -> float:
    """τ = Π(1 − α), or 0 once that is below the cutoff. The occluders go on a `Tape`, if given."""
    tau = 1.0
    walk = begin_walk(job, ray)
    while advance(job, walk, ray, False):
        hit = intersect(load_disc(job.discs, walk.slot), ray)
        if hit.found:
            tau *= 1 - hit.alpha
            if tau < job.grid.cutoff:
                tau = 0.0
                break
            if ti.static(tape):
                add_occluder(job, tape, at, walk.slot)
    return tau


@ti.func
def occluder_adjoint(job: Job, ray: Ray, slot: int, d_log_tau: float, d_ray: RayGradient) -> None:
    """One factor of τ: deposits the occluder's gradient, and adds to the ray's."""
    disc = load_disc(job.discs, slot)
    hit = intersect(disc, ray)
    if hit.found:
        d_log_alpha = -d_log_tau * hit.alpha / (1 - hit.alpha)
        d = intersect_adjoint(disc, ray, hit, d_log_alpha, 0.0, zero3())
        deposit(job, slot, d, "gradient as an occluder")
        pull(d_ray, hit.t, -d.force)


@ti.func
def transmittance_adjoint(job: Job, ray: Ray, d_log_tau: float, spared: int) -> RayGradient:
    """Finds the occluders again, bar the disc in slot `spared`."""
    d_ray = no_ray_gradient()
    walk = begin_walk(job, ray)
    while advance(job, walk, ray, False):
        if walk.slot != spared:
            occluder_adjoint(job, ray, walk.slot, d_log_tau, d_ray)
    return d_ray
