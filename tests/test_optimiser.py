"""The kernels' Adam against torch's, and what a step copies."""

from dataclasses import replace

import captures
import numpy as np
import pytest
import torch
from commands import SMALL_SETTINGS
from numpy.testing import assert_allclose

from sycl_backend.device import Buffer
from ti_betasurf.fitting.optimiser import Optimiser, nearest_others
from ti_betasurf.fitting.population import Population
from ti_betasurf.fitting.schedule import ScheduleState
from ti_betasurf.fitting.targets import Target
from ti_betasurf.pipeline.stages import plain_fit
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.rendering.ray_grid import pack_lights, ray_grid
from ti_betasurf.scene.parameters import ROWS, axes
from ti_betasurf.scene.settings import Settings
from ti_betasurf.verify.cases import random_case

MOMENT = ScheduleState(
    1, rate=0.7, smoothness=1, push=0, albedo_rate=2.0, shape_rate=0.8, with_bounces=True
)


def find_gradient(backend, case):
    backend.trace(ray_grid(case.camera, case.transport), pack_lights(case.lights))
    backend.set_image_gradient(case.weights.numpy())
    backend.adjoint(None)
    return torch.from_numpy(backend.gradient())


def scored(backend, case):
    """As a fit's step does, though the gradient is then the case's."""
    fitting = plain_fit(captures.fittable_scene(), Settings(start="grid", start_surfels=8), backend)
    fitting.advance()
    return Population.of(case.parameters.float().numpy())


@pytest.mark.parametrize("relative", [False, True])
def test_the_steps_are_torchs(backend, relative):
    case = random_case(2, count=40)
    case.parameters[ROWS["scale"]] /= 2
    settings = Settings(relative_rates=relative, shared_motion=0.6, albedo_rate=0.05, min_beta=-1.2)
    optimiser = Optimiser(backend, settings, scored(backend, case))
    expected, tally = torch.from_numpy(optimiser.population().parameters), torch.zeros(2, 40)
    mean_lightness = expected[ROWS["albedo"]].mean()
    neighbours = nearest_others(expected[ROWS["position"]].numpy())
    steps = torch.zeros(14, 40)
    adam = torch.optim.Adam([steps], lr=MOMENT.rate, betas=(0.9, settings.adam_memory), eps=1e-12)
    for step in range(4):
        steps.zero_()
        steps.grad = find_gradient(backend, case)
        optimiser.descend(step, MOMENT)
        adam.step()

        pull, normal = steps.grad[ROWS["position"]].T, torch.from_numpy(axes(expected.numpy())[2])
        tally += torch.stack([pull.cross(normal, dim=1).norm(dim=1), pull.any(dim=1)])
        steps[:3] += 0.6 * steps[:3, neighbours].mean(dim=1)[:, neighbours].mean(dim=1)
        for group, rows in ROWS.items():
            steps[rows] *= MOMENT.albedo_rate if group == "albedo" else MOMENT.shape_rate
        if relative:
            steps[ROWS["albedo"]] *= expected[ROWS["albedo"]].mean(dim=0) + mean_lightness / 2
            steps[ROWS["scale"]] *= expected[ROWS["scale"]]
        for group, rows in ROWS.items():
            expected[rows] += getattr(settings, f"{group}_rate") * steps[rows]
        bounds = {"scale": (1e-4, 0.25), "albedo": (0, 1), "opacity": (0, 1), "beta": (-1.2, 2)}
        for group, (least, most) in bounds.items():
            expected[ROWS[group]].clamp_(least, most)
        albedo = expected[ROWS["albedo"]]
        clamped = albedo.clone()
        own, others = albedo[:, None], albedo[:, neighbours]
        shares = (others - own) / ((others + own) / 2 + 0.02) / 0.2
        weights = (1 + shares.square().mean(dim=0)) ** -2
        evening = MOMENT.rate * settings.even_paint * ((1 - albedo.mean(dim=0)) / 0.15).clamp(0, 1)
        albedo += evening * (weights * (others - own)).sum(dim=1) / (1 + weights.sum(dim=0))

    found, moments = optimiser.population(), adam.state[steps]
    assert (clamped == 1).any()
    assert_allclose(found.parameters, expected, atol=2e-5)
    assert_allclose(found.second_moment, moments["exp_avg_sq"], rtol=1e-3)
    assert_allclose(found.tally, tally, rtol=1e-3, atol=1e-3 * tally.max())


