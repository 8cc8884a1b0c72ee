"""A room's light, from tables of precomputed radiance transfer that the adjoint holds constant.

Each hit takes its diffuse light. The reflection is looked up once a pixel, from the composited
normal and openness, since each ray of a SYCL packet reads the table at a place of its own.
"""

import math

import taichi as ti

from ti_betasurf.taichi_backend import tape as rows
from ti_betasurf.taichi_backend.gloss import (
    Fresnel,
    View,
    fresnel,
    rejection,
    view_adjoint,
    view_along,
)
from ti_betasurf.taichi_backend.job import Job, load3, zero3
from ti_betasurf.taichi_backend.rig import RayGradient
from ti_betasurf.taichi_backend.surfel import Ray, deposit_albedo, facing, load_disc
from ti_betasurf.taichi_backend.tape import Cursor, Tape, hit_at, read3, write3
from ti_betasurf.taichi_backend.types import Vec3, record

TRANSFER_WIDTH = 13
NO_NORMAL = 1e-30  # added to the normal sum's square, for a ray that misses
POLE = 1e-12  # the least squared distance from the table's axis


@record
class Transfer:
    """A surfel's irradiance vectors. Along r, it is open by openness + opening · r."""

    red: Vec3
    green: Vec3
    blue: Vec3
    openness: float
    opening: Vec3


@record
class RoomSums:
    """Weighted sums over a ray's hits, or the derivatives by them."""

    diffuse: Vec3
    normal: Vec3
    opening: Vec3
    openness: float
    coverage: float


@record
class Radiance:
    """The prefiltered room along a unit vector, and its slopes per radian."""

    value: Vec3
    by_longitude: Vec3
    by_latitude: Vec3


@record
class Reflection:
    """The factors of a pixel's reflection, and what their adjoint needs."""

    view: View
    normal: Vec3
    mirrored: Vec3
    inverse_length: float  # of the normal sum
    cosine: float  # between the normal and the view
    open: float  # the openness, times the coverage
    share: Fresnel
    radiance: Radiance


@ti.func
def load_transfer(job: Job, surfel: int) -> Transfer:
    row = ti.Vector([job.transfers[surfel, k] for k in ti.static(range(TRANSFER_WIDTH))])
    return Transfer(
        red=row[0:3], green=row[3:6], blue=row[6:9], openness=row[9], opening=row[10:13]
    )


@ti.func
def irradiance(transfer: Transfer, normal: Vec3) -> Vec3:
    """What a white surface would show."""
    red, green, blue = transfer.red, transfer.green, transfer.blue
    return ti.max(ti.Vector([normal.dot(red), normal.dot(green), normal.dot(blue)]), 0.0)


@ti.func
def irradiance_adjoint(transfer: Transfer, white: Vec3, d_white: Vec3) -> Vec3:
    d = ti.select(white > 0, d_white, 0.0)
    return d[0] * transfer.red + d[1] * transfer.green + d[2] * transfer.blue


@ti.func
def sum_room(job: Job, ray: Ray, tape: Tape, at: Cursor) -> RoomSums:
    sums = RoomSums(diffuse=zero3(), normal=zero3(), opening=zero3(), openness=0.0, coverage=0.0)
    for index in range(at.hits):
        row = hit_at(at, index)
        disc, weight = load_disc(job.discs, int(tape[row + rows.SLOT])), tape[row + rows.WEIGHT]
        transfer, normal = load_transfer(job, disc.surfel), facing(disc, ray) * disc.normal
        sums.diffuse += weight * disc.albedo * irradiance(transfer, normal)
        sums.normal += weight * normal
        sums.opening += weight * transfer.opening
        sums.openness += weight * transfer.openness
        sums.coverage += weight
    return sums


@ti.func
def look_up(job: Job, way: Vec3) -> Radiance:
    """Bilinear. Longitude wraps round, and latitude stops at the outer rows' centres."""
    height, width = job.room_rows, 2 * job.room_rows
    cells = float(height) / math.pi
    x = cells * ti.atan2(way[1], way[0]) + (height - 0.5)
    y = cells * ti.atan2(way[2], way[0:2].norm()) + 0.5 * (height - 1)
    # Clamped as integers, so that not even a NaN reads outside the table.
    i, j = ti.min(ti.max(int(x + 1), 0), width), ti.min(ti.max(int(y + 1), 0), height)
    west, east = (i + width - 1) % width, i % width
    south, north = width * ti.max(j - 1, 0), width * ti.min(j, height - 1)
    across, up = x + 1 - i, y + 1 - j
    low, high = load3(job.reflections, 0, south + west), load3(job.reflections, 0, north + west)
    low_step = load3(job.reflections, 0, south + east) - low
    high_step = load3(job.reflections, 0, north + east) - high
    rise = high - low + across * (high_step - low_step)
    return Radiance(
        value=low + across * low_step + up * rise,
        by_longitude=cells * (low_step + up * (high_step - low_step)),
        by_latitude=cells * rise,
    )


