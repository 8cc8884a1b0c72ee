"""The model again, by brute force in float64 torch: every ray against every surfel.

It shares no code with the kernels, and autograd differentiates it. Indirect light is integrated by
quadrature over the surfels, so the oracle has no noise and none of the path tracer's reasoning.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ti_betasurf.rendering.backend import MATTE, RoomTables
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import AmbientLight, DistantLight, Light, SpotLight, lamps_among
from ti_betasurf.scene.surfels import Surfels
from ti_betasurf.scene.transport import Transport


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(-1)


def _tensor(field: Any) -> Tensor:
    return torch.as_tensor(field, dtype=torch.float64)


def _unit(a: Tensor, softening: float = 1e-30) -> Tensor:
    return a / (_dot(a, a)[..., None] + softening).sqrt()


def _schlick(cosine: Tensor) -> Tensor:
    return 0.04 + 0.96 * (1 - cosine) ** 5


def _camera_rays(camera: Camera) -> tuple[Tensor, Tensor]:
    pose = _tensor(camera.to_world)
    x = (torch.arange(camera.width).double() + 0.5 - camera.cx) / camera.fx
    y = (camera.cy - torch.arange(camera.height).double()[:, None] - 0.5) / camera.fy
    return pose[:3, 3], x[..., None] * pose[:3, 0] + y[..., None] * pose[:3, 1] - pose[:3, 2]


class Oracle:
    def __init__(
        self,
        surfels: Surfels,
        lights: Sequence[Light],
        transport: Transport,
        gloss: tuple[float, float] = MATTE,
        room: RoomTables | None = None,
    ) -> None:
        self.gloss, self.room = gloss, room
        self.surfels, self.lamps, self.transport = surfels, lamps_among(lights), transport
        self.ambient = sum(
            _tensor(one.intensity) for one in lights if isinstance(one, AmbientLight)
        )
        w, x, y, z = (surfels.rotation / surfels.rotation.norm(dim=1, keepdim=True)).T
        self.tangent_u = torch.stack(
            [1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)], 1
        )
        self.tangent_v = torch.stack(
            [2 * (x * y - w * z), 1 - 2 * (x * x + z * z), 2 * (y * z + w * x)], 1
        )
        self.normal = torch.linalg.cross(self.tangent_u, self.tangent_v)

    def alpha(self, radius_squared: Tensor) -> Tensor:
        """The last axis runs over the surfels."""
        inside = radius_squared < 1 - 1e-6
        kernel = torch.where(inside, 1 - radius_squared, 1) ** (4 * self.surfels.beta.exp())
        return inside * (self.surfels.opacity * kernel).clamp(max=0.999)

    def meet(self, origin: Tensor, direction: Tensor, clearance: float) -> tuple[Tensor, Tensor]:
        """t and α where each ray crosses each surfel's plane."""
        to_centre = self.surfels.position - origin[..., None, :]
        height, slope = _dot(to_centre, self.normal), direction @ self.normal.T
        crosses = (slope.abs() > 1e-7) & (height.abs() >= clearance)
        t = height / torch.where(crosses, slope, 1)
        u = (
            t * (direction @ self.tangent_u.T) - _dot(to_centre, self.tangent_u)
        ) / self.surfels.scale[:, 0]
        v = (
            t * (direction @ self.tangent_v.T) - _dot(to_centre, self.tangent_v)
        ) / self.surfels.scale[:, 1]
        return t, crosses * self.alpha(u * u + v * v)

    def transmittance(self, start: Tensor, end: Tensor) -> Tensor:
        t, alpha = self.meet(start, end - start, self.transport.clearance)
        return (1 - alpha * ((t > 0) & (t < 0.9999))).prod(-1)

    def specular(self, normal: Tensor, way: Tensor, toward: Tensor) -> Tensor:
        """The BRDF of the gloss, between unit vectors to a lamp and to the camera."""
        width, halfway = max(self.gloss[0], 1e-3), _unit(way + toward)
        ggx = width**2 / (math.pi * (1 + (width**2 - 1) * _dot(normal, halfway) ** 2) ** 2)
        lit, seen = _dot(normal, way).clamp(min=0), _dot(normal, toward)
        visibility = 0.5 / torch.lerp(2 * lit * seen, lit + seen, width).clamp(min=1e-12)
        return self.gloss[1] * ggx * visibility * _schlick(_dot(halfway, toward))

    def room_light(
        self, room: RoomTables, order: Tensor, weight: Tensor, normal: Tensor, toward: Tensor
    ) -> Tensor:
        """A pixel's colour by the room, from the surfel, the weight and the normal of each hit."""
        vectors = _tensor(room.irradiance).T.reshape(-1, 3, 3)[order]
        diffuse = self.surfels.albedo[order] * _dot(vectors, normal[..., None, :]).clamp(min=0)
        coverage, weight = weight.sum(-1), weight[..., None]
        shares = weight / coverage.clamp(min=1e-100)[..., None, None]
        openness = (shares * _tensor(room.openness).T[order]).sum(-2)
        mean_normal = _unit((weight * normal).sum(-2))
        cosine = _dot(mean_normal, toward)
        mirrored = 2 * cosine[..., None] * mean_normal - toward
        arriving = (openness[..., 0] + _dot(openness[..., 1:], mirrored)).clamp(0, 1)

        table, (x, y, z) = _tensor(room.reflections), mirrored.unbind(-1)
        rows, wrapped = table.shape[1], torch.cat([table[..., -1:], table, table[..., :1]], -1)
        place = torch.stack([y.atan2(x) * rows / (rows + 1), 2 * z.clamp(-1, 1).asin()], -1)
        radiance = torch.nn.functional.grid_sample(
            wrapped[None], place[None] / math.pi, padding_mode="border", align_corners=False
        )
        reflection = coverage * arriving * _schlick(cosine) * radiance[0]
        return (weight * diffuse).sum(-2) + reflection.movedim(0, -1)

    def irradiance(
        self, point: Tensor, normal: Tensor, shadowed_at: Tensor, toward: Tensor | None = None
    ) -> Tensor:
        """From the lamps. Or, `toward` a camera, the radiance of their highlights."""
        total = torch.zeros_like(point)
        for lamp in self.lamps:
            if isinstance(lamp, DistantLight):
                to_light = _tensor(lamp.direction) / _tensor(lamp.direction).norm()
                end, spread = shadowed_at + 1e3 * to_light, _tensor(1)
            else:
                end = _tensor(lamp.position)
                to_light = end - point
                spread = (_dot(to_light, to_light) + 1e-8) ** 1.5
            falloff = _dot(normal, to_light).clamp(min=0) / spread
            if isinstance(lamp, SpotLight):
                cosine = -torch.cosine_similarity(to_light, _tensor(lamp.axis), dim=-1)
                falloff = falloff * (cosine > 0) * cosine.abs() ** _tensor(lamp.exponent)
            if toward is not None:
                falloff = falloff * self.specular(normal, _unit(to_light, 1e-8), toward)
            tau = self.transmittance(shadowed_at, end)
            tau = tau * (tau >= self.transport.cutoff)
            total = total + (tau * falloff)[..., None] * _tensor(lamp.intensity)
        return total

    def layers(self, depth: Tensor, weight: Tensor) -> Tensor:
        """Whether hits i and j of a ray, which are sorted by depth, share a layer."""
        start = torch.full_like(depth[..., 0], -math.inf)
        starts = []
        for z, w in zip(depth.detach().unbind(-1), weight.unbind(-1), strict=True):
            start = torch.where((w > 0) & (z - start > self.transport.layer_depth), z, start)
            starts.append(start)
        label = torch.stack(starts, -1)
        return label[..., :, None] == label[..., None, :]

    def render(self, camera: Camera) -> dict[str, Tensor]:
        """Each channel as (height, width) or (height, width, 3)."""
        origin, direction = _camera_rays(camera)
        depth, alpha = self.meet(origin, direction, 0)
        alpha = alpha * (depth > 1e-3)
        depth, order = torch.where(alpha > 0, depth, 1e3).sort(dim=-1, stable=True)
        alpha, albedo, normal = (
            alpha.gather(-1, order),
            self.surfels.albedo[order],
            self.normal[order],
        )
        normal = -normal * _dot(normal, direction[..., None, :]).sign()[..., None]
        behind = (1 - alpha).cumprod(-1)
        in_front = behind / (1 - alpha)
        weight = in_front * alpha * (in_front >= self.transport.cutoff)

        together = self.layers(depth, weight) * weight[..., None, :]
        layer_weight = together.sum(-1)
        layer_depth = _dot(together, depth[..., None, :]) / layer_weight.clamp(min=1e-100)
        point, receiver = (
            origin + z[..., None] * direction[..., None, :] for z in (depth, layer_depth)
        )
        is_lit, toward = (layer_weight >= self.transport.cutoff)[..., None], -_unit(direction)
        light = is_lit * self.irradiance(point, normal, receiver)
        if self.transport.bounces:
            light = light + self.indirect_irradiance(point, normal)
        radiance = albedo * (light / math.pi + self.ambient)
        if self.gloss[1] > 0:
            highlights = self.irradiance(point, normal, receiver, toward[..., None, :])
            radiance = radiance + is_lit * highlights
        colour = (weight[..., None] * radiance).sum(-2)
        if self.room is not None:
            colour = colour + self.room_light(self.room, order, weight, normal, toward)

        gaps = 1 / depth[..., :, None] - 1 / depth[..., None, :]
        return {
            "colour": colour,
            "coverage": weight.sum(-1),
            "depth_sum": _dot(weight, depth),
            "median_depth": _dot(depth, (in_front > 0.5) & (behind <= 0.5)),
            "normal_sum": (weight[..., None] * normal).sum(-2),
            "albedo_sum": (weight[..., None] * albedo).sum(-2),
            "distortion": (weight[..., :, None] * weight[..., None, :] * gaps**2).sum((-1, -2)) / 2,
            "thickness": _dot(weight, (depth - layer_depth) ** 2),
            "opacity_prior": _dot(weight.detach(), (1 - self.surfels.opacity[order]) ** 2),
        }

    def quadrature(self, rings: int = 8, spokes: int = 18) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Nodes on every surfel: point, normal, albedo, and α times the node's area."""
        roots, weights = (torch.tensor(a) for a in np.polynomial.legendre.leggauss(rings))
        radius_squared = ((roots + 1) / 2).repeat_interleave(spokes)[:, None]
        angle = (2 * math.pi / spokes * torch.arange(spokes)).repeat(rings)[:, None]
        u = radius_squared.sqrt() * angle.cos() * self.surfels.scale[:, 0]
        v = radius_squared.sqrt() * angle.sin() * self.surfels.scale[:, 1]
        point = (
            self.surfels.position + u[..., None] * self.tangent_u + v[..., None] * self.tangent_v
        )
        area = (weights * math.pi / 2 / spokes).repeat_interleave(spokes)[
            :, None
        ] * self.surfels.scale.prod(1)
        return (
            point.reshape(-1, 3),
            self.normal.repeat(rings * spokes, 1),
            self.surfels.albedo.repeat(rings * spokes, 1),
            (self.alpha(radius_squared) * area).ravel(),
        )

    def indirect_irradiance(self, point: Tensor, normal: Tensor) -> Tensor:
        node, node_normal, albedo, mass = self.quadrature()
        sides = torch.tensor([1.0, -1.0], dtype=torch.float64)[:, None, None]

        def gather(at: Tensor, facing: Tensor, radiance: Tensor) -> Tensor:
            """Irradiance from the nodes, given their (side, node, 3) radiance."""
            edge = node - at[..., None, :]
            leaving, height = (
                _dot(edge, facing[..., None, :]).clamp(min=0),
                -_dot(edge, node_normal),
            )
            kernel = leaving * mass * self.transmittance(at[..., None, :], node)
            kernel = kernel * (height.abs() >= self.transport.clearance)
            kernel = kernel / _dot(edge, edge).clamp(min=1e-9) ** 2
            front, back = height.clamp(min=0), (-height).clamp(min=0)
            return (kernel * front) @ radiance[0] + (kernel * back) @ radiance[1]

        direct = self.irradiance(node, sides * node_normal, node)
        radiance = albedo / math.pi * direct
        for _ in range(self.transport.bounces - 1):
            radiance = albedo / math.pi * (direct + gather(node, sides * node_normal, radiance))
        return gather(point, normal, radiance)