def test_a_gradient_that_is_not_finite_shows_in_the_loss(backend):
    case = random_case(2)
    optimiser = Optimiser(backend, Settings(), scored(backend, case))
    assert np.isfinite(backend.loss())
    find_gradient(backend, replace(case, weights=torch.inf * case.weights))
    optimiser.descend(0, MOMENT)
    assert not np.isfinite(backend.loss())


def test_a_view_that_is_kept_in_part_is_scored_at_its_own_pixels(backend):
    settings = Settings(**SMALL_SETTINGS)
    fitting = plain_fit(captures.fittable_scene(), settings, backend)
    whole = fitting.targets[0]
    part = Target(
        whole.view, backend, fitting.plan, whole.exposure, fitting.start.half_box, stride=2
    )
    lattice, losses = part.pixel_grid(100, (0.9, 0.9)), []
    assert lattice.columns.step > 2
    for target in (whole, part):
        backend.trace(target.rays(lattice), whole.lights)
        backend.score(target.pixels, target.steering, target.objective(lattice, MOMENT))
        losses.append(backend.loss())
    assert losses[0] == losses[1] > 0


def test_no_surfel_is_added_beyond_the_most_and_a_rate_of_zero_holds_the_albedo():
    settings = Settings(max_surfels=300, albedo_rate=0.0, first_rays=100)
    fitting = plain_fit(captures.fittable_scene(), settings, backend := open_backend("sycl"))
    parameters = backend.parameters()
    parameters[ROWS["albedo"]] = np.linspace(0.4, 0.5, fitting.surfel_count)
    backend.set_parameters(parameters)
    fitting.advance()
    assert 200 < fitting.surfel_count <= 300
    assert (backend.parameters()[ROWS["albedo"]] == parameters[ROWS["albedo"]]).all()


def test_a_step_copies_nothing_that_grows(monkeypatch):
    def floats_copied(surfels, rays):
        changes = {"start_surfels": surfels, "first_rays": rays, "bounces": 1, "bounces_from": 0}
        settings = Settings(**SMALL_SETTINGS | changes)
        fitting, sizes = plain_fit(captures.fittable_scene(), settings, open_backend("sycl")), []
        for _ in range(8):  # the tape finds its size
            fitting.advance()
        with monkeypatch.context() as patch:
            copy = Buffer._copy
            patch.setattr(Buffer, "_copy", lambda *a, **k: sizes.append(a[1].size) or copy(*a, **k))
            fitting.advance()
        return max(sizes)

    assert floats_copied(100, 100) == floats_copied(1000, 1000) < 1000


@pytest.mark.parametrize(("rate", "evens"), [(1e-9, True), (0.0, False)])
def test_free_paint_evens_out_but_for_its_steps(backend, rate, evens):
    case, paint = random_case(2, count=40), np.resize([0.15, 0.6], 40)
    speckle = np.random.default_rng(0).uniform(0.9, 1.1, 40)
    case.parameters[ROWS["albedo"]] = torch.tensor(paint * speckle)
    settings = Settings(**{f"{group}_rate": 0.0 for group in ROWS} | {"albedo_rate": rate})
    optimiser = Optimiser(backend, settings, scored(backend, case))
    find_gradient(backend, case)
    for step in range(60):
        optimiser.descend(step, MOMENT)
    ratio = backend.parameters()[ROWS["albedo"]] / paint
    assert (ratio[:, 1::2].std() < speckle[1::2].std() / 2) == evens
    assert np.abs(ratio - 1).max() < 0.15
