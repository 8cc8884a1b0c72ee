"""Small scenes, each built so that one term of the adjoint carries much of the gradient."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from ti_betasurf.rendering.backend import CHANNEL_COUNT, CHANNELS, MATTE, RoomTables
from ti_betasurf.scene.camera import Camera, look_at
from ti_betasurf.scene.lights import AmbientLight, DistantLight, Light, PointLight, SpotLight
from ti_betasurf.scene.parameters import rotation_to
from ti_betasurf.scene.transport import Transport

Triple = tuple[float, float, float]

EXACT = Transport(cutoff=0.0)
ABOVE = Camera(
    14,
    12,
    30.0,
    28.0,
    7.3,
    5.8,
    look_at(np.array([0.1, -0.2, 2.0]), np.zeros(3), np.array([0.0, 1.0, 0.0])),
)
SIDE_LIGHT = PointLight(np.array([2.0, 0.1, 1.6]), np.array([20.0, 16.0, 12.0]))
TOP_LIGHT = PointLight(np.array([-0.7, 0.9, 2.2]), np.array([6.0, 9.0, 11.0]))
SUN = DistantLight(np.array([1.9, 0.15, 1.5]), np.array([3.0, 2.5, 2.0]))
AMBIENT = AmbientLight(np.array([0.15, 0.2, 0.3]))


@dataclass(frozen=True, eq=False)
class Case:
    """The loss under test is the sum of `weights` times the image."""

    name: str
    parameters: torch.Tensor  # (14, N), float64
    weights: torch.Tensor  # (channels, height, width)
    lights: tuple[Light, ...] = (SIDE_LIGHT,)
    transport: Transport = EXACT
    camera: Camera = ABOVE
    gloss: tuple[float, float] = MATTE
    room: RoomTables | None = None


def disc(
    centre: Triple,
    normal: Triple = (0.1, -0.15, 1),
    radius: float = 0.4,
    opacity: float = 0.8,
    beta: float = -0.6,
    albedo: Triple = (0.8, 0.6, 0.4),
) -> list[float]:
    """One column of parameters: an ellipse, with a quaternion that is not of unit length."""
    rotation = 1.3 * rotation_to(np.divide([normal], np.linalg.norm(normal)))[0]
    return [*centre, *rotation.tolist(), radius, 0.85 * radius, *albedo, opacity, beta]


def _weights(channels: Sequence[str], seed: int = 0, lowest: float = -1.0) -> torch.Tensor:
    random = np.random.default_rng(seed).uniform(
        lowest, 1, (CHANNEL_COUNT, ABOVE.height, ABOVE.width)
    )
    # So that the faint channels count for as much as the others.
    random[CHANNELS["distortion"]] *= 100
    random[CHANNELS["thickness"]] *= 1000
    weights = np.zeros_like(random)
    for name in channels:
        weights[CHANNELS[name]] = random[CHANNELS[name]]
    return torch.tensor(weights)


def _matrix(discs: Sequence[list[float]]) -> torch.Tensor:
    return torch.tensor(discs, dtype=torch.float64).T.contiguous()


def term_cases() -> list[Case]:
    floor, blue = disc((0.02, -0.01, 0)), (0.2, 0.4, 0.9)
    lid = disc((0.1, 0.05, 0.3), (-0.2, 0.1, 1), 0.3, 0.6, albedo=blue)
    overlap = disc((0.06, 0.04, 0.012), (0.13, -0.12, 1), 0.38, 0.5, albedo=blue)
    shade = disc((1.0, 0.08, 0.8), (1, 0.2, 0.7), 0.16, 0.7)  # out of the camera's sight
    near_light = PointLight(np.array([0.15, 0.1, 0.25]), np.array([0.3, 0.2, 0.1]))
    close_behind_shade = PointLight(np.array([1.4, 0.1, 1.1]), np.array([9.0, 8.0, 7.0]))
    led = SpotLight(near_light.position, near_light.intensity, np.array([0.6, 0.2, -1.3]), 1.7)
    wide = disc((0, 0, 0), radius=3.0)

    def case(name: str, discs: list[list[float]], channel: str, light: Light = SIDE_LIGHT) -> Case:
        return Case(name, _matrix(discs), _weights([channel]), (light,))

    return [
        case("own opacity", [floor], "coverage"),
        case("hidden surfel", [floor, lid], "albedo_sum"),
        case("normal", [disc((0, 0, 0), (0.5, 0.2, 1), 3.0)], "colour"),
        case("back face", [disc((0, 0, 0), (0.3, 1, 0.05), 0.5), floor], "normal_sum"),
        case("falloff", [wide], "colour", near_light),
        case("LED's beam", [wide], "colour", led),
        case("shadow occluder", [floor, shade], "colour"),
        case("moving shadow receiver", [wide, overlap, shade], "colour"),
        case("ambient light", [floor, lid, shade], "colour", AMBIENT),
        case("distant light", [floor, shade], "colour", SUN),
        case("shadow's edge by its lamp", [wide, shade], "colour", close_behind_shade),
        case("grazing hit", [disc((0.02, 0, 0), (1, 0.05, 0.12), 0.7)], "colour"),
        case("rim with b < 1", [disc((0.02, -0.01, 0), beta=-2.0)], "colour"),
        case("saturated opacity", [disc((0, 0, 0.2), radius=1.5, opacity=1.02), floor], "colour"),
        case("expected depth", [floor, lid], "depth_sum"),
        case("median depth", [floor, lid], "median_depth"),
        case("distortion", [floor, lid, overlap], "distortion"),
        case("thickness", [floor, lid, overlap], "thickness"),
        case("opacity prior", [floor, lid], "opacity_prior"),
    ]


def random_room(count: int, rows: int = 6) -> RoomTables:
    """Some colours face away from their light, and some openness is clipped at either end."""
    uniform = np.random.default_rng(count).uniform
    irradiance = uniform(-1, 1, (9, count)) + np.tile([0, 0, 0.4], 3)[:, None]
    openness = uniform(-0.6, 0.6, (4, count)) + 0.5 * np.eye(4, 1)
    return RoomTables(irradiance, uniform(0, 20, (3, rows, 2 * rows)), openness)


def shading_cases() -> list[Case]:
    """Gloss and a room. The albedos are dark wherever diffuse light would hide the term."""
    dark, weights = (0.02, 0.03, 0.01), _weights(["colour"])
    mirror = disc((0, 0, 0), (0.45, -0.05, 1), 3.0, albedo=dark)  # turns SIDE_LIGHT to the camera
    shade = disc((1.0, 0.08, 0.8), (1, 0.2, 0.7), 0.16, 0.7)
    steep = disc((0.02, 0, 0), (1, 0.05, 0.3), 0.9, albedo=dark)
    led = SpotLight(np.array([0.5, 0.1, -0.7]), np.ones(3), np.array([-0.3, 0.2, 1.0]), 1.7)
    pair = [disc((0.02, -0.01, 0), (-0.5, 0, 1), 0.6), disc((0.1, 0, 0.3), (0.8, 0.3, 1), 0.3, 0.6)]
    irradiance, reflections, _ = random_room(2)
    unlit, unreflected = 0 * irradiance, 0 * reflections
    all_open = np.eye(4, 1).repeat(2, axis=1)
    half_open = np.array([[1.0, 0.6], [1.1, 0.9], [0.8, -0.6], [0.1, 0.2]])

    def glossy(name: str, discs: list[list[float]], light: Light, width: float) -> Case:
        return Case(name, _matrix(discs), weights, (light,), gloss=(width, 1.3))

    def in_room(name: str, *tables: np.ndarray) -> Case:
        return Case(name, _matrix(pair), weights, (), room=RoomTables(*tables))

    return [
        glossy("highlight", [mirror], SIDE_LIGHT, 0.1),
        glossy("shadowed highlight", [mirror, shade], SUN, 0.25),
        glossy("grazing highlight", [steep], led, 0.4),
        in_room("room's irradiance", irradiance, unreflected, all_open),
        in_room("room's reflection", unlit, reflections, all_open),
        in_room("room's openness", unlit, np.ones_like(reflections), half_open),
        replace(random_case(3, 8), name="random room", gloss=(0.3, 2.0), room=random_room(8)),
    ]


def random_case(seed: int, count: int = 12) -> Case:
    """Surfels that cross and shadow each other, under the default cutoff and random weights."""
    uniform = np.random.default_rng(seed).uniform
    ranges = (
        [(-0.35, 0.35)] * 3 + [(-1, 1)] * 4 + [(0.15, 0.5)] * 2 + [(0.1, 0.95)] * 4 + [(-1.2, 0.3)]
    )
    parameters = torch.tensor(np.array([uniform(low, high, count) for low, high in ranges]))
    weights = _weights(list(CHANNELS), seed)
    return Case(
        f"random {seed}", parameters, weights, (SIDE_LIGHT, AMBIENT, TOP_LIGHT), Transport()
    )


def direct_cases() -> list[Case]:
    return [*term_cases(), *shading_cases(), *map(random_case, range(3))]


def bounce_case() -> Case:
    """A floor and a ceiling with a veil between them. A second veil hangs before the camera."""
    discs = [
        disc((0.05, 0, 0), (-0.06, 0.05, 1), 0.7, 0.95, -0.9),
        disc((0.1, 0.2, 0.7), (0.1, 0.15, 1), 0.9, 0.95, -0.9, (0.7, 0.9, 0.8)),
        disc((0.2, 0.1, 0.4), (0.1, -0.1, 1), 0.4, 0.5, -0.5, (0.5, 0.4, 0.9)),
        disc((0.02, -0.33, 0.3), (0, -0.3, 1), 0.16, 0.4, -0.5),
    ]
    place, axis = np.array([0.6, 0.15, 0.22]), np.array([-1.0, -0.1, 0.2])
    light = SpotLight(place, np.array([2.0, 1.6, 1.2]), axis, 1.2)
    transport = Transport(clearance=1e-3, cutoff=0.0, bounces=2, samples=256)
    pose = look_at(np.array([0.0, -0.55, 0.5]), np.zeros(3), np.eye(3)[2])
    weights = _weights(["colour"], lowest=0.3)
    return Case(
        "indirect bounce",
        _matrix(discs),
        weights,
        (light, AMBIENT),
        transport,
        replace(ABOVE, to_world=pose),
    )
