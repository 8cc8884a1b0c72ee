"""The gradient by the rig, which is the camera and the lights.

Every ray adds to the same few numbers, so each worker keeps sums of its own. That takes no atomics
on any device.
"""

import taichi as ti

from ti_betasurf.taichi_backend.job import Job, zero3
from ti_betasurf.taichi_backend.types import Array, Vec3, record

# The ray grid's four vectors, then the table of lights.
D_ORIGIN, D_CORNER, D_ACROSS, D_DOWN, D_LIGHTS = range(0, 15, 3)
D_POSITION, D_INTENSITY, D_BEAM, LIGHT_COLUMNS = range(0, 12, 3)


@record
class RayGradient:
    origin: Vec3
    direction: Vec3


@ti.func
def no_ray_gradient() -> RayGradient:
    return RayGradient(origin=zero3(), direction=zero3())


@ti.func
def pull(d_ray: RayGradient, t: float, d_point: Vec3) -> None:
    """Adds the derivative by the point origin + t·direction, at a fixed t."""
    d_ray.origin += d_point
    d_ray.direction += t * d_point


@ti.func
def by_lit_point(d_ray: RayGradient) -> Vec3:
    """For a shadow ray, whose far end is the lamp."""
    return d_ray.origin - d_ray.direction


@ti.func
def add_to_rig(job: Job, row: int, value: Vec3) -> None:
    """Does nothing in a primal kernel, which has no sums."""
    if ti.static(job.rig_sums):  # noqa: SIM102, as this test is made at compile time
        if job.layout.with_rig:
            for k in ti.static(range(3)):
                so_far = job.rig_sums[job.worker, row + k]  # `+=` would be atomic
                job.rig_sums[job.worker, row + k] = so_far + job.layout.damping * value[k]


@ti.func
def deposit_camera(job: Job, pixel: int, d_ray: RayGradient) -> None:
    add_to_rig(job, D_ORIGIN, d_ray.origin)
    add_to_rig(job, D_CORNER, d_ray.direction)
    add_to_rig(job, D_ACROSS, float(pixel % job.grid.width) * d_ray.direction)
    add_to_rig(job, D_DOWN, float(pixel // job.grid.width) * d_ray.direction)


@ti.func
def deposit_ambient(job: Job, d_ambient: Vec3) -> None:
    add_to_rig(job, D_LIGHTS + D_INTENSITY, d_ambient)


@ti.func
def deposit_lamp(job: Job, lamp: int, column: int, value: Vec3) -> None:
    add_to_rig(job, D_LIGHTS + (1 + lamp) * LIGHT_COLUMNS + column, value)


@ti.kernel
def sum_rig(rig_sums: Array, workers: int, d_rig: Array):
    """Sums the workers into a few parts, and leaves zeros. The host adds up the parts."""
    for part, row in d_rig:
        total, worker = 0.0, part
        while worker < workers:
            total += rig_sums[worker, row]
            rig_sums[worker, row] = 0.0
            worker += d_rig.shape[0]
        d_rig[part, row] = total
