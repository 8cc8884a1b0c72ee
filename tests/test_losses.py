"""The loss kernels against the same losses written in torch."""

import numpy as np
import pytest
import torch

from ti_betasurf.rendering.backend import CHANNELS, STEERING_CELLS
from ti_betasurf.rendering.ray_grid import pack_lights, ray_grid
from ti_betasurf.rendering.tree import place_surfels
from ti_betasurf.verify.cases import random_case
from ti_betasurf.verify.gradients import image_of

TERMS = (
    "absolute",
    "squared",
    "coverage",
    "distortion",
    "thickness",
    "normal",
    "opacity",
    "retreat",
    "stereo",
)
COLUMNS, ROWS = range(1, 14), range(1, 12, 2)
WHITE, SMOOTHING, GATE, BEND, LIT_FROM = 0.3, 0.05, 0.3, 0.25, 0.5
STEERING = np.random.default_rng(1).uniform(-1, 1.3, (STEERING_CELLS, STEERING_CELLS))


def torch_losses(image, target, rays):
    shown = {name: image[rows].movedim(0, 2) for name, rows in CHANNELS.items()}
    heeded = target[..., 4:5] >= 0
    backdrop = target[..., :3] * (target[..., 3:4] == 0)
    error = shown["colour"] + (1 - shown["coverage"]) * backdrop - target[..., :3]
    error = torch.where(target[..., :3] >= WHITE, error.clamp(max=0), error) * heeded

    coverage = shown["coverage"][..., 0]
    points = rays * shown["depth_sum"] / shown["coverage"].clamp(min=0.5)
    area = torch.linalg.cross(
        points[2:, 1:-1] - points[:-2, 1:-1], points[1:-1, 2:] - points[1:-1, :-2]
    )
    from_depth, solid = torch.nn.functional.normalize(area, dim=2), coverage >= 0.5
    counts = (
        solid[1:-1, 1:-1] & solid[2:, 1:-1] & solid[:-2, 1:-1] & solid[1:-1, 2:] & solid[1:-1, :-2]
    )
    counts &= -(from_depth * rays[1:-1, 1:-1]).sum(2) >= GATE
    mean_depth = shown["depth_sum"][..., 0] / coverage.clamp(min=0.5)
    bend = torch.maximum(
        mean_depth.diff(2, dim=0)[:, 1:-1].abs(), mean_depth.diff(2, dim=1)[1:-1].abs()
    )
    even = bend <= BEND * mean_depth[1:-1, 1:-1]
    assert (counts & even).any() and (counts & ~even).any()
    counts &= even
    misalignment = coverage[1:-1, 1:-1] - (shown["normal_sum"][1:-1, 1:-1] * from_depth).sum(2)
    misfit = error.detach().abs().sum(2)
    cells = (((np.arange(n) + 0.5) * STEERING_CELLS / n).astype(int) for n in misfit.shape)
    push = torch.tensor(STEERING[np.ix_(*cells)]) * misfit / (misfit + 0.12)
    off_depth = ((mean_depth - target[..., 5]) ** 2 + 0.004**2).sqrt() - 0.004
    shading = (shown["colour"].sum(2) / shown["albedo_sum"].sum(2)).detach().nan_to_num(LIT_FROM)
    lit = torch.where(target[..., 3] == 0, (shading / LIT_FROM).clamp(0.05, 1), 1)
    assert ((lit > 0.05) & (lit < 1)).any()
    return {
        "stereo": (solid * target[..., 6] * off_depth).sum(),
        "absolute": ((error**2 + SMOOTHING**2).sqrt() - SMOOTHING).sum(),
        # A force, so its value is zero.
        "retreat": (solid * push * (mean_depth.detach() - mean_depth)).sum(),
        "squared": (error**2).sum() / 2,
        "coverage": (lit * target[..., 4].clamp(min=0) * (coverage - target[..., 3]) ** 2).sum(),
        "distortion": shown["distortion"].sum(),
        "thickness": shown["thickness"].sum(),
        "normal": misalignment[counts].sum(),
        "opacity": shown["opacity_prior"].sum(),
    }


@pytest.mark.parametrize("term", TERMS)
def test_a_loss_and_its_gradient_match_torch(backend, term):
    case = random_case(1, count=30)
    camera, parameters = case.camera, case.parameters.requires_grad_()
    target = np.random.default_rng(0).uniform(0, 0.5, (camera.height, camera.width, 7))
    target[..., 5] *= 4 * np.linalg.norm(camera.position)  # depths, before and behind the surfels
    target[:, ::3, 3] = 0  # these columns show the backdrop
    target[::3, 4:8, 4] = -1  # and these pixels are ignored
    picked = np.ix_(ROWS, COLUMNS)
    rays = torch.tensor(camera.pixel_directions()[picked])
    expected = torch_losses(image_of(None, case)[:, *picked], torch.tensor(target[picked]), rays)[
        term
    ]
    expected.backward()

    place_surfels(backend, parameters.detach().numpy())
    grid = ray_grid(camera, case.transport, 0, COLUMNS, ROWS)
    backend.trace(grid, pack_lights(case.lights))
    layout = {"first": camera.width + 1, "column_step": 1, "row_step": 2 * camera.width}
    weights = {name: 0.7 * (name == term) for name in TERMS}
    shape = {"white_level": WHITE, "smoothing": SMOOTHING, "normal_gate": GATE, "normal_bend": BEND}
    shape["lit_from"] = LIT_FROM
    backend.score(backend.upload(target), backend.upload(STEERING), layout | weights | shape)

    assert backend.loss() == pytest.approx(0.7 * expected.item(), rel=1e-3)
    gradient = 0.7 * parameters.grad.numpy()
    backend.adjoint(0)
    assert np.linalg.norm(backend.gradient() - gradient) < 1e-3 * np.linalg.norm(gradient)
