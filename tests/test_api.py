"""The public API, as a user's own program meets it."""

from dataclasses import replace

import captures
import numpy as np
import pytest
import torch
from commands import SMALL_SETTINGS, python
from discs import OVERHEAD, lamp, matrix

import ti_betasurf as bs
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.surfels import from_matrix
from ti_betasurf.verify.cases import disc

LIGHTS = [lamp(1, 0, 1)]


def two_discs():
    return from_matrix(matrix([disc((0, 0, 0)), disc((0.1, 0, 0.3), radius=0.2)]).float())


def test_importing_is_silent_and_loads_no_runtime():
    code = """
import sys, ti_betasurf
from ti_betasurf.commands.main import main
[main.get_command(None, name) for name in main.list_commands(None)]
assert not {"numpy", "torch"} & set(sys.modules)
[getattr(ti_betasurf, name) for name in ti_betasurf.__all__]
assert not {"taichi", "open3d"} & set(sys.modules)
assert "libsycl" not in open("/proc/self/maps").read()
"""
    assert python(code) == ""


def test_render_trains_in_a_users_own_loop(backend_name):
    surfels = two_discs()
    wanted = bs.render(surfels, OVERHEAD, LIGHTS, backend=backend_name).colour
    albedo = torch.full((3, 4), 0.2, requires_grad=True)
    optimiser = torch.optim.SGD([albedo], lr=3, momentum=0.8)
    for _ in range(150):
        optimiser.zero_grad()
        strided = replace(surfels, albedo=albedo.T[::2])
        (
            bs.render(strided, OVERHEAD, LIGHTS, backend=backend_name).colour - wanted
        ).square().sum().backward()
        optimiser.step()
    torch.testing.assert_close(albedo.T[::2], surfels.albedo, atol=0.01, rtol=0)


def test_several_renders_share_one_backward_pass(backend_name):
    surfels = two_discs()
    surfels.position.requires_grad_()

    def loss(light):
        return (
            bs.render(surfels, OVERHEAD, [light], backend=backend_name)
            .colour.permute(2, 1, 0)[::2]
            .sum()
        )

    lights = lamp(1, 0, 1), lamp(-1, 1, 2)
    apart = sum(torch.autograd.grad(loss(light), surfels.position)[0] for light in lights)
    torch.testing.assert_close(
        torch.autograd.grad(sum(map(loss, lights)), surfels.position)[0], apart
    )


def test_render_works_in_any_units():
    far = Frame(np.array([-5e3, 0, 1e3]), 1e-3)
    near = bs.render(two_discs(), OVERHEAD, LIGHTS)
    moved = bs.render(far.surfels(two_discs()), far.camera(OVERHEAD), [far.light(LIGHTS[0])])
    torch.testing.assert_close(moved.colour, near.colour, atol=1e-4, rtol=0)
    torch.testing.assert_close(moved.depth, 1000 * near.depth, atol=0.1, rtol=0)


def test_bad_surfels_are_refused():
    surfels = two_discs()
    with pytest.raises(bs.BetasurfError, match=r"scale must be a torch tensor of shape \(2, 2\)"):
        replace(surfels, scale=torch.ones(2))
    surfels.beta[1] = torch.nan
    with pytest.raises(bs.BetasurfError, match="surfel 1 has a non-finite beta"):
        bs.render(surfels, OVERHEAD, LIGHTS)


def test_a_callback_watches_and_can_stop_the_fit():
    seen = []

    def watch(progress):
        seen.append((progress.step, len(progress.snapshot().surfels) == progress.surfel_count))
        return progress.step == 3

    bs.fit(captures.fittable_scene(), callback=watch, **SMALL_SETTINGS)
    assert seen == [(1, True), (2, True), (3, True)]


def test_saved_surfels_give_a_mesh(finished_run, scene_folder):
    surfels, scene = bs.load_surfels(finished_run / "surfels.ply"), bs.load_scene(scene_folder)
    mesh = bs.extract_mesh(surfels, scene, voxel=0.02)
    assert bs.chamfer(mesh, captures.true_mesh()).surface_chamfer < 0.01
