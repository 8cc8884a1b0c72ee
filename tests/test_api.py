"""The public API, as a user's own program meets it."""

from dataclasses import replace

import captures
import numpy as np
import pytest
import torch
from commands import SMALL_SETTINGS, python
from discs import OVERHEAD, lamp, matrix

import ti_betasurf as bs
from ti_betasurf.rendering.ray_grid import pack_lights
from ti_betasurf.rendering.rig import light_tensor
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.surfels import from_matrix
from ti_betasurf.verify.cases import disc, random_case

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


def test_a_users_loop_recovers_a_lamp_the_ambient_light_and_the_camera():
    """In units ten times the object's, far from the origin, and with float32 tensors."""
    case, user = random_case(2), Frame(np.array([-3.0, 1.0, 2.0]), 0.1)
    surfels = from_matrix(case.parameters).in_frame(user)
    camera, light = user.camera(case.camera.resized(28, 24)), user.light(case.lights[0])

    def render(unknown):
        shift, ambient, turn, slide = unknown
        pose, axes = torch.tensor(camera.to_world).float(), torch.eye(3)
        turned = torch.linalg.cross(axes, 0.1 * turn.expand(3, 3)).matrix_exp() @ pose[:3, :3]
        pose = torch.cat([torch.cat([turned, pose[:3, 3:] + 2 * slide[:, None]], 1), pose[3:]])
        moved = replace(light, position=torch.tensor(light.position).float() + 10 * shift)
        lights = [moved, bs.AmbientLight(ambient)]
        return bs.render(surfels, replace(camera, to_world=pose), lights).colour

    truth = torch.tensor([[0.2, -0.2, 0.1], [0.1, 0.2, 0.3], [0.03, -0.04, 0.1], [0.05, 0, -0.1]])
    wanted, unknown = render(truth), torch.zeros(4, 3, requires_grad=True)
    optimiser = torch.optim.Adam([unknown], lr=0.01, betas=(0.9, 0.95))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 250)
    for _ in range(250):
        optimiser.zero_grad()
        (render(unknown) - wanted).abs().sum().backward()
        optimiser.step()
        schedule.step()
    torch.testing.assert_close(unknown, truth, atol=0.005, rtol=0)


def test_tensor_fields_render_as_arrays_do_and_get_gradients():
    lights = [*LIGHTS, bs.DistantLight(np.array([0, 1, 2.0]), 0.5), bs.AmbientLight(np.ones(3))]
    leaves = []

    def with_tensors(record):
        fields = {
            name: torch.tensor(field, dtype=torch.float32, requires_grad=True)
            for name, field in vars(record).items()
            if name not in ("width", "height")
        }
        leaves.extend(fields.values())
        return replace(record, **fields)

    colour = bs.render(two_discs(), with_tensors(OVERHEAD), [*map(with_tensors, lights)]).colour
    torch.testing.assert_close(colour, bs.render(two_discs(), OVERHEAD, lights).colour)
    assert all(slope.any() for slope in torch.autograd.grad(colour.sum(), leaves))
    assert np.allclose(light_tensor(lights), pack_lights(lights), rtol=1e-12)


@pytest.mark.parametrize(
    ("light", "cause"),
    [
        (bs.PointLight(torch.zeros(2), 1.0), r"light 0's position has shape \(2,\)"),
        (bs.PointLight([torch.ones((), requires_grad=True), 0, 1], 1.0), "torch.stack"),
        (bs.AmbientLight(torch.tensor(torch.nan)), "intensity is not finite"),
        (bs.DistantLight(np.zeros(3), 1.0), "direction is zero"),
    ],
)
def test_a_bad_light_is_refused(light, cause):
    with pytest.raises(bs.BetasurfError, match=cause):
        bs.render(two_discs(), OVERHEAD, [light])


@pytest.mark.parametrize("size", [-1.0, float("nan"), float("inf")])
def test_a_bad_size_is_refused(size):
    with pytest.raises(bs.BetasurfError, match="`size` is"):
        bs.render(two_discs(), OVERHEAD, [], size=size)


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


def test_a_glossy_render_keeps_its_gloss_to_itself(backend_name):
    surfels = two_discs()
    surfels.rotation.requires_grad_()

    def light(**gloss):
        return bs.render(surfels, OVERHEAD, LIGHTS, backend=backend_name, **gloss).colour.sum()

    (alone,) = torch.autograd.grad(light(roughness=0.7, specular=1), surfels.rotation)
    matte, glossy = light(), light(roughness=0.7, specular=1)
    assert glossy > matte == light(roughness=0.2)
    torch.testing.assert_close(torch.autograd.grad(glossy, surfels.rotation)[0], alone)


@pytest.mark.parametrize("name", ["roughness", "specular"])
@pytest.mark.parametrize(
    "value", [-0.1, np.nan, np.inf, [1, 1], torch.ones((), requires_grad=True)]
)
def test_a_bad_gloss_is_refused(name, value):
    with pytest.raises(bs.BetasurfError, match=name):
        bs.render(two_discs(), OVERHEAD, LIGHTS, **{name: value})


def test_render_works_in_any_units():
    far = Frame(np.array([-5e3, 0, 1e3]), 1e-3)
    near = bs.render(two_discs(), OVERHEAD, LIGHTS)
    moved = bs.render(two_discs().in_frame(far), far.camera(OVERHEAD), [far.light(LIGHTS[0])])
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
