"""The light that falls on a mesh."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from ti_betasurf.appearance.photo import BLACK, tone
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import TINY, columns, dot, unit
from ti_betasurf.scene.lights import AmbientLight, Lamp, Light, PointLight, beam_at, lamps_among

FAR = 1e7  # where a distant lamp stands
TURNED_AWAY = -0.3  # a vertex with a lower cosine to a lamp has no lit face
UNCERTAIN = 0.1  # the share of its light that may be uncertain before a face counts for half


@dataclass(frozen=True, eq=False)
class Shading:
    white: np.ndarray  # the light of a white surface
    by_tilt: np.ndarray  # (2, n): the derivative of its grey by the normal, along the tangents
    sure: np.ndarray  # falls to 0 at the edge of a cast shadow, which is seldom quite in place


class Lighting:
    """A set of lights, with the shadows that they cast on the `wanted` vertices."""

    black = BLACK
    _indirect: np.ndarray | None = None

    def __init__(self, tracer: Tracer, lights: Sequence[Light], wanted: np.ndarray) -> None:
        topology = tracer.mesh.topology
        ambient = [light.intensity for light in lights if isinstance(light, AmbientLight)]
        self._ambient = columns(sum(ambient, np.zeros(3)))
        self._lamps = lamps_among(lights)
        self.intensities = np.array([lamp.intensity for lamp in self._lamps], "f4").reshape(-1, 3)
        self._reached = [tracer.open_to(place_of(x), wanted, TURNED_AWAY) for x in self._lamps]
        wanted_nearby = topology.blur(wanted.astype(np.float32)) + TINY
        self._reached_nearby = [
            topology.blur(one.astype(np.float32)) / wanted_nearby for one in self._reached
        ]

    def with_indirect(self, vectors: np.ndarray, lamp_scale: float) -> "Lighting":
        """With each vertex's irradiance vectors of bounced light: (3 colours × 3 axes, n)."""
        lighting = copy(self)
        lighting._indirect, lighting._ambient = vectors, lamp_scale * self._ambient
        lighting.intensities = lamp_scale * self.intensities
        return lighting

    def on(self, samples: SurfaceSamples) -> tuple[Shading, np.ndarray]:
        """With each lamp's `beam_at` along the samples' axes, less its shadow: (3, lamps, n)."""
        white = self._ambient.repeat(len(samples), axis=1)
        by_tilt, uncertain = np.zeros_like(white[:2]), np.zeros_like(white[0])
        beams = np.empty((3, len(self._lamps), len(samples)), np.float32)
        for index, (lamp, intensity) in enumerate(zip(self._lamps, self.intensities, strict=True)):
            toward = samples.local(beam_at(lamp, samples.points.T).T)
            facing, lit = toward[2].clip(0), samples.mean(self._reached[index])
            beams[:, index] = toward * lit
            white += intensity[:, None] * (lit * facing)
            by_tilt += toward[:2] * (intensity.mean() * lit * (facing > 0))
            lit_nearby = samples.mean(self._reached_nearby[index])
            uncertain += intensity.mean() * 4 * facing * lit_nearby * (1 - lit_nearby)
        if self._indirect is not None:
            vectors = samples.mean(self._indirect).reshape(3, 3, -1)
            white += np.einsum("cin,in->cn", vectors, samples.normals).clip(0)
            by_tilt += samples.local(vectors.mean(axis=0))[:2]
        sure = 1 / (1 + (uncertain / (UNCERTAIN * (white.mean(axis=0) + BLACK))) ** 2)
        return Shading(white, by_tilt, sure), beams

    def on_vertices(self, mesh: TriangleMesh, vertices: np.ndarray) -> np.ndarray:
        """The grey tone of a white surface."""
        points, normals = mesh.vertices[:, vertices], mesh.vertex_normals[:, vertices]
        grey = np.full(len(vertices), self._ambient.mean())
        for index, lamp in enumerate(self._lamps):
            facing = dot(beam_at(lamp, points.T).T, normals).clip(0)
            grey += self.intensities[index].mean() * facing * self._reached_nearby[index][vertices]
        return tone(grey)


def place_of(lamp: Lamp) -> np.ndarray:
    if isinstance(lamp, PointLight):
        return columns(lamp.position)
    return FAR * unit(columns(lamp.direction))
