"""Comparing whole shapes, by what each makes of the same pixels."""

from itertools import starmap

import numpy as np
from scipy.ndimage import binary_erosion, binary_fill_holes
from trimesh import Trimesh

from ti_betasurf.appearance.exposure import numbers_of
from ti_betasurf.appearance.hues import albedo_by_class, hue_classes
from ti_betasurf.appearance.illumination import Illumination, InRoom
from ti_betasurf.appearance.lamp_lighting import place_of
from ti_betasurf.appearance.room import Seen
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.viewpoint import Viewpoint, look_up
from ti_betasurf.mesh.rays import LIFT, Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import TINY, columns, dot, unit
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import AmbientLight, Light, shading_at

PIXELS = 3500
WORST = 0.5  # of the mean brightness: a larger error counts no more, nor does a ray that misses
EDGE_ON = 0.25  # the cosine below which a photograph is not asked
DIM = 0.05  # of white: the light below which a colour is not scaled to other lamps
FEWEST_VIEWS = 3  # for a median


def _inner_pixels(viewpoint: Viewpoint) -> np.ndarray:
    """With no mask, a hole in the object may be a shadow, which tells much of a hollow."""
    shown = viewpoint.shown()
    return binary_erosion(shown if viewpoint.masked else binary_fill_holes(shown), iterations=2)


def _hole_pixels(viewpoint: Viewpoint) -> np.ndarray:
    """Where a mask shows the background through the object."""
    shown = viewpoint.shown()
    return binary_erosion(binary_fill_holes(shown) & ~shown) & viewpoint.masked


