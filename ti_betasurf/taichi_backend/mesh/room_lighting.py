"""What a room makes of the observations in one pass: those of the photographs that it `lights`."""

import taichi as ti

from ti_betasurf.rendering.mesh_kernels import (
    BY_TILT,
    GAIN,
    HIGHLIGHT,
    HIGHLIGHT_BY_TILT,
    NEARBY,
    SURE,
    TABLE_ROWS,
    WEIGHT,
    WHITE,
)
from ti_betasurf.taichi_backend.gloss import PLASTIC
from ti_betasurf.taichi_backend.job import ITEMS_PER_TASK, load3
from ti_betasurf.taichi_backend.mesh.lamp_lighting import grey_of, irradiance_at
from ti_betasurf.taichi_backend.mesh.observations import at_corners, load_sample, put, toward_camera
from ti_betasurf.taichi_backend.mesh.table import look_up, mean
from ti_betasurf.taichi_backend.types import Array, Vec3, Vector

UNEVEN_SHADOW = 0.15  # of its light, at which a sample counts for half


@ti.func
def in_table(way: Vec3) -> Vector:
    return ti.Vector([ti.atan2(way.y, way.x), 2 * ti.atan2(way.z, way.xy.norm())]) / ti.math.pi


@ti.func
def table_cell(place: Vector) -> int:
    row = int(ti.math.clamp(TABLE_ROWS / 2 * (place.y + 1), 0.0, TABLE_ROWS - 1))
    column = int(ti.math.clamp(TABLE_ROWS * (place.x + 1), 0.0, 2 * TABLE_ROWS - 1))
    return 2 * TABLE_ROWS * row + column


@ti.kernel
def shade_in_room(
    count: int,
    seen: Array,
    samples: Array,
    corners: Array,
    first: int,
    lights: Array,
    in_the_open: Array,
    change: Array,
    darkest: float,
):
    """Fills the planes from WHITE to BY_TILT. `change` is what shadows and bounces add to the open
    room's irradiance vectors at each vertex, and then how uneven that is."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for index in range(count):
        sample = load_sample(samples, corners, first + index)
        cell = table_cell(in_table(sample.normal))
        irradiance = irradiance_at(change, sample) + ti.Matrix.rows(
            [load3(in_the_open, 3 * colour, cell) for colour in ti.static(range(3))]
        )
        white = ti.max(irradiance @ sample.normal, darkest)
        doubt = mean(at_corners(change, 9, sample)) / (UNEVEN_SHADOW * mean(white))
        for photo in range(seen.shape[1]):
            if lights[photo] and seen[index, photo, WEIGHT] > 0:
                put(seen, index, photo, WHITE, white)
                put(seen, index, photo, BY_TILT, sample.tangents @ grey_of(irradiance))
                seen[index, photo, SURE] = 1 / (1 + doubt**2)


@ti.kernel
def reflect_room(
    count: int,
    seen: Array,
    samples: Array,
    corners: Array,
    first: int,
    cameras: Array,
    _images: Array,
    _pixels: Array,
    lights: Array,
    point: Array,
    direction: Array,
    unshadowed: Array,
    reflections: Array,
    slopes: Array,
    grazing: float,
):
    """Fills the planes of the highlight. Fresnel's term gains `grazing` at the most.

    `reflections` is an image by the mirrored direction, and `slopes` its grey's gradient.
    `unshadowed` is the share of that which arrives, by the `point` that is nearest to a vertex and
    the `direction` that is nearest to a cell.
    """
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for index in range(count):
        sample = load_sample(samples, corners, first + index)
        for photo in range(seen.shape[1]):
            if lights[photo] and seen[index, photo, WEIGHT] > 0:
                toward = toward_camera(cameras, photo, sample.point)
                facing = sample.normal.dot(toward)
                place = in_table(2 * facing * sample.normal - toward)
                cell = table_cell(place)
                share = unshadowed[point[sample.corners[0]], direction[cell]]
                gain = share * seen[index, photo, GAIN] ** 2
                reflected = PLASTIC + grazing * (1 - facing) ** 5
                light = gain * look_up(reflections, 0, 2 * TABLE_ROWS, TABLE_ROWS, place).colour
                slope = 2 * gain * reflected * load3(slopes, 0, cell)
                by_facing = slope.dot(sample.normal) - 5 * grazing * (1 - facing) ** 4 * mean(light)
                by_tilt = sample.tangents @ (facing * slope + by_facing * toward)
                put(seen, index, photo, HIGHLIGHT, reflected * light)
                put(seen, index, photo, HIGHLIGHT_BY_TILT, by_tilt)
                seen[index, photo, NEARBY] = reflected * mean(light)
