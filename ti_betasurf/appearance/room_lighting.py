"""A room's light on a mesh, as tables that the kernels look up at any point of it."""

from collections.abc import Mapping

import numpy as np

from ti_betasurf.appearance.ggx import PLASTIC, Gloss, fresnel, prefilter
from ti_betasurf.appearance.photo import ROOM_BLACK, tone
from ti_betasurf.appearance.room import Room
from ti_betasurf.appearance.transfer import DIRECTIONS, MOST_RINGS, VECTORS, Transfer
from ti_betasurf.appearance.viewpoint import Viewpoint
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import dot, unit
from ti_betasurf.rendering.mesh_kernels import TABLE_ROWS, Batch
from ti_betasurf.scene.directions import unit_vectors

NUDGE = 0.02  # radians, for a finite difference
SHEEN = 0.08  # of white: the usual error of a room's reflection
LEAST_SHEEN, GLOSSY = 0.15, 0.3  # the share of that on a matte surface; the strength for all of it

_LATITUDES, _LONGITUDES = (np.indices((TABLE_ROWS, 2 * TABLE_ROWS)) + 0.5) * np.pi / TABLE_ROWS
TABLE = unit_vectors(_LONGITUDES - np.pi, -np.cos(_LATITUDES)).reshape(-1, 3).astype(np.float32)
_NEAREST = (TABLE @ DIRECTIONS.T).argmax(axis=1)


class RoomLighting:
    """As `LampLighting`. Each pass has its own of the `rooms`."""

    black = ROOM_BLACK

    def __init__(
        self,
        mesh: TriangleMesh,
        visibility: Visibility,
        transfer: Transfer,
        rooms: Mapping[int, Room],
    ) -> None:
        self.visibility, self.varies = visibility, len(rooms) > 1
        self._passes = {k: _Pass(mesh, visibility, transfer, x, k) for k, x in rooms.items()}
        widths, strengths = np.array([(x.width, x.strength) for x in rooms.values()], np.float32).T
        self.gloss = Gloss(widths.mean(), strengths.mean())
        self.vertex_gloss = Gloss(*(np.full(mesh.topology.vertex_count, x) for x in self.gloss))
        self.is_glossy = bool(strengths.any())
        self.sheen = SHEEN * min(LEAST_SHEEN + float(strengths.max()) / GLOSSY, 1)

    def shade(self, count: int, batch: Batch) -> None:
        for own in self._passes.values():
            self.visibility.kernels.run("shade_in_room", count, batch, *own.diffuse)

    def reflect(self, count: int, batch: Batch) -> None:
        photos = self.visibility.tables.on_device
        for own in self._passes.values():
            self.visibility.kernels.run("reflect_room", count, batch, photos, *own.specular)

    def brightest(self, viewpoint: Viewpoint, mesh: TriangleMesh, some: np.ndarray) -> np.ndarray:
        passes = {x.pass_index for x in self.visibility.tables.photos if x.viewpoint is viewpoint}
        greys = [self._passes[k].grey(some, mesh.vertex_normals[:, some]) for k in passes]
        return tone(np.max(greys, axis=0), self.black)


class _Pass:
    """A surface shows albedo × n · e. The irradiance vector e is that of the open room for the
    normal n, plus what shadows and bounces change at the transfer's nearest points.

    `diffuse` and `specular` are the kernels' arguments.
    """

    def __init__(
        self,
        mesh: TriangleMesh,
        visibility: Visibility,
        transfer: Transfer,
        room: Room,
        number: int,
    ) -> None:
        upload = visibility.kernels.upload
        is_own = upload(np.array([x.pass_index == number for x in visibility.tables.photos]))
        self._vectors = vectors = (room.radiance[:, :, None] * VECTORS[:, None]).reshape(-1, 9)
        self._darkest = 0.02 * float(room.radiance.mean())
        facing, arriving = transfer.cosines > 0, transfer.openness(room.radiance)
        change = (facing * (arriving - 1)) @ vectors + transfer.bounced_vectors(room.leaving)
        self._change, rings = transfer.at_vertices(change)
        shadow = _grey(self._change, mesh.vertex_normals)
        detail = shadow - mesh.topology.blur(shadow, min(2 * rings, MOST_RINGS))
        unevenness = np.sqrt(mesh.topology.blur(np.square(detail), 2))
        tables = self._in_the_open(TABLE.T), np.vstack([self._change, unevenness])
        self.diffuse = is_own, *map(upload, tables), self._darkest

        spread = prefilter(DIRECTIONS, DIRECTIONS, 2 * room.width) * room.radiance.mean(axis=1)
        unshadowed = (arriving @ spread.T) / spread.sum(axis=1)
        lookups = transfer.nearest_to_vertices, _NEAREST, unshadowed, *_reflections(room)
        grazing = float(fresnel(np.zeros(()), room.width)) - PLASTIC
        self.specular = is_own, *map(upload, lookups), grazing

    def grey(self, vertices: np.ndarray, normals: np.ndarray) -> np.ndarray:
        vectors = self._in_the_open(normals) + self._change[:, vertices]
        return _grey(vectors, normals).clip(self._darkest)

    def _in_the_open(self, normals: np.ndarray) -> np.ndarray:
        return self._vectors.T @ (DIRECTIONS @ normals > 0)


def _grey(vectors: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Of a white surface, from irradiance vectors: (3 colours × 3 axes, n)."""
    return dot(vectors.reshape(3, 3, -1).mean(axis=0), normals)


def _reflections(room: Room) -> tuple[np.ndarray, np.ndarray]:
    """By the mirrored direction: the colour as pixels, and three rows of its grey's gradient."""

    def blurred(ways: np.ndarray) -> np.ndarray:
        return prefilter(ways, DIRECTIONS, room.width) @ room.radiance

    colours = blurred(TABLE)
    aside = (blurred(unit((TABLE + x).T).T) for x in NUDGE * np.eye(3, dtype=np.float32))
    slopes = np.array([(own - colours).mean(axis=1) / NUDGE for own in aside])
    return room.strength * colours.ravel(), room.strength * slopes
