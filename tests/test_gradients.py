"""The adjoints against finite differences, the oracle and each other."""

from dataclasses import replace

import numpy as np
import pytest
from commands import refusal, run
from conftest import DEVICE
from devices import launched_as_gpu
from numpy.testing import assert_allclose

from ti_betasurf.rendering.backend import CHANNELS
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.verify import checks
from ti_betasurf.verify.cases import bounce_case, direct_cases, random_case, random_room
from ti_betasurf.verify.gradients import gradient_of, gradients_of, image_of
from ti_betasurf.verify.groups import GROUPS, SURFEL_GROUPS

each_case = pytest.mark.parametrize("case", direct_cases(), ids=lambda case: case.name)


def assert_passed(outcomes):
    assert not {group: outcome for group, outcome in outcomes.items() if not outcome.passed}


@each_case
def test_float64_adjoint_matches_finite_differences(case):
    assert_passed(checks.against_finite_differences(checks.open_float64(), case))


@each_case
def test_adjoint_matches_the_oracle(backend, case):
    assert_passed(checks.against(backend, None, case))


@each_case
def test_image_matches_the_oracle(backend, case):
    ours, expected = image_of(backend, case).numpy(), image_of(None, case).numpy()
    for name, rows in CHANNELS.items():
        assert_allclose(
            ours[rows],
            expected[rows],
            atol=1e-3 * np.abs(expected[rows]).max() + 1e-9,
            err_msg=name,
        )


@pytest.mark.parametrize("case", [*direct_cases(), bounce_case()], ids=lambda case: case.name)
def test_the_backends_agree(case):
    """With indirect light too, path by path, because they draw the same random numbers."""
    first, second = open_backend("sycl"), open_backend("taichi")
    assert_allclose(image_of(first, case), image_of(second, case), rtol=1e-3, atol=1e-4)
    assert_passed(checks.against(first, second, case))


@pytest.mark.parametrize("shading", [{}, {"gloss": (0.2, 1.0), "room": random_room(150)}])
def test_a_deep_tree_matches_the_oracle(backend, shading):
    """Its slots are in another order than the parameters, and than a room's tables."""
    case = replace(random_case(7, count=150), **shading)
    case.parameters[7:9] /= 3
    weights = case.weights[:, :6, :7]
    small = replace(case, camera=case.camera.cropped(range(3, 10), range(3, 9)), weights=weights)
    assert_passed(checks.against(backend, None, small))


def test_indirect_gradient_matches_quadrature(backend):
    assert_passed(checks.indirect_against_oracle(backend))


def test_indirect_light_matches_quadrature(backend):
    case = bounce_case()
    direct = image_of(None, replace(case, transport=replace(case.transport, bounces=0)))[:3].sum()
    batches = np.array(
        [image_of(backend, case, seed)[:3].sum() - direct for seed in range(checks.BATCHES)]
    )
    interval = checks.STANDARD_ERRORS * batches.std(ddof=1) / checks.BATCHES**0.5
    assert (
        abs(batches.mean() - (image_of(None, case)[:3].sum() - direct))
        < interval
        < 0.02 * batches.mean()
    )


def test_the_residual_and_the_gradient_use_independent_paths(backend):
    """Colour is linear in the floor's albedo, so shared paths would tie it to that gradient."""
    case = bounce_case()
    case = replace(case, transport=replace(case.transport, bounces=1, samples=1))
    losses = [float((case.weights * image_of(backend, case, seed)).sum()) for seed in range(100)]
    slopes = [gradient_of(backend, case, seed)[9:12, 0].sum() for seed in range(100)]
    assert abs(np.corrcoef(losses, slopes)[0, 1]) < 0.35


def test_the_rig_repeats_and_leaves_the_surfels_gradient_alone(backend):
    case = random_case(0)
    case = replace(case, transport=replace(case.transport, bounces=1))
    first = gradients_of(backend, case)
    gradients_of(backend, replace(case, lights=case.lights[:1]))  # another layout of the sums
    plain, again = gradient_of(backend, case), gradients_of(backend, case)
    slack = 1e-4 * np.abs(plain).max() * backend.is_gpu  # atomics add in any order
    for group in GROUPS:
        assert_allclose(again[group], first[group], rtol=0, atol=slack)
    for group, rows in SURFEL_GROUPS.items():
        assert_allclose(first[group], plain[rows], rtol=0, atol=slack)


def test_a_lamp_that_is_off_has_its_intensitys_gradient(backend):
    """Light is linear in the intensity, bounced light too."""
    case = bounce_case()
    off = replace(case, lights=(replace(case.lights[0], intensity=np.zeros(3)),))
    found, expected = (gradients_of(backend, one)["light intensity"] for one in (off, case))
    assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("weight", [1e-12, 1e12])
def test_a_distant_lights_gradient_stays_within_float32(backend, weight):
    case = next(case for case in direct_cases() if case.name == "distant light")
    assert_passed(checks.against(backend, None, replace(case, weights=weight * case.weights)))


def test_the_launch_for_a_gpu_gives_the_same_gradients(backend_name):
    case, backend = random_case(1), open_backend(backend_name, DEVICE)
    case = replace(case, transport=replace(case.transport, bounces=1, samples=11))
    assert_passed(checks.against(launched_as_gpu(backend), backend, case))


def test_damping_scales_indirect_lights_gradient_but_for_the_albedos(backend):
    case = bounce_case()
    image_of(backend, replace(case, transport=replace(case.transport, samples=4)))
    backend.set_image_gradient(case.weights.numpy())

    def gradient(seed, damping):
        backend.adjoint(seed, damping=damping)
        return backend.gradient()

    direct, whole, damped = gradient(None, 1.0), gradient(1, 1.0), gradient(1, 0.25)
    expected = direct + 0.25 * (whole - direct)
    expected[9:12] = whole[9:12]
    assert np.abs(whole - expected).max() > 0.01 * np.abs(whole).max()
    assert_allclose(damped, expected, atol=1e-4 * np.abs(whole).max())


def test_gradcheck_prints_its_table():
    output = run("gradcheck", "--backend", "sycl")
    assert all(word in output for word in (*GROUPS, "sycl / oracle", "All gradients agree"))


def test_gradcheck_fails_on_a_wrong_gradient(monkeypatch):
    def skewed(backend, case, seed=0):
        gradients = gradients_of(backend, case, seed)
        for group in ("beta", "lens"):
            gradients[group] *= 1.01 if backend else 1
        return gradients

    monkeypatch.setattr(checks, "gradients_of", skewed)
    message = refusal("gradcheck", "--backend", "sycl")
    assert "beta in sycl / oracle" in message and "lens in sycl / oracle" in message
