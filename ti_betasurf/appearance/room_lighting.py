"""A room's light on a mesh, ready to be looked up at any point of it."""

import numpy as np

from ti_betasurf.appearance.ggx import fresnel, prefilter
from ti_betasurf.appearance.photo import ROOM_BLACK, tone
from ti_betasurf.appearance.room import Room
from ti_betasurf.appearance.shading import Shading
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.transfer import DIRECTIONS, MOST_RINGS, VECTORS, Transfer
from ti_betasurf.appearance.viewpoint import look_up
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import dot, unit
from ti_betasurf.scene.directions import unit_vectors

ROWS = 48  # of a table by latitude and longitude, which has twice as many columns
NUDGE = 0.02  # radians, for a finite difference
UNCERTAIN = 0.15  # the share by which its shadow may vary nearby before a face counts for half

_LATITUDES, _LONGITUDES = (np.indices((ROWS, 2 * ROWS)) + 0.5) * np.pi / ROWS
TABLE = unit_vectors(_LONGITUDES - np.pi, -np.cos(_LATITUDES)).reshape(-1, 3).astype(np.float32)
_NEAREST = (TABLE @ DIRECTIONS.T).argmax(axis=1)


def in_table(ways: np.ndarray) -> np.ndarray:
    """Unit vectors as places from −1 to 1."""
    x, y, z = ways
    return np.stack([np.arctan2(y, x), 2 * np.arcsin(z.clip(-1, 1))]) / np.float32(np.pi)


def _cell(places: np.ndarray) -> np.ndarray:
    x, y = (places + 1) * np.array([[ROWS], [ROWS / 2]], np.float32)
    return y.astype(np.intp).clip(0, ROWS - 1) * 2 * ROWS + x.astype(np.intp) % (2 * ROWS)


def _irradiance_vectors(radiance: np.ndarray) -> np.ndarray:
    """Each direction's part in the irradiance vector: (directions, 3 colours × 3 axes)."""
    return (radiance[:, :, None] * VECTORS[:, None]).reshape(-1, 9)


def _reflections(room: Room) -> np.ndarray:
    """Tables by the mirrored direction: three colours, and their grey's gradient."""

    def blurred(ways: np.ndarray) -> np.ndarray:
        return prefilter(ways, DIRECTIONS, room.width) @ room.radiance

    colours = blurred(TABLE)
    aside = (blurred(unit((TABLE + x).T).T) for x in NUDGE * np.eye(3, dtype=np.float32))
    slopes = [(own - colours).mean(axis=1) / NUDGE for own in aside]
    return room.strength * np.array([*colours.T, *slopes], np.float32).reshape(6, ROWS, -1)


class RoomLighting:
    """A surface shows albedo × n · e. The irradiance vector e is that of the open room for the
    normal n, plus what shadows and bounces change at the transfer's nearest points."""

    black = ROOM_BLACK
    intensities = np.zeros((0, 3), np.float32)  # it has no lamps

    def __init__(self, mesh: TriangleMesh, transfer: Transfer, room: Room) -> None:
        self.strength, vectors = room.strength, _irradiance_vectors(room.radiance)
        self._width, self._darkest = room.width, 0.02 * room.radiance.mean()
        self._open = ((TABLE @ DIRECTIONS.T > 0) @ vectors).T
        facing, arriving = transfer.cosines > 0, transfer.openness(room.radiance)
        change = (facing * (arriving - 1)) @ vectors + transfer.bounced_vectors(room.leaving)
        self._nearest = transfer.nearest_to_vertices
        self._change, rings = transfer.at_vertices(change)
        shadow = dot(self._change.reshape(3, 3, -1).mean(axis=0), mesh.vertex_normals)
        detail = shadow - mesh.topology.blur(shadow, min(2 * rings, MOST_RINGS))
        self._unevenness = np.sqrt(mesh.topology.blur(np.square(detail), 2))

        self._reflections = _reflections(room)
        spread = prefilter(DIRECTIONS, DIRECTIONS, 2 * room.width) * room.radiance.mean(axis=1)
        self._unshadowed = (arriving @ spread.T) / spread.sum(axis=1)

    def on(self, samples: SurfaceSamples) -> tuple[Shading, np.ndarray]:
        """As `Lighting.on`."""
        in_the_open = self._open.take(_cell(in_table(samples.normals)), axis=1)
        vectors = (in_the_open + samples.mean(self._change)).reshape(3, 3, -1)
        white = np.einsum("cin,in->cn", vectors, samples.normals)
        white = np.maximum(white, self._darkest)
        uncertain = samples.mean(self._unevenness) / white.mean(axis=0)
        sure = 1 / (1 + np.square(uncertain / UNCERTAIN))
        by_tilt = samples.local(vectors.mean(axis=0))[:2]
        return Shading(white, by_tilt, sure), np.zeros((3, 0, len(samples)), np.float32)

    def on_vertices(self, mesh: TriangleMesh, vertices: np.ndarray) -> np.ndarray:
        samples = SurfaceSamples.facing(
            vertices[None], mesh.vertices[:, vertices], mesh.vertex_normals[:, vertices]
        )
        return tone(self.on(samples)[0].white.mean(axis=0), self.black)

    def reflection(self, vertex: np.ndarray, normals: np.ndarray, toward: np.ndarray) -> np.ndarray:
        """(2, 3, n): the room's, as a camera `toward` which points by these vertices look sees it,
        and the gradient of its grey by the normal."""
        facing = dot(normals, toward)
        places = in_table(2 * facing * normals - toward)
        share = self._unshadowed[self._nearest[vertex], _NEAREST[_cell(places)]]
        light, slope = np.split(share * look_up(self._reflections, places), 2)
        reflected, nearer = (fresnel(facing.clip(0) + x, self._width) for x in (0, NUDGE))
        by_facing = light.mean(axis=0) * (nearer - reflected) / NUDGE
        slope *= 2 * reflected
        by_normal = facing * slope + (dot(slope, normals) + by_facing) * toward
        return np.stack([reflected * light, by_normal])
