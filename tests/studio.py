"""Photographs of meshes, traced without the library's own shading."""

from functools import cache

import captures
import numpy as np
from trimesh import Trimesh
from trimesh.creation import icosphere

from ti_betasurf.mesh.open3d_library import load_open3d
from ti_betasurf.refinement import refine as refinement
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import AmbientLight, PointLight, SpotLight
from ti_betasurf.scene.views import View
from ti_betasurf.texture import bake as baking

FRAME = Frame(np.zeros(3), 1.0)
RIG = captures.cameras(8, width=96, height=96)
BALL = icosphere(4, 0.45)
GREY = np.full(3, 0.7)


def photograph(mesh, camera, lights=captures.LIGHTS, paint=lambda _: GREY, gloss=None):
    """With shadows, and four rays to a pixel. `gloss` gives points a roughness and a strength."""
    scene = load_open3d().t.geometry.RaycastingScene()
    scene.add_triangles(np.array(mesh.vertices, "f4"), np.array(mesh.faces, "u4"))
    ways = camera.resized(2 * camera.width, 2 * camera.height).pixel_directions()
    hits = scene.cast_rays(np.dstack([0 * ways + camera.position, ways]).astype("f4"))
    hit = np.isfinite(hits["t_hit"].numpy())
    normals = hits["primitive_normals"].numpy()[hit]
    points = camera.position + hits["t_hit"].numpy()[hit, None] * ways[hit] + 1e-3 * normals
    image = np.zeros(ways.shape, np.float32)
    for light in lights:
        share, colour = np.ones(len(points)), paint(points)
        if not isinstance(light, AmbientLight):
            near = isinstance(light, PointLight)
            way = light.position - points if near else 0 * points + light.direction
            lit = ~scene.test_occlusions(np.hstack([points, way]).astype("f4")).numpy()
            facing = np.sum(way * normals, axis=1).clip(0)
            share = lit * facing / np.pi / np.linalg.norm(way, axis=1) ** 3
            share *= light.share_toward(points) if isinstance(light, SpotLight) else 1
            if gloss:
                colour = colour + np.pi * ggx(normals, way, -ways[hit], *gloss(points))[:, None]
        image[hit] += share[:, None] * light.intensity * colour
    return View(camera, lights, image.reshape(camera.height, 2, -1, 2, 3).mean(axis=(1, 3)))


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def ggx(normals, to_light, to_camera, roughness, strength, is_exact=True):
    """The specular BRDF of glTF's specification, or else with masking that is linear in α."""
    to_light, to_camera, a2 = unit(to_light), unit(to_camera), roughness**4
    half = unit(to_light + to_camera)
    nl, nv, nh = (np.sum(normals * x, axis=1).clip(1e-6) for x in (to_light, to_camera, half))
    masking = nl * np.sqrt(nv**2 * (1 - a2) + a2) + nv * np.sqrt(nl**2 * (1 - a2) + a2)
    if not is_exact:
        masking = 2 * (1 - roughness**2) * nl * nv + roughness**2 * (nl + nv)
    fresnel = 0.04 + 0.96 * (1 - np.sum(half * to_camera, axis=1)) ** 5
    return strength * fresnel * a2 / (np.pi * (nh**2 * (a2 - 1) + 1) ** 2) / (2 * masking)


def refine(mesh, views, frame, *arguments, backend="sycl", **options):
    return refinement.refine(mesh, views, frame, open_backend(backend), *arguments, **options)


def bake(mesh, detailed, views, size, **options):
    return baking.bake(detailed, lambda: mesh, views, size, open_backend, **options)


@cache
def bumpy_ball():
    ball = icosphere(5, 0.45)
    height = 0.035 * np.sin(24 * ball.vertices).prod(axis=1)
    return Trimesh(ball.vertices * (1 + height[:, None]), ball.faces)
