"""One surfel: its parameters as a disc, where a ray meets it, and the adjoints of both."""

import taichi as ti

from ti_betasurf.scene.parameters import ROWS
from ti_betasurf.taichi_backend.job import (
    ALBEDO,
    BETA,
    ITEMS_PER_TASK,
    OPACITY,
    POSITION,
    ROTATION,
    SCALE,
    Job,
    load3,
    require_finite,
    store3,
)
from ti_betasurf.taichi_backend.types import Array, Constant, Table, Vec3, Vector, record

MAX_ALPHA = 0.999  # the adjoints divide by 1 − α
MIN_ALPHA = 1e-12  # they also work with log α
MIN_OPACITY = 1e-6  # so that a clear surfel still has a gradient
MIN_ALBEDO = 1e-5  # and a black one
MIN_SCALE = 1e-9
RIM = 1e-6  # the least 1 − r², which bounds the kernel's slope when b < 1
EDGE_ON = 1e-7

DISC_WIDTH = 18
FORCE, TORQUE, LOG_SCALE, LOG_OPACITY, D_BETA, D_ALBEDO, SLAB_WIDTH = 0, 3, 6, 8, 9, 10, 16


@record
class Disc:
    """A surfel as rays meet it. The axes are the tangents over their scales."""

    centre: Vec3
    normal: Vec3
    axis_u: Vec3
    axis_v: Vec3
    albedo: Vec3
    opacity: float
    exponent: float
    surfel: int


@record
class DiscGradient:
    """The loss's derivative by one disc. Its pose takes a force and a torque about its centre."""

    force: Vec3
    torque: Vec3
    log_scale: Vector
    log_opacity: float
    beta: float


@record
class Rotation:
    w: float
    v: Vec3
    inverse_norm: float


@record
class Ray:
    """Surfels count for near < t < far, if their plane passes the origin by `clearance` or more."""

    origin: Vec3
    direction: Vec3
    near: float
    far: float
    clearance: float


@record
class Hit:
    found: bool
    alpha: float
    log_kernel: float
    t: float
    inverse_slope: float  # the slope is normal · direction
    offset: Vec3  # from the disc's centre
    uv: Vector
    room: float  # 1 − u² − v²


@ti.func
def load_disc(discs: Table, slot: int) -> Disc:
    row = discs[slot]
    return Disc(
        centre=row[0:3],
        normal=row[3:6],
        axis_u=row[6:9],
        axis_v=row[9:12],
        albedo=row[12:15],
        opacity=row[15],
        exponent=row[16],
        surfel=ti.cast(row[17], int),
    )


@ti.func
def load_rotation(parameters: Table, surfel: int) -> Rotation:
    w, v = parameters[ROTATION, surfel], load3(parameters, ROTATION + 1, surfel)
    inverse_norm = 1 / ti.sqrt(w * w + v.dot(v))
    return Rotation(w=inverse_norm * w, v=inverse_norm * v, inverse_norm=inverse_norm)


@ti.func
def rotate(q: Rotation, a: Vec3) -> Vec3:
    return a + 2 * q.v.cross(q.v.cross(a) + q.w * a)


@ti.kernel
def make_discs(parameters: Array, order: Array, count: int, discs: Array):
    """Spare slots and surfels without area get discs that no ray can meet."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for slot in discs:
        row = ti.Vector.zero(float, DISC_WIDTH)
        if slot < count:
            surfel = order[slot]
            for group, rows in ti.static(tuple(ROWS.items())):
                for k in range(rows.start, rows.stop):
                    require_finite(parameters[k, surfel], surfel, group)
            scale_u, scale_v = parameters[SCALE, surfel], parameters[SCALE + 1, surfel]
            q = load_rotation(parameters, surfel)
            require_finite(q.inverse_norm, surfel, "tangent frame")
            if ti.min(scale_u, scale_v) > MIN_SCALE:
                row[0:3] = load3(parameters, POSITION, surfel)
                row[3:6] = rotate(q, ti.Vector([0.0, 0.0, 1.0]))
                row[6:9] = rotate(q, ti.Vector([1 / scale_u, 0.0, 0.0]))
                row[9:12] = rotate(q, ti.Vector([0.0, 1 / scale_v, 0.0]))
                row[12:15] = ti.max(load3(parameters, ALBEDO, surfel), MIN_ALBEDO)
                row[15] = ti.max(parameters[OPACITY, surfel], MIN_OPACITY)
                row[16] = 4 * ti.exp(parameters[BETA, surfel])
                row[17] = surfel
                require_finite(row[16], surfel, "kernel exponent")
        discs[slot] = row


@ti.kernel
def make_discs_adjoint(
    parameters: Array, order: Array, count: int, slabs: Array, d_parameters: Array
):
    """Sums the slabs, and leaves them zero for the next adjoint."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for slot in range(count):
        total = ti.Vector.zero(float, SLAB_WIDTH)
        for slab in range(slabs.shape[0]):
            total += slabs[slab, slot]
            slabs[slab, slot] = ti.Vector.zero(float, SLAB_WIDTH)
        surfel = order[slot]
        q = load_rotation(parameters, surfel)
        torque = 2 * q.inverse_norm * total[TORQUE : TORQUE + 3]
        store3(d_parameters, POSITION, surfel, total[FORCE : FORCE + 3])
        d_parameters[ROTATION, surfel] = -torque.dot(q.v)
        store3(d_parameters, ROTATION + 1, surfel, q.w * torque + torque.cross(q.v))
        for k in ti.static(range(2)):
            scale = ti.max(parameters[SCALE + k, surfel], MIN_SCALE)
            d_parameters[SCALE + k, surfel] = total[LOG_SCALE + k] / scale
        opacity = ti.max(parameters[OPACITY, surfel], MIN_OPACITY)
        d_parameters[OPACITY, surfel] = total[LOG_OPACITY] / opacity
        d_parameters[BETA, surfel] = total[D_BETA]
        store3(d_parameters, ALBEDO, surfel, total[D_ALBEDO : D_ALBEDO + 3])


