"""Cameras and lights in the form that the kernels take."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ti_betasurf.rendering.backend import RayGrid
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import (
    AmbientLight,
    DistantLight,
    Lamp,
    Light,
    PointLight,
    SpotLight,
    lamps_among,
)
from ti_betasurf.scene.transport import Transport

# From this many object sizes away, a point light's direction and falloff vary by 1e-5.
DISTANT = 1e5
# The columns of a table of lights. A lamp that shines all round has no beam.
PLACE, INTENSITY, BEAM, LIGHT_COLUMNS = slice(0, 3), slice(3, 6), slice(6, 9), 9


def pack_lights(lights: Sequence[Light], distant: float = DISTANT) -> np.ndarray:
    """A row for the sum of the ambient light, then one for each lamp."""
    lamps = lamps_among(lights)
    table = np.zeros((1 + len(lamps), LIGHT_COLUMNS))
    ambient = (np.asarray(one.intensity) for one in lights if isinstance(one, AmbientLight))
    table[0, INTENSITY] = sum(ambient)
    for row, light in zip(table[1:], lamps, strict=True):
        if isinstance(light, DistantLight):
            row[PLACE] = distant * np.divide(light.direction, np.linalg.norm(light.direction))
            row[INTENSITY] = np.multiply(distant**2, light.intensity)
        else:
            row[PLACE], row[INTENSITY] = light.position, light.intensity
            row[BEAM] = light.beam if isinstance(light, SpotLight) else 0
    return table


def unpack_lights(table: np.ndarray) -> tuple[Light, ...]:
    lamps, ambient = tuple(map(_lamp, table[1:])), table[0, INTENSITY].clip(0)
    return (*lamps, AmbientLight(ambient)) if ambient.any() else lamps


def _lamp(row: np.ndarray) -> Lamp:
    distance, exponent = (float(np.linalg.norm(row[columns])) for columns in (PLACE, BEAM))
    if exponent:
        return SpotLight(row[PLACE], row[INTENSITY], row[BEAM] / exponent, exponent)
    if distance > DISTANT / 2:
        return DistantLight(row[PLACE] / distance, row[INTENSITY] / distance**2)
    return PointLight(row[PLACE], row[INTENSITY])


def brightened(table: np.ndarray, factor: float | np.ndarray) -> np.ndarray:
    result = table.copy()
    result[..., INTENSITY] *= factor
    return result


def pixel_rays(camera: Camera, columns: range, rows: range) -> tuple[Any, ...]:
    """A grid's origin, corner, across and down: arrays, or tensors if the camera's fields are."""
    right, up, back, origin = camera.to_world[:3].T
    across, down = right / camera.fx, up / -camera.fy
    corner = (
        (columns.start + 0.5 - camera.cx) * across + (rows.start + 0.5 - camera.cy) * down - back
    )
    return origin, corner, columns.step * across, rows.step * down


def ray_grid(
    camera: Camera,
    transport: Transport,
    seed: int = 0,
    columns: range | None = None,
    rows: range | None = None,
) -> RayGrid:
    """Rays through the centres of the pixels in `columns` and `rows`; by default, of all."""
    columns = range(camera.width) if columns is None else columns
    rows = range(camera.height) if rows is None else rows
    return grid_along(pixel_rays(camera, columns, rows), len(columns), len(rows), transport, seed)


def grid_along(
    rays: Iterable[Any], width: int, height: int, transport: Transport, seed: int
) -> RayGrid:
    origin, corner, across, down = (tuple(vector.tolist()) for vector in rays)
    return RayGrid(
        origin=origin,
        corner=corner,
        across=across,
        down=down,
        width=width,
        height=height,
        layer_depth=transport.layer_depth,
        clearance=transport.clearance,
        cutoff=transport.cutoff,
        bounces=transport.bounces,
        samples=transport.samples,
        seed=2 * seed % 2**32,  # the odd seeds are the adjoint's, so that its noise is independent
    )