class ShapeScore:
    """Meshes are given in `frame`."""

    def __init__(self, illumination: Illumination, frame: Frame) -> None:
        self._illumination, self._frame = illumination, frame
        self._photos = photos = illumination.images.photos(frame)
        inner = [_inner_pixels(photo.viewpoint) for photo in photos]
        self._inner = [x[None].astype(np.float32) for x in inner]
        share, random = PIXELS / (sum(map(np.sum, inner)) + 1), np.random.default_rng(0)
        chosen = [x & (random.random(x.shape) < share) for x in inner]
        pairs = [*zip(photos, chosen, strict=True)]
        self._photo = np.arange(len(photos)).repeat([*map(np.sum, chosen)])
        self._passes = np.array([photo.pass_index for photo in photos])
        self._eyes = np.hstack([x.viewpoint.eye for x in photos])[:, self._photo]
        self._ways = unit(np.hstack([x.viewpoint.rays(own) for x, own in pairs]))
        self._light = columns(np.vstack([x.image[own] for x, own in pairs]))
        self._is_unclipped = self._light < np.hstack([x.clipped for x in photos])[:, self._photo]
        self._brightness = self._light.sum() / (len(self._photo) + TINY) + TINY
        self._holes = {x.viewpoint: _hole_pixels(x.viewpoint) for x in photos}

        def through(viewpoint: Viewpoint, holes: np.ndarray) -> np.ndarray:
            ends = viewpoint.eye + viewpoint.rays(holes & (random.random(holes.shape) < share))
            return np.array(np.broadcast_arrays(viewpoint.eye, ends[:, viewpoint.frames(ends)]))

        self._through = np.concatenate([*starmap(through, self._holes.items())], axis=-1)

    def errors(self, shape: Trimesh) -> np.ndarray:
        """For each pixel of the object, and then of the holes in its outline."""
        tracer = Tracer(TriangleMesh.of(shape.vertices, shape.faces))
        is_plugged = tracer.is_blocked(self._through[0], self._through[1], reach=np.inf)
        return np.append(self._on_the_object(tracer), 2 * WORST * is_plugged)

    def plugs_a_hole(self, errors: np.ndarray) -> bool:
        return bool(errors[len(self._photo) :].any())

    def is_in_a_hole(self, points: np.ndarray) -> np.ndarray:
        shown = [x.read(holes.astype(np.float32), points) for x, holes in self._holes.items()]
        return np.any(shown, axis=0)

    def _on_the_object(self, tracer: Tracer) -> np.ndarray:
        """What the best light and albedo leave unexplained of each pixel, plus how far the other
        photographs differ where its ray meets the shape."""
        mesh = tracer.mesh
        face, shares, distance = tracer.first_hits(self._eyes, self._ways)
        hit, errors = np.flatnonzero(face >= 0), np.full(len(face), 2 * WORST)
        if not len(hit):  # a wiry object has no inner pixels
            return errors
        corners, light = mesh.topology.faces[:, face[hit]], self._light[:, hit]
        normals = unit(np.einsum("ikn,kn->in", mesh.vertex_normals[:, corners], shares[:, hit]))
        points = self._eyes[:, hit] + distance[hit] * self._ways[:, hit]

        every, weight = np.arange(len(hit)), self._is_unclipped.T[hit].astype(np.float32)
        photo, colours = self._photo[hit], self._colours(tracer, points, normals)
        colours[photo, :, every] = np.nan
        if isinstance(self._illumination, InRoom):
            seen = Seen(every, light.T, weight, -self._ways.T[hit])
            samples, passes = SurfaceSamples.facing(corners, points, normals), self._passes[photo]
            transfer = self._illumination.transfer(tracer, self._frame, samples)
            unexplained = np.zeros(len(hit))
            for number in np.unique(passes):
                own = Seen(*(field[passes == number] for field in vars(seen).values()))
                room = self._illumination.estimate(transfer, self._frame, own, number)
                unexplained[passes == number] = room.errors
            colours = np.where(self._passes[:, None, None] == passes, colours, np.nan)
        else:
            whites = self._whites(tracer, points, normals)
            white = whites[photo, :, every]
            albedo = albedo_by_class(hue_classes(light.T), light.T, white, weight)
            unexplained = (
                np.sum(weight * np.abs(albedo * white - light.T), axis=1) / self._brightness
            )
            colours *= (white.T + DIM) / (
                whites + DIM
            )  # as this photograph's lamps would show them
        unexplained = unexplained.clip(max=WORST)
        differences = (np.abs(colours - light).sum(axis=1) / self._brightness).clip(max=WORST)
        others = np.isfinite(differences).sum(axis=0)
        unlike = np.where(others, np.nansum(differences, axis=0) / others.clip(1), unexplained)
        errors[hit] = unexplained + unlike
        return errors

    def disagreement(self, tracer: Tracer) -> np.ndarray:
        """Between the photographs at each vertex, or 0 if too few show it. As a median, it passes
        over highlights."""
        mesh = tracer.mesh
        colours = self._colours(tracer, mesh.vertices, mesh.vertex_normals)
        is_shown = np.isfinite(colours[:, 0]).sum(axis=0) >= FEWEST_VIEWS
        colours[..., ~is_shown] = 0
        usual = np.nanmedian(colours, axis=0)
        spread = np.nanmedian(np.abs(colours - usual).sum(axis=1), axis=0)
        spread /= usual.sum(axis=0) + 0.1 * self._brightness
        shown = is_shown.astype(np.float32)
        return mesh.topology.blur(spread * shown, 2) / (mesh.topology.blur(shown, 2) + TINY)

    def _whites(self, tracer: Tracer, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """(photographs, 3, points): what a white surface shows under each one's lamps."""

        def lit_by(light: Light) -> np.ndarray:
            white = shading_at([light], points.T, normals.T).T
            if isinstance(light, AmbientLight):
                return white
            return white * ~tracer.is_blocked(points + 2 * LIFT * normals, place_of(light))

        lights = {numbers_of(photo.lights).tobytes(): photo.lights for photo in self._photos}
        whites = {key: sum(map(lit_by, own)) for key, own in lights.items()}
        return np.array([whites[numbers_of(photo.lights).tobytes()] for photo in self._photos])

    def _colours(self, tracer: Tracer, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """(photographs, 3, points), and NaN where a point is hidden."""
        colours = np.full((len(self._photos), *points.shape), np.nan, np.float32)
        for photo, inner, own in zip(self._photos, self._inner, colours, strict=True):
            eye, places = photo.viewpoint.eye, photo.viewpoint.place(points)
            shown = (dot(unit(eye - points), normals) > EDGE_ON) & (look_up(inner, places)[0] > 0.5)
            shown[shown] = ~tracer.is_blocked((points + 2 * LIFT * normals)[:, shown], eye)
            own[:, shown] = photo.light_at(places[:, shown])
        return colours