@ti.func
def add_to_slab(job: Job, slot: int, column: Constant, values: Vector, term: Constant) -> None:
    require_finite(values.sum(), load_disc(job.discs, slot).surfel, term)
    if job.layout.workers <= job.slabs.shape[0]:
        # The slab is this worker's own; `+=` would be atomic.
        for k in ti.static(range(values.n)):
            job.slabs[job.worker, slot][column + k] = (
                job.slabs[job.worker, slot][column + k] + values[k]
            )
    else:
        for k in ti.static(range(values.n)):
            job.slabs[job.worker % job.slabs.shape[0], slot][column + k] += values[k]


@ti.func
def deposit(job: Job, slot: int, d: DiscGradient, term: Constant) -> None:
    values = ti.Vector.zero(float, D_ALBEDO)
    values[FORCE:TORQUE], values[TORQUE:LOG_SCALE] = d.force, d.torque
    values[LOG_SCALE:LOG_OPACITY] = d.log_scale
    values[LOG_OPACITY], values[D_BETA] = d.log_opacity, d.beta
    add_to_slab(job, slot, FORCE, job.layout.damping * values, term)


@ti.func
def deposit_albedo(job: Job, slot: int, d_albedo: Vec3) -> None:
    add_to_slab(job, slot, D_ALBEDO, d_albedo, "albedo gradient")


@ti.func
def make_segment(origin: Vec3, direction: Vec3, near: float, far: float, clearance: float) -> Ray:
    return Ray(
        origin=ti.cast(origin, float), direction=direction, near=near, far=far, clearance=clearance
    )


@ti.func
def intersect(disc: Disc, ray: Ray) -> Hit:
    to_centre = disc.centre - ray.origin
    height, slope = disc.normal.dot(to_centre), disc.normal.dot(ray.direction)
    faces = ti.abs(slope) > EDGE_ON
    inverse_slope = 1 / ti.select(faces, slope, 1.0)
    t = height * inverse_slope
    offset = t * ray.direction - to_centre
    uv = ti.Vector([offset.dot(disc.axis_u), offset.dot(disc.axis_v)])
    room = 1 - uv.dot(uv)
    alpha, log_kernel = 0.0, 0.0
    if faces and room > RIM and ray.near < t < ray.far and ti.abs(height) >= ray.clearance:
        log_kernel = disc.exponent * ti.log(room)
        alpha = ti.min(disc.opacity * ti.exp(log_kernel), MAX_ALPHA)
    return Hit(
        found=alpha > MIN_ALPHA,
        alpha=alpha,
        log_kernel=log_kernel,
        t=t,
        inverse_slope=inverse_slope,
        offset=offset,
        uv=uv,
        room=ti.max(room, RIM),
    )


@ti.func
def intersect_adjoint(
    disc: Disc, ray: Ray, hit: Hit, d_log_alpha: float, d_t: float, d_normal: Vec3
) -> DiscGradient:
    """The adjoint of a hit that slides along a fixed ray. Its origin feels the opposite force."""
    if hit.alpha >= MAX_ALPHA:
        d_log_alpha = 0.0
    d_uv = -2 * d_log_alpha * disc.exponent / hit.room * hit.uv
    d_offset = d_uv[0] * disc.axis_u + d_uv[1] * disc.axis_v
    d_height = (d_t + d_offset.dot(ray.direction)) * hit.inverse_slope
    force = d_height * disc.normal - d_offset
    return DiscGradient(
        force=force,
        torque=hit.offset.cross(force) + disc.normal.cross(d_normal),
        log_scale=-d_uv * hit.uv,
        log_opacity=d_log_alpha,
        beta=d_log_alpha * hit.log_kernel,
    )


@ti.func
def attached_adjoint(
    disc: Disc, hit: Hit, d_log_weight: float, d_point: Vec3, d_normal: Vec3
) -> DiscGradient:
    """The adjoint of a point that keeps its (u, v) as the disc moves, and weighs α·s_u·s_v."""
    d_log_alpha = ti.select(hit.alpha < MAX_ALPHA, d_log_weight, 0.0)
    stretch = hit.uv * ti.Vector(
        [
            disc.axis_u.dot(d_point) / disc.axis_u.norm_sqr(),
            disc.axis_v.dot(d_point) / disc.axis_v.norm_sqr(),
        ]
    )
    return DiscGradient(
        force=d_point,
        torque=hit.offset.cross(d_point) + disc.normal.cross(d_normal),
        log_scale=stretch + d_log_weight,
        log_opacity=d_log_alpha,
        beta=d_log_alpha * hit.log_kernel,
    )


@ti.func
def facing(disc: Disc, ray: Ray) -> float:
    """+1 or −1: surfels are two-sided, and show the side that faces the ray."""
    return ti.select(disc.normal.dot(ray.direction) > 0, -1.0, 1.0)
