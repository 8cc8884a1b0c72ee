"""The kernels that compare a mesh with its photographs: against each other, and against theory."""

from dataclasses import replace
from functools import cache

import captures
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from studio import BALL, GREY, bumpy_ball, ggx, photograph

from ti_betasurf.appearance.ggx import Gloss
from ti_betasurf.appearance.image_cache import ImageCache
from ti_betasurf.appearance.lamp_lighting import LampLighting
from ti_betasurf.appearance.observations import Observations
from ti_betasurf.appearance.photo_consistency import Match, disagreement_at
from ti_betasurf.appearance.room import Room
from ti_betasurf.appearance.room_lighting import RoomLighting
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.transfer import DIRECTIONS, Transfer
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.rendering import mesh_kernels as planes
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import AmbientLight, DistantLight, SpotLight, shading_at

FRAME = Frame(np.zeros(3), 0.02)
TURN = Rotation.from_rotvec(
    [0.1, 0.2, 0.3]
)  # or faces would lie on the borders of pixels and cells
MESH = TriangleMesh.of(FRAME.points(TURN.apply(np.array(BALL.vertices))), BALL.faces)
SAMPLES = SurfaceSamples.on_faces(MESH, slice(None, None, 3))
NOISE = np.full(len(SAMPLES), 0.02, np.float32)
SUN = DistantLight(np.array([0.0, 0.6, 0.8]), np.full(3, 2.0))
LED = SpotLight(np.array([1.0, -2, 2]), np.array([9.0, 7, 5]), np.array([-1, 2, -2]) / 3, 2.0)
LIGHTINGS = captures.LIGHTS, (SUN, LED, AmbientLight(np.full(3, 0.1))), (SUN,)


@cache
def views(count=5, truth=bumpy_ball, paint=lambda points: 0.5 + 0.3 * np.sin(9 * points)):
    shots = enumerate(captures.cameras(count, width=64, height=48))
    return [
        replace(photograph(truth(), camera, LIGHTINGS[k % 3], paint), pass_index=k % 2)
        for k, camera in shots
    ]


def visibility_of(backend, photographs):
    return Visibility(Tracer(MESH), ImageCache(photographs, backend.mesh_kernels).tables(FRAME))


def under_lamps(backend, photographs=None, width=0.15, strength=1.0):
    gloss = Gloss(*np.full((len(BALL.vertices), 2), [width, strength], np.float32).T)
    lighting = LampLighting(Tracer(MESH), visibility_of(backend, photographs or views()))
    return lighting.with_gloss(gloss, gloss)


def with_bounces(backend):
    vectors = np.tile(MESH.vertex_normals, (3, 1)) * np.repeat([0.1, 0.2, -0.1], 3)[:, None]
    return under_lamps(backend, strength=0).with_bounces(vectors, 0.8)


def in_rooms(backend):
    transfer = Transfer(Tracer(MESH), SAMPLES.points, SAMPLES.normals, None)
    leaving = np.zeros((len(SAMPLES), 3), np.float32)
    rooms = {
        k: Room(np.exp(DIRECTIONS[:, ::s]), leaving, 0.3, 1.0, NOISE) for k, s in enumerate((1, -1))
    }
    return RoomLighting(MESH, visibility_of(backend, views()), transfer, rooms)


def everything(lighting):
    Match(SAMPLES, lighting, NOISE)  # so that the gains are not all 1
    match = Match(SAMPLES, lighting, NOISE, sheen=lighting.sheen, tilts=True)
    tables, terms = lighting.visibility.tables, (match.stereo(), *match.photometric_stereo())
    costs = disagreement_at(np.array([-2.0, 0, 1]), SAMPLES, lighting)
    return *match.measurements(), *terms, costs, tables.kernels.read(tables.gains)


def lit(lighting, samples=SAMPLES):
    seen = Observations(samples, lighting.visibility)
    lighting.shade(*seen.batch)
    lighting.reflect(*seen.batch)
    return seen


