"""One gradient, three ways: the handwritten adjoint, finite differences and the oracle."""

from dataclasses import replace

import numpy as np
import torch

from ti_betasurf.rendering.backend import CHANNELS, Backend
from ti_betasurf.rendering.function import render_channels
from ti_betasurf.scene.parameters import ROWS
from ti_betasurf.scene.surfels import from_matrix
from ti_betasurf.verify.cases import Case
from ti_betasurf.verify.groups import no_nudges, nudged
from ti_betasurf.verify.oracle import Oracle

STEP = 1e-7

Gradients = dict[str, np.ndarray]  # by group


def image_of(backend: Backend | None, case: Case, seed: int = 0) -> torch.Tensor:
    """The case's differentiable image on a backend, or from the oracle."""
    if backend is not None:
        return render_channels(
            backend,
            case.parameters,
            case.camera,
            case.lights,
            case.transport,
            seed,
            case.gloss,
            case.room,
        )
    oracle = Oracle(
        from_matrix(case.parameters), case.lights, case.transport, case.gloss, case.room
    )
    planes = oracle.render(case.camera)
    return torch.cat([torch.atleast_3d(planes[name]) for name in CHANNELS], dim=2).movedim(2, 0)


def gradient_of(backend: Backend | None, case: Case, seed: int = 0) -> np.ndarray:
    """The (14, N) gradient of the case's loss, by a backend's adjoint or the oracle's autograd."""
    parameters = case.parameters.clone().requires_grad_()
    (case.weights * image_of(backend, replace(case, parameters=parameters), seed)).sum().backward()
    assert parameters.grad is not None
    return parameters.grad.numpy()


def gradients_of(backend: Backend | None, case: Case, seed: int = 0) -> Gradients:
    """The same by every group, the lights' and the camera's too."""
    nudges = {group: zeros.requires_grad_() for group, zeros in no_nudges(case).items()}
    loss = (case.weights * image_of(backend, nudged(case, nudges), seed)).sum()
    slopes = torch.autograd.grad(loss, list(nudges.values()), materialize_grads=True)
    return {group: slope.numpy() for group, slope in zip(nudges, slopes, strict=True)}


def derivative_image(
    backend: Backend, case: Case, group: str, index: tuple[int, ...], step: float = STEP
) -> torch.Tensor:
    """The central difference of the image by one parameter of a group."""

    def image(offset: float) -> torch.Tensor:
        nudges = no_nudges(case)
        nudges[group][index] = offset
        moved = nudged(case, nudges)
        result = image_of(backend, moved)
        # The prior holds its weights fixed. So render it as the albedo of the unmoved surfels.
        result[CHANNELS["opacity_prior"]] = 0
        if group == "opacity":
            frozen = case.parameters.clone()
            frozen[ROWS["albedo"]] = (1 - moved.parameters[ROWS["opacity"]]) ** 2
            albedo = image_of(backend, replace(case, parameters=frozen))[CHANNELS["albedo_sum"]]
            result[CHANNELS["opacity_prior"]] = albedo[:1]
        return result

    return (image(step) - image(-step)) / (2 * step)


def finite_differences(backend: Backend, case: Case, step: float = STEP) -> Gradients:
    gradients = {group: zeros.numpy() for group, zeros in no_nudges(case).items()}
    for group, gradient in gradients.items():
        for index in np.ndindex(gradient.shape):
            slopes = derivative_image(backend, case, group, index, step)
            gradient[index] = (case.weights * slopes).sum()
    return gradients


def adjoint_image(
    backend: Backend, case: Case, group: str, index: tuple[int, ...], channel: int = 0
) -> np.ndarray:
    """One channel of `derivative_image` by the adjoint, which takes one run for each pixel."""
    nudges = no_nudges(case)
    nudges[group].requires_grad_()
    plane = image_of(backend, nudged(case, nudges))[channel]
    slopes = [
        torch.autograd.grad(value, nudges[group], retain_graph=True)[0][index]
        for value in plane.ravel()
    ]
    return torch.stack(slopes).reshape(plane.shape).numpy()
