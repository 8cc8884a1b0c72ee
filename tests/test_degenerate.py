"""Surfels, lights and cameras in the worst places."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from discs import EXACT, OVERHEAD, UP, channels, lamp, matrix, middle
from numpy.testing import assert_allclose

from ti_betasurf.errors import BetasurfError
from ti_betasurf.rendering.backend import CHANNEL_COUNT
from ti_betasurf.verify.cases import Case, disc, random_room
from ti_betasurf.verify.gradients import gradient_of, gradients_of, image_of

FLOOR = disc((0, 0, 0), UP)
SIDE = lamp(1, 0.2, 1)
AWKWARD = {
    "edge-on": ([FLOOR, disc((0, 0, 0.5), (1, 0, 0))], SIDE),
    "zero size": ([FLOOR, disc((0, 0, 0.5), UP, radius=0.0)], SIDE),
    "opaque": ([FLOOR, disc((0, 0, 0.5), UP, opacity=1.0, beta=-20.0)], SIDE),
    "clear and black": ([FLOOR, disc((0, 0, 0.5), UP, opacity=0.0, albedo=(0, 0, 0))], SIDE),
    "needle-sharp kernel": ([disc((0, 0, 0), UP, beta=20.0)], SIDE),
    "coincident": ([FLOOR] * 5, SIDE),
    "light on a surfel": ([FLOOR, disc((0, 0, -0.5), UP)], lamp(0, 0, 0)),
    "camera on a surfel": ([FLOOR, disc((0, 0, 2), UP)], SIDE),
    "camera and light among surfels": (
        [FLOOR, disc((0, 0, 2.5), UP), disc((0, 0, 1), UP, opacity=0.5)],
        lamp(0.1, 0, 0.5),
    ),
    "no surfels": ([], SIDE),
}


def _case(name, bounces=0):
    discs, light = AWKWARD[name]
    weights = torch.ones(CHANNEL_COUNT, 9, 9, dtype=torch.float64)
    return Case(name, matrix(discs), weights, (light,), replace(EXACT, bounces=bounces), OVERHEAD)


@pytest.mark.parametrize("bounces", [0, 2])
@pytest.mark.parametrize("name", AWKWARD)
def test_images_and_gradients_are_finite(backend, name, bounces):
    case = _case(name, bounces)
    gradient = gradient_of(backend, case)
    assert image_of(backend, case).isfinite().all()
    assert np.isfinite(gradient).all() and gradient.shape == case.parameters.shape
    assert all(np.isfinite(one).all() for one in gradients_of(backend, case).values())


@pytest.mark.parametrize("name", sorted(set(AWKWARD) - {"zero size", "no surfels"}))
def test_images_match_the_oracle(backend, name):
    assert_allclose(image_of(backend, _case(name)), image_of(None, _case(name)), atol=1e-4)


@pytest.mark.parametrize("width", [0.0, 1.0])
@pytest.mark.parametrize("name", AWKWARD)
def test_gloss_and_a_room_stay_finite(backend, name, width):
    """The middle pixel mirrors the table's pole."""
    case = replace(_case(name), gloss=(width, 1.0), room=random_room(len(AWKWARD[name][0])))
    assert image_of(backend, case).isfinite().all()
    assert all(np.isfinite(one).all() for one in gradients_of(backend, case).values())


def test_a_surfel_without_area_is_invisible(backend):
    alone = channels(backend, [FLOOR], [SIDE])
    for name, image in channels(backend, AWKWARD["zero size"][0], [SIDE]).items():
        assert_allclose(image, alone[name], atol=1e-7)


def test_no_surfels_and_no_lights_give_black(backend):
    assert not image_of(backend, _case("no surfels", bounces=1)).any()
    assert not channels(backend, [FLOOR])["colour"].any()


def test_coincident_surfels_all_count(backend):
    assert_allclose(middle(backend, [FLOOR] * 3)["coverage"], 1 - 0.2**3, rtol=1e-5)


def test_a_clear_or_black_surfel_can_come_back(backend):
    weights = torch.zeros(CHANNEL_COUNT, 9, 9, dtype=torch.float64)
    weights[0, 4, 4] = 1

    def slope(row, **changes):
        case = Case("", matrix([disc((0, 0, 0), UP, **changes)]), weights, (SIDE,), EXACT, OVERHEAD)
        return gradient_of(backend, case)[row, 0]

    assert_allclose(slope(12, opacity=0.0), slope(12), rtol=1e-4)
    assert_allclose(slope(9, albedo=(0, 0, 0)), slope(9), rtol=1e-4)


def test_an_unknown_backend_is_refused():
    from ti_betasurf.rendering.choice import open_backend

    with pytest.raises(BetasurfError, match="Choose from auto, sycl, cpp, taichi"):
        open_backend("cuda")