@ti.func
def reflect(job: Job, ray: Ray, sums: RoomSums) -> Reflection:
    view, inverse_length = view_along(ray), 1 / ti.sqrt(sums.normal.norm_sqr() + NO_NORMAL)
    normal = inverse_length * sums.normal
    cosine = normal.dot(view.toward)
    mirrored = 2 * cosine * normal - view.toward
    return Reflection(
        view=view,
        normal=normal,
        mirrored=mirrored,
        inverse_length=inverse_length,
        cosine=cosine,
        open=ti.min(ti.max(sums.openness + sums.opening.dot(mirrored), 0.0), sums.coverage),
        share=fresnel(cosine),
        radiance=look_up(job, mirrored),
    )


@ti.func
def reflect_adjoint(
    seen: Reflection, sums: RoomSums, d_colour: Vec3, d_camera: RayGradient
) -> RoomSums:
    way, d_factor = seen.mirrored, d_colour.dot(seen.radiance.value)
    d_open, is_full = d_factor * seen.share.value, seen.open >= sums.coverage
    d_openness = ti.select(is_full or seen.open <= 0, 0.0, d_open)
    d_radiance = seen.open * seen.share.value * d_colour
    inverse_square = 1 / ti.max(way[0:2].norm_sqr(), POLE)
    d_turn = d_radiance.dot(seen.radiance.by_longitude) * inverse_square
    d_rise = d_radiance.dot(seen.radiance.by_latitude) * ti.sqrt(inverse_square)
    d_way = ti.Vector([-d_turn * way[1], d_turn * way[0], d_rise]) + d_openness * sums.opening
    d_cosine = d_factor * seen.open * seen.share.slope + 2 * d_way.dot(seen.normal)
    d_normal = 2 * seen.cosine * d_way + d_cosine * seen.view.toward
    d_camera.direction += view_adjoint(seen.view, d_cosine * seen.normal - d_way)
    return RoomSums(
        diffuse=d_colour,
        normal=seen.inverse_length * rejection(d_normal, seen.normal),
        opening=d_openness * way,
        openness=d_openness,
        coverage=ti.select(is_full, d_open, 0.0),
    )


@ti.func
def shade_room(job: Job, ray: Ray, tape: Tape, at: Cursor) -> Vec3:
    colour = zero3()
    if job.room_rows > 0 and at.hits > 0:
        sums = sum_room(job, ray, tape, at)
        seen = reflect(job, ray, sums)
        colour = sums.diffuse + seen.open * seen.share.value * seen.radiance.value
    return colour


@ti.func
def shade_room_adjoint(
    job: Job, ray: Ray, tape: Tape, at: Cursor, d_colour: Vec3, d_camera: RayGradient
) -> None:
    """Deposits the albedos' gradient, and adds to each hit's worth and its normal's derivative."""
    if job.room_rows > 0:
        sums = sum_room(job, ray, tape, at)
        seen = reflect(job, ray, sums)
        d = reflect_adjoint(seen, sums, d_colour, d_camera)
        for index in range(at.hits):
            row = hit_at(at, index)
            slot, weight = int(tape[row + rows.SLOT]), tape[row + rows.WEIGHT]
            disc = load_disc(job.discs, slot)
            transfer, side = load_transfer(job, disc.surfel), facing(disc, ray)
            white, d_white = irradiance(transfer, side * disc.normal), d.diffuse * disc.albedo
            d_normal = d.normal + irradiance_adjoint(transfer, white, d_white)
            d_weight = d_white.dot(white) + side * d.normal.dot(disc.normal) + d.coverage
            d_weight += d.opening.dot(transfer.opening) + d.openness * transfer.openness
            deposit_albedo(job, slot, weight * d.diffuse * white)
            tape[row + rows.WORTH] = tape[row + rows.WORTH] + weight * d_weight
            so_far = read3(tape, row + rows.D_NORMAL)
            write3(tape, row + rows.D_NORMAL, so_far + weight * side * d_normal)
