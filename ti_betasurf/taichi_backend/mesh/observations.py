"""An observation is one sample in one photograph. rendering/mesh_kernels.py describes the tables.

`seen` is indexed by the sample within its batch, the photograph and the plane.
"""

import taichi as ti

from ti_betasurf.rendering.mesh_kernels import (
    BY_HEIGHT,
    CEILING,
    DENSITY,
    EYE,
    GAIN,
    GAIN_CELL,
    GAIN_CELLS,
    IS_CLIPPED,
    LIGHT,
    PROJECTION,
    WEIGHT,
)
from ti_betasurf.taichi_backend.job import ITEMS_PER_TASK, load3
from ti_betasurf.taichi_backend.mesh.table import Shown, along, look_up, unit
from ti_betasurf.taichi_backend.types import Array, Constant, Table, Vec3, Vector, record

EDGE_ON = 0.2  # below this cosine a pixel holds too much of what lies beyond the sample


@record
class Sample:
    point: Vec3
    tangents: Vector  # (2, 3)
    normal: Vec3
    corners: Vector


@ti.func
def load_sample(samples: Table, corners: Table, at: int) -> Sample:
    return Sample(
        point=load3(samples, 0, at),
        tangents=ti.Matrix.rows([load3(samples, 3, at), load3(samples, 6, at)]),
        normal=load3(samples, 9, at),
        corners=load3(corners, 0, at),
    )


@ti.func
def at_corners(per_vertex: Table, row: int, sample: Sample) -> Vec3:
    return ti.Vector([per_vertex[row, sample.corners[k]] for k in ti.static(range(3))])


@ti.func
def get(seen: Table, index: int, photo: int, plane: Constant, count: Constant = 3) -> Vector:
    return ti.Vector([seen[index, photo, plane + k] for k in ti.static(range(count))])


@ti.func
def put(seen: Table, index: int, photo: int, plane: Constant, values: Vector) -> None:
    for k in ti.static(range(values.n)):
        seen[index, photo, plane + k] = values[k]


@ti.func
def tone(light: Vec3, black: float) -> Vec3:
    """Light is compared by its square root, where noise is about even and products stay so."""
    return ti.sqrt(light + black)


@ti.func
def toward_camera(cameras: Table, photo: int, point: Vec3) -> Vec3:
    return unit(along(cameras, photo, EYE) - point)


@ti.func
def project(cameras: Table, photo: int, a: Vec3, w: float) -> Vec3:
    """In homogeneous coordinates. `w` is 1 for a point, and 0 for a direction."""
    return ti.Vector(
        [
            along(cameras, photo, first).dot(a) + w * cameras[photo, first + 3]
            for first in ti.static(range(PROJECTION, PROJECTION + 12, 4))
        ]
    )


@ti.func
def divided(projected: Vec3) -> Vector:
    return projected.xy / ti.max(projected.z, 1e-6)


@ti.func
def shown_in(images: Table, pixels: Table, photo: int, place: Vector) -> Shown:
    return look_up(pixels, images[photo, 0], images[photo, 1], images[photo, 2], place)


@ti.kernel
def observe(
    count: int,
    seen: Array,
    samples: Array,
    corners: Array,
    first: int,
    cameras: Array,
    images: Array,
    pixels: Array,
    visible: Array,
    gains: Array,
):
    """Fills the planes from WEIGHT to BY_HEIGHT."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for index in range(count):
        sample = load_sample(samples, corners, first + index)
        for photo in range(seen.shape[1]):
            is_visible = (at_corners(visible, photo // 32, sample) >> photo % 32 & 1).min()
            cosine = toward_camera(cameras, photo, sample.point).dot(sample.normal)
            facing = is_visible * ti.max(cosine - EDGE_ON, 0.0) / (1 - EDGE_ON)
            seen[index, photo, WEIGHT] = cameras[photo, DENSITY] * facing**2
            if seen[index, photo, WEIGHT] > 0:
                at = project(cameras, photo, sample.point, 1.0)
                rise = project(cameras, photo, sample.normal, 0.0) / ti.max(at.z, 1e-6)
                place = divided(at)
                shown, slide = shown_in(images, pixels, photo, place), rise.xy - place * rise.z
                x, y = ti.math.clamp(GAIN_CELLS / 2 * (place + 1), 0.0, GAIN_CELLS - 1)
                cell = int(y) * GAIN_CELLS + int(x)
                is_clipped = (shown.colour - along(cameras, photo, CEILING)).max() >= 0
                put(seen, index, photo, LIGHT, shown.colour)
                put(seen, index, photo, BY_HEIGHT, slide.x * shown.by_x + slide.y * shown.by_y)
                seen[index, photo, IS_CLIPPED] = ti.select(is_clipped, 1.0, 0.0)
                seen[index, photo, GAIN] = gains[photo, cell]
                seen[index, photo, GAIN_CELL] = cell


@ti.kernel
def copy_planes(
    count: int, seen: Array, _samples: Array, _corners: Array, first: int, copy: Array, plane: int
):
    """For the host: some planes from that one on, as (planes × photographs, samples)."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for index in range(count):
        for row in range(copy.shape[0]):
            photo = row % seen.shape[1]
            value = seen[index, photo, plane + row // seen.shape[1]]
            copy[row, first + index] = ti.select(seen[index, photo, WEIGHT] > 0, value, 0.0)
