"""Highlights: their model, and finding them."""

import numpy as np
import pytest
from studio import BALL, FRAME, RIG, bumpy_ball, ggx, photograph, unit

from ti_betasurf.appearance.ggx import SpecularLobes
from ti_betasurf.mesh.chamfer import seen_normal_error
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.refinement.refine import refine
from ti_betasurf.scene.srgb import from_srgb8

BLUE = np.array([0.05, 0.1, 0.2])


def lobes(to_light, to_camera):
    return SpecularLobes(to_light.T[:, None] / np.pi, to_camera.T, np.ones((1, 3)))


def directions(seed):
    return unit(np.random.default_rng(seed).normal([0, 0, 1], 0.25, (200, 3)))


@pytest.mark.parametrize("roughness", [0.2, 0.4, 0.7])
def test_the_lobe_is_that_of_gltf(roughness):
    to_light, to_camera = directions(0), directions(1)
    expected = to_light[:, 2] * ggx(np.array([0, 0, 1]), to_light, to_camera, roughness, 1)
    np.testing.assert_allclose(lobes(to_light, to_camera).light(roughness**2)[0], expected, 0.1)


def test_the_lobes_derivative_matches_finite_differences():
    ways, step = (directions(0), directions(1)), 1e-4

    def tilted(angle):
        turn = np.array([[1, 0, angle], [0, 1, 0], [-angle, 0, 1]])
        return lobes(*(x @ turn for x in ways)).light(0.1)[0]

    change = (tilted(step) - tilted(-step)) / (2 * step)
    # Only the lobe's own steep change is in the derivative, and not that of the cosines.
    assert np.abs(lobes(*ways).by_tilt(0.1)[0] - change).mean() < 0.05 * np.abs(change).mean()


@pytest.mark.parametrize("roughness", [0.25, 0.45])
def test_gloss_is_found_and_stays_out_of_the_shape_and_the_albedo(roughness):
    look = {"paint": lambda _: BLUE, "gloss": lambda _: (roughness, 1)}
    mesh = refine(BALL, [photograph(bumpy_ball(), camera, **look) for camera in RIG], FRAME)
    assert mesh.metadata["roughness"] == pytest.approx(roughness, abs=0.1)
    assert 0.5 < mesh.metadata["specular"] < 2
    before, after = (seen_normal_error(x, bumpy_ball(), RIG) for x in (BALL, mesh))
    assert after < 0.75 * before
    red = from_srgb8(vertex_colours(mesh))[mesh.vertices[:, 2] > 0, 0]
    assert np.quantile(red, 0.9) < 1.4 * BLUE[0]
