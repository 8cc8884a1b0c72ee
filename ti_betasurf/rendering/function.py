"""The renderer as a torch operation. Its backward pass is the backend's handwritten adjoint."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import torch

from ti_betasurf.rendering.backend import MATTE, Backend, RayGrid, RoomTables
from ti_betasurf.rendering.ray_grid import grid_along
from ti_betasurf.rendering.rig import light_tensor, ray_tensor
from ti_betasurf.rendering.tree import place_surfels
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import Light
from ti_betasurf.scene.transport import Transport

# A backend holds the tape of its latest image only.
_latest_grid: WeakKeyDictionary[Backend, RayGrid] = WeakKeyDictionary()


def _trace(
    backend: Backend,
    parameters: torch.Tensor,
    lights: torch.Tensor,
    grid: RayGrid,
    gloss: tuple[float, float],
    room: RoomTables | None,
) -> None:
    place_surfels(backend, parameters.detach().cpu().numpy())
    backend.set_gloss(*gloss)
    backend.set_room(room)
    backend.trace(grid, lights.detach().numpy())
    _latest_grid[backend] = grid


class _Render(torch.autograd.Function):
    """The grid already holds the values of `rays`, which are here to be given their gradient."""

    @staticmethod
    def forward(
        ctx: Any,
        parameters: torch.Tensor,
        rays: torch.Tensor,
        lights: torch.Tensor,
        backend: Backend,
        grid: RayGrid,
        gloss: tuple[float, float],
        room: RoomTables | None,
    ) -> torch.Tensor:
        ctx.save_for_backward(parameters, lights)
        ctx.inputs = backend, grid, gloss, room
        _trace(backend, parameters, lights, grid, gloss, room)
        return torch.from_numpy(backend.image()).to(parameters)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_image: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        (parameters, lights), (backend, grid, gloss, room) = ctx.saved_tensors, ctx.inputs
        if _latest_grid[backend] is not grid:
            _trace(backend, parameters, lights, grid, gloss, room)
        backend.set_image_gradient(d_image.cpu().numpy())
        with_rig = any(ctx.needs_input_grad[1:])
        backend.adjoint(grid["seed"] + 1, with_rig)
        d_rig = map(torch.from_numpy, backend.rig_gradient()) if with_rig else (None, None)
        return torch.from_numpy(backend.gradient()).to(parameters), *d_rig, *[None] * 4


def render_channels(
    backend: Backend,
    parameters: torch.Tensor,
    camera: Camera,
    lights: Sequence[Light],
    transport: Transport,
    seed: int = 0,
    gloss: tuple[float, float] = MATTE,
    room: RoomTables | None = None,
) -> torch.Tensor:
    """The (channels, height, width) image of (14, N) parameters, in the normalised frame."""
    rays = ray_tensor(camera)
    grid = grid_along(rays, camera.width, camera.height, transport, seed)
    return _Render.apply(parameters, rays, light_tensor(lights), backend, grid, gloss, room)
