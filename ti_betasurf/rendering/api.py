"""`render`, for use in the caller's own frame, units and torch loop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import torch

from ti_betasurf.errors import BetasurfError
from ti_betasurf.limits import require_within_limit
from ti_betasurf.rendering.backend import CHANNELS, Backend
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.rendering.function import render_channels
from ti_betasurf.rendering.rig import CAMERA_FIELDS, as_tensor
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.frame import frame_around
from ti_betasurf.scene.lights import Light
from ti_betasurf.scene.surfels import Surfels, to_matrix, to_parameters
from ti_betasurf.scene.transport import Transport

FIELD_SHAPES: dict[str, tuple[list[tuple[int, ...]], str]] = {
    "to_world": ([(4, 4), (3, 4)], "a 4×4 matrix"),
    "position": ([(3,)], "three numbers"),
    "direction": ([(3,)], "three numbers"),
    "axis": ([(3,)], "three numbers"),
    "intensity": ([(), (1,), (3,)], "one number or three"),
}


@dataclass(frozen=True, eq=False)
class Rendering:
    """Differentiable images, (height, width, 3) or (height, width). A hit's weight is w = T·α."""

    colour: torch.Tensor  # linear RGB, over black
    coverage: torch.Tensor  # Σ w
    depth: torch.Tensor  # Σ w z / Σ w along the viewing axis, and 0 where nothing is hit
    median_depth: torch.Tensor  # z of the hit that takes T below one half, or 0
    normal: torch.Tensor  # Σ w n, in the world frame, each n turned toward the camera
    albedo: torch.Tensor  # Σ w ρ
    distortion: torch.Tensor  # Σ over pairs of hits of w w′ (1/z − 1/z′)²
    thickness: torch.Tensor  # Σ w (z − the mean z of the hit's layer)²
    opacity_prior: torch.Tensor  # Σ w (1 − opacity)², with no gradient through w


@cache
def _shared_backend(name: str, device: str | None) -> Backend:
    return open_backend(name, device)


def render(
    surfels: Surfels,
    camera: Camera,
    lights: Sequence[Light],
    *,
    roughness: float = 0.5,
    specular: float = 0.0,
    bounces: int = 0,
    samples: int = 4,
    seed: int | None = None,
    size: float | None = None,
    backend: str = "auto",
    device: str | None = None,
) -> Rendering:
    """Render surfels, differentiably in all their tensors, and in the camera and the lights.

    For the latter, make tensors of any of `to_world`, `fx`, `fy`, `cx`, `cy`, and of a light's
    `position`, `direction`, `intensity`, `axis` or `exponent`.

    `specular` adds each lamp's GGX highlight, with α = `roughness`²: 1 is plastic, and 0 is matte.
    These two are plain numbers, and have no gradient.

    `bounces` adds interreflection with `samples` paths a pixel; without a `seed`, one is drawn from
    torch's generator. `size` is the object's longest side, which scales the rule that keeps a
    surface from shadowing itself. By default it is measured from the surfels.
    """
    _require_renderable(surfels, camera, lights, bounces, samples)
    gloss = _gloss(roughness, specular)
    if size and not 0 < size < math.inf:
        raise BetasurfError(f"render: `size` is {size}. Make it positive, or leave it out.")
    frame = frame_around(to_parameters(surfels), size)
    if seed is None:
        seed = int(torch.randint(2**31, ())) if bounces else 0
    precision = torch.promote_types(surfels.scale.dtype, torch.float32)
    image = render_channels(
        _shared_backend(backend, device),
        to_matrix(surfels.in_frame(frame)).to(precision),
        frame.camera(camera),
        [frame.light(light) for light in lights],
        Transport(bounces=bounces, samples=samples),
        seed,
        gloss,
    )
    planes = {name: image[rows].movedim(0, 2).squeeze(2) for name, rows in CHANNELS.items()}
    return Rendering(
        colour=planes["colour"],
        coverage=planes["coverage"],
        depth=frame.size * planes["depth_sum"] / planes["coverage"].clamp(min=1e-12),
        median_depth=frame.size * planes["median_depth"],
        normal=planes["normal_sum"],
        albedo=planes["albedo_sum"],
        distortion=planes["distortion"] / frame.size**2,
        thickness=planes["thickness"] * frame.size**2,
        opacity_prior=planes["opacity_prior"],
    )


def _gloss(roughness: float, specular: float) -> tuple[float, float]:
    for name, field in (("roughness", roughness), ("specular", specular)):
        if getattr(field, "requires_grad", False) or as_tensor(field).shape:
            raise BetasurfError(f"render: `{name}` has no gradient or map. Give one plain number.")
    if not 0 <= roughness <= 1:
        raise BetasurfError(f"render: `roughness` is {roughness}. Keep it from 0 to 1.")
    if not 0 <= specular < math.inf:
        raise BetasurfError(
            f"render: `specular` is {specular}. Give 0 for matte, or 1 for plastic."
        )
    return float(roughness) ** 2, float(specular)


def _require_renderable(
    surfels: Surfels, camera: Camera, lights: Sequence[Light], bounces: int, samples: int
) -> None:
    require_within_limit("surfels", len(surfels), "render", "Use fewer.")
    require_within_limit("lights in a view", len(lights), "render", "Use fewer.")
    pixels = camera.width * camera.height
    require_within_limit("pixels in a render", pixels, "render", "Use `camera.resized`.")
    if bounces < 0 or min(samples, camera.width, camera.height) < 1:
        raise BetasurfError(
            "render: `bounces` must be 0 or more, and `samples` and the camera's size 1 or more."
        )
    surfels.require_finite("render")
    for name in CAMERA_FIELDS:
        _require_field("the camera's", name, getattr(camera, name))
    for index, light in enumerate(lights):
        for name, field in vars(light).items():
            _require_field(f"light {index}'s", name, field)


def _require_field(owner: str, name: str, field: object) -> None:
    shapes, wanted = FIELD_SHAPES.get(name, ([(), (1,)], "one number"))
    if isinstance(field, list | tuple) and any(getattr(x, "requires_grad", False) for x in field):
        raise BetasurfError(
            f"render: {owner} {name} is a list of tensors, which would lose their gradient. Join "
            "them with `torch.stack`."
        )
    values = as_tensor(field)
    if values.shape not in shapes:
        raise BetasurfError(
            f"render: {owner} {name} has shape {tuple(values.shape)}. Give {wanted}."
        )
    if not values.isfinite().all():
        raise BetasurfError(
            f"render: {owner} {name} is not finite. If it is being optimised, lower its rate."
        )
    if name == "exponent" and values < 0:
        raise BetasurfError(f"render: {owner} exponent is negative. Keep it at zero or more.")
    if name in ("direction", "axis", "fx", "fy") and not values.any():
        raise BetasurfError(f"render: {owner} {name} is zero. Give {wanted}, other than zero.")
