"""Finding highlights."""

import numpy as np
import pytest
from studio import BALL, FRAME, RIG, bumpy_ball, photograph, refine

from ti_betasurf.mesh.chamfer import seen_normal_error
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.scene.srgb import from_srgb8

BLUE = np.array([0.05, 0.1, 0.2])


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
