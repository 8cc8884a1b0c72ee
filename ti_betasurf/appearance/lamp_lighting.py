"""The light that each photograph's lamps cast on a mesh."""

from copy import copy

import numpy as np

from ti_betasurf.appearance.exposure import numbers_of
from ti_betasurf.appearance.ggx import NORMAL_ERROR, Gloss
from ti_betasurf.appearance.photo import BLACK, tone
from ti_betasurf.appearance.viewpoint import Viewpoint
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import TINY, columns, dot, unit
from ti_betasurf.rendering.mesh_kernels import Batch, Lamps, Table
from ti_betasurf.rendering.ray_grid import INTENSITY, brightened, pack_lights
from ti_betasurf.scene.lights import Lamp, PointLight, beam_at, lamps_among
from ti_betasurf.threads import each

FAR = 1e7  # where a distant lamp stands
TURNED_AWAY = -0.3  # a vertex with a lower cosine to a lamp has no lit face


class LampLighting:
    """Photographs that were lit alike share their shadow rays. It is matte until `with_gloss`.

    The light `varies` if it is not the same in all of them. `sheen` is the usual error of a
    reflection that cannot be foretold.
    """

    black, sheen, is_glossy = BLACK, 0.0, False
    gloss: Gloss  # of the whole mesh
    vertex_gloss: Gloss
    _gloss: Table

    def __init__(self, tracer: Tracer, visibility: Visibility) -> None:
        self.visibility, self._kernels = visibility, visibility.kernels
        photos, upload = visibility.tables.photos, self._kernels.upload
        alike: dict[bytes, list[int]] = {}
        for index, photo in enumerate(photos):
            alike.setdefault(numbers_of(photo.lights).tobytes(), []).append(index)
        self.varies, self._spans = len(alike) > 1, np.empty((len(photos), 2), int)
        self._lamps: list[Lamp] = []
        wanted = []
        for group in alike.values():
            lamps = lamps_among(photos[group[0]].lights)
            self._spans[group] = len(self._lamps), len(self._lamps) + len(lamps)
            self._lamps += lamps
            wanted += [np.any([visibility.vertices[k] for k in group], axis=0)] * len(lamps)
        self._shadows = np.reshape(
            each(lambda *x: _shadow(tracer, *x), self._lamps, wanted),
            (len(wanted), tracer.mesh.topology.vertex_count),
        )
        self._ambient = np.array([pack_lights(photo.lights)[0, INTENSITY] for photo in photos])
        self._lights = pack_lights(self._lamps, FAR)[1:]
        self._on_device = Lamps(*map(upload, (self._spans, self._lights, self._shadows)))
        self._indirect = upload(self._ambient), self._kernels.empty(0, 0)

    def with_bounces(self, vectors: np.ndarray, lamp_scale: float) -> "LampLighting":
        """With each vertex's irradiance vectors of bounced light: (3 colours × 3 axes, n)."""
        lighting, upload = copy(self), self._kernels.upload
        lighting._ambient = lamp_scale * self._ambient
        lighting._lights = brightened(self._lights, lamp_scale)
        lighting._on_device = self._on_device._replace(lights=upload(lighting._lights))
        lighting._indirect = upload(lighting._ambient), upload(vectors)
        return lighting

    def with_gloss(self, gloss: Gloss, vertex_gloss: Gloss) -> "LampLighting":
        lighting = copy(self)
        lighting.gloss, lighting.vertex_gloss = gloss, vertex_gloss
        lighting.is_glossy = bool(vertex_gloss.strength.any())
        lighting._gloss = self._kernels.upload(np.array(vertex_gloss))
        return lighting

    def shade(self, count: int, batch: Batch) -> None:
        self._kernels.run("shade_by_lamps", count, batch, self._on_device, *self._indirect, BLACK)

    def reflect(self, count: int, batch: Batch) -> None:
        tables = self.visibility.tables.on_device, self._on_device, self._gloss
        self._kernels.run("reflect_lamps", count, batch, *tables, NORMAL_ERROR)

    def brightest(self, viewpoint: Viewpoint, mesh: TriangleMesh, some: np.ndarray) -> np.ndarray:
        """The grey tone of `some` white vertices, in the best of a viewpoint's photographs."""
        points, normals = mesh.vertices[:, some], mesh.vertex_normals[:, some]

        def grey_in(photo: int) -> np.ndarray:
            grey = np.full(len(some), self._ambient[photo].mean())
            for lamp in range(*self._spans[photo]):
                facing = dot(beam_at(self._lamps[lamp], points.T).T, normals).clip(0)
                lit_nearby = self._shadows[lamp, some] % 2
                grey += self._lights[lamp, INTENSITY].mean() * facing * lit_nearby
            return grey

        photos = enumerate(self.visibility.tables.photos)
        return tone(np.max([grey_in(k) for k, x in photos if x.viewpoint is viewpoint], axis=0))


def _shadow(tracer: Tracer, lamp: Lamp, wanted: np.ndarray) -> np.ndarray:
    """A row of `Lamps.shadows`."""
    reached, blur = tracer.open_to(place_of(lamp), wanted, TURNED_AWAY), tracer.mesh.topology.blur
    lit, traced = blur(np.array([reached, wanted], np.float32))
    return np.float32(2) * reached + lit / (traced + TINY)


def place_of(lamp: Lamp) -> np.ndarray:
    if isinstance(lamp, PointLight):
        return columns(lamp.position)
    return FAR * unit(columns(lamp.direction))