@pytest.mark.parametrize("lighting_on", [under_lamps, with_bounces, in_rooms])
def test_the_backends_agree_whatever_their_batches(backend, lighting_on):
    backend.mesh_kernels.batch_size = 1000
    *ours, gains = everything(lighting_on(backend))
    other = open_backend("cpp" if backend.name == "taichi" else "taichi")
    *theirs, their_gains = everything(lighting_on(other))
    assert np.abs(gains - their_gains).mean() < 1 / planes.FIXED_POINT  # their sums are rounded
    assert np.abs(gains - 1).mean() > 20 / planes.FIXED_POINT
    for found, expected in zip(ours, theirs, strict=True):
        assert np.abs(found - expected).mean() < 1e-3 * np.abs(expected).mean()


def test_a_true_mesh_shows_its_albedo_in_each_of_many_photographs(backend):
    lighting = under_lamps(backend, views(35, lambda: BALL, lambda _: GREY), strength=0)
    seen = lit(lighting)
    assert set(seen.photo) == set(range(35))
    is_clear = (seen.weight > 0.5 * seen.weight.max()) & (seen.plane(planes.WHITE) > 0.2)
    albedo = seen.light[:, is_clear] / seen.planes(planes.WHITE, 3)[:, is_clear]
    assert np.quantile(np.abs(albedo - GREY[0]), 0.9) < 0.02
    found = Match(SAMPLES, lighting, NOISE).measurements()
    assert np.median(found.albedo[:, found.views > 0.1] ** 2) == pytest.approx(GREY[0], abs=0.01)


@pytest.mark.parametrize("roughness", [0.2, 0.4, 0.7])
def test_the_highlight_is_that_of_gltf(backend, roughness):
    lighting = under_lamps(backend, views()[2:3], roughness**2)
    seen, (sun,) = lit(lighting), lighting.visibility.tables.photos[0].lights
    points, normals = seen.each(SAMPLES.points).T, seen.each(SAMPLES.normals).T
    lobe = np.pi * ggx(normals, sun.direction[None], seen.toward.T, roughness, 1)
    expected = lobe * shading_at([sun], points, normals)[:, 0]
    is_clear = (normals @ sun.direction > 0.6) & (np.sum(normals * seen.toward.T, axis=1) > 0.6)
    assert is_clear.sum() > 20
    assert_allclose(seen.plane(planes.HIGHLIGHT)[is_clear], expected[is_clear], rtol=0.1)


@pytest.mark.parametrize("lighting_on", [under_lamps, in_rooms])
def test_the_derivatives_match_finite_differences(backend, lighting_on):
    lighting = lighting_on(backend)
    here = lit(lighting)

    def error(plane, slope, step, changed):
        """Where the value is smooth, and so at most of the observations."""
        greys = np.zeros((2, len(views()), len(SAMPLES)))
        for grey, sign in zip(greys, (0.5, -0.5), strict=True):
            seen = lit(lighting, changed(sign * step))
            grey[seen.photo, seen.sample] = seen.planes(plane, 3).mean(axis=0)
        change = (greys[0] - greys[1])[here.photo, here.sample] / step
        return np.median(np.abs(change - slope)) / np.median(np.abs(slope))

    def raised(height):
        return replace(SAMPLES, points=SAMPLES.points + height * SAMPLES.normals)

    def tilted(angle):
        turn = np.array([[1, 0, -angle], [0, 1, 0], [angle, 0, 1]]) / np.hypot(1, angle)
        return replace(SAMPLES, axes=np.einsum("jk,kin->jin", turn, SAMPLES.axes))

    assert error(planes.LIGHT, here.planes(planes.BY_HEIGHT, 3).mean(axis=0), 0.02, raised) < 0.01
    assert error(planes.WHITE, here.plane(planes.BY_TILT), 0.004, tilted) < 0.01
    assert error(planes.HIGHLIGHT, here.plane(planes.HIGHLIGHT_BY_TILT), 0.004, tilted) < 0.05
