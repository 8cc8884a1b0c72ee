"""One gradient, three ways: the handwritten adjoint, finite differences and the oracle."""

from dataclasses import replace

import numpy as np
import torch

from ti_betasurf.rendering.backend import CHANNELS, Backend
from ti_betasurf.rendering.function import render_channels
from ti_betasurf.scene.surfels import ROWS, from_matrix
from ti_betasurf.verify.cases import Case
from ti_betasurf.verify.oracle import Oracle

STEP = 1e-7


def image_of(backend: Backend | None, case: Case, seed: int = 0) -> torch.Tensor:
    """The case's differentiable image on a backend, or from the oracle."""
    if backend is not None:
        return render_channels(
            backend, case.parameters, case.camera, case.lights, case.transport, seed
        )
    planes = Oracle(from_matrix(case.parameters), case.lights, case.transport).render(case.camera)
    return torch.cat([torch.atleast_3d(planes[name]) for name in CHANNELS], dim=2).movedim(2, 0)


def gradient_of(backend: Backend | None, case: Case, seed: int = 0) -> np.ndarray:
    """The (14, N) gradient of the case's loss, by a backend's adjoint or the oracle's autograd."""
    parameters = case.parameters.clone().requires_grad_()
    (case.weights * image_of(backend, replace(case, parameters=parameters), seed)).sum().backward()
    assert parameters.grad is not None
    return parameters.grad.numpy()


def derivative_image(
    backend: Backend, case: Case, row: int, surfel: int, step: float = STEP
) -> torch.Tensor:
    """The central difference of the image by one parameter."""

    def image(offset: float) -> torch.Tensor:
        moved = case.parameters.clone()
        moved[row, surfel] += offset
        result = image_of(backend, replace(case, parameters=moved))
        # The prior holds its weights fixed. So render it as the albedo of the unmoved surfels.
        result[CHANNELS["opacity_prior"]] = 0
        if row == ROWS["opacity"].start:
            frozen = case.parameters.clone()
            frozen[ROWS["albedo"]] = (1 - moved[row]) ** 2
            albedo = image_of(backend, replace(case, parameters=frozen))[CHANNELS["albedo_sum"]]
            result[CHANNELS["opacity_prior"]] = albedo[:1]
        return result

    return (image(step) - image(-step)) / (2 * step)


def finite_differences(backend: Backend, case: Case, step: float = STEP) -> np.ndarray:
    gradient = np.zeros(case.parameters.shape)
    for row, surfel in np.ndindex(gradient.shape):
        gradient[row, surfel] = (
            case.weights * derivative_image(backend, case, row, surfel, step)
        ).sum()
    return gradient


def adjoint_image(
    backend: Backend, case: Case, row: int, surfel: int, channel: int = 0
) -> np.ndarray:
    """One channel of `derivative_image` by the adjoint, which takes one run for each pixel."""
    parameters = case.parameters.clone().requires_grad_()
    plane = image_of(backend, replace(case, parameters=parameters))[channel]
    slopes = [
        torch.autograd.grad(value, parameters, retain_graph=True)[0][row, surfel]
        for value in plane.ravel()
    ]
    return torch.stack(slopes).reshape(plane.shape).numpy()
