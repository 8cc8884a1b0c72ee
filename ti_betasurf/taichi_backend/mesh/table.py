"""Reading the kernels' arrays."""

import taichi as ti

from ti_betasurf.taichi_backend.types import Table, Vec3, Vector, record

TINY = 1e-12


@record
class Shown:
    """A colour, and its derivatives by the place."""

    colour: Vec3
    by_x: Vec3
    by_y: Vec3


@ti.func
def along(table: Table, row: int, column: int) -> Vec3:
    return ti.Vector([table[row, column + k] for k in ti.static(range(3))])


@ti.func
def mean(a: Vec3) -> float:
    return a.sum() / 3


@ti.func
def unit(a: Vec3) -> Vec3:
    return a / (a.norm() + TINY)


@ti.func
def pixel_at(pixels: Table, first: int) -> Vec3:
    return ti.Vector([pixels[first + k] for k in ti.static(range(3))])


@ti.func
def look_up(pixels: Table, first: int, width: int, height: int, place: Vector) -> Shown:
    """In RGB pixels, row by row from the `first` float, at a place from −1 to 1."""
    size = ti.Vector([float(width), float(height)])
    x, y = ti.math.clamp(size / 2 * (place + 1) - 0.5, 0.0, size - 1)
    left, top = int(x), int(y)
    here = first + 3 * (top * width + left)
    right, below = ti.select(left + 1 < width, 3, 0), ti.select(top + 1 < height, 3 * width, 0)
    corner, lower = pixel_at(pixels, here), pixel_at(pixels, here + below)
    by_x = pixel_at(pixels, here + right) - corner
    twist = pixel_at(pixels, here + below + right) - lower - by_x
    by_y = lower - corner + (x - left) * twist
    return Shown(
        colour=corner + (x - left) * by_x + (y - top) * by_y,
        by_x=width / 2 * (by_x + (y - top) * twist),
        by_y=height / 2 * by_y,
    )
