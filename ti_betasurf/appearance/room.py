"""A room's light from all round, and the gloss that it shows on, estimated from observations.

An observation is albedo × (the room's light that arrives + the light that the object bounces), plus
a GGX reflection of the room. The bounced light is read from the photographs, so it holds every
bounce. What is left is linear in the room's radiance, which non-negative least squares finds.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from ti_betasurf.appearance.ggx import fresnel, prefilter
from ti_betasurf.appearance.hues import albedo_by_class, hue_classes
from ti_betasurf.appearance.transfer import DIRECTIONS, SOLID_ANGLE, Transfer
from ti_betasurf.mesh.vectors import TINY

WIDTHS = (0.07, 0.14, 0.3)  # GGX's α. The directions are too few for a narrower lobe
STRONGEST = 2.0  # times plastic's
ROUNDS = 3
LEAST_ERROR = 0.03  # of the mean brightness: smaller errors are squared, and larger ones not
RIDGE, WHITENESS = 1e-4, 2e-3  # the pulls to no light, and to white light
UPWARD = DIRECTIONS[:, 2].clip(0) * np.float32(SOLID_ANGLE / np.pi)


@dataclass(frozen=True, eq=False)
class Seen:
    """Observations of a transfer's points, as rows. `weight` is 0 in a channel that is clipped."""

    point: np.ndarray
    light: np.ndarray
    weight: np.ndarray
    toward: np.ndarray  # the camera

    def every(self, step: int) -> "Seen":
        return Seen(*(field[::step] for field in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Room:
    """`radiance` is RGB for each of `DIRECTIONS`, and `leaving` for each point of the transfer.

    `errors` are the observations', as shares of their mean brightness.
    """

    radiance: np.ndarray
    leaving: np.ndarray
    width: float
    strength: float
    errors: np.ndarray


def estimate_room(
    transfer: Transfer, seen: Seen, level: np.ndarray, last: Room | None, stride: int
) -> Room:
    """`level` fixes the albedo's scale. It is the RGB that a white surface shows in the open:
    facing up if there is a table, and otherwise on average.

    A `last` estimate is only improved on, which is quicker. So is a `stride` between the
    observations that are fitted, which alone then have errors.
    """
    if not len(seen.point):
        radiance = np.full(DIRECTIONS.shape, level, np.float32)
        return Room(radiance, np.zeros_like(transfer.points.T), WIDTHS[1], 0.0, np.zeros(0))
    some = seen.every(stride)
    problem = _Problem(transfer, some, leaving_in(seen, len(transfer.cosines)), level)
    radiance = np.full(DIRECTIONS.shape, level, np.float32) if last is None else last.radiance
    room = problem.solved(radiance, *((last.width, last.strength) if last else (WIDTHS[1], 1.0)))
    for index in range(0 if last else ROUNDS - 1):
        trials = WIDTHS if index == ROUNDS - 2 else (room.width,)
        rooms = [problem.solved(room.radiance, width, room.strength) for width in trials]
        room = min(rooms, key=lambda one: one.errors @ some.weight.max(axis=1))
    return room


def leaving_in(seen: Seen, count: int) -> np.ndarray:
    """Each point's mean light. Where none is seen, it is a dim one."""
    weight = seen.weight.max(axis=1)
    sums = np.column_stack([np.bincount(seen.point, weight * x, count) for x in seen.light.T])
    total = np.bincount(seen.point, weight, count)[:, None]
    dim = np.quantile(seen.light, 0.2, axis=0) if len(seen.light) else 0
    return ((sums + 1e-3 * dim) / (total + 1e-3)).astype(np.float32)


class _Problem:
    def __init__(
        self, transfer: Transfer, seen: Seen, leaving: np.ndarray, level: np.ndarray
    ) -> None:
        self._transfer, self._seen, self._leaving, self._level = transfer, seen, leaving, level
        self._cosines = transfer.form_factors
        self._bounced = transfer.bounced(leaving, self._cosines)[seen.point]
        normals = transfer.normals.T[seen.point]
        facing = np.sum(normals * seen.toward, axis=1, keepdims=True)
        self._mirrored, self._facing = 2 * facing * normals - seen.toward, facing.clip(0)
        self._hue = hue_classes(leaving)[seen.point]

    def solved(self, radiance: np.ndarray, width: float, strength: float) -> Room:
        """One round: the albedos for this light, the light for those, and then the strength."""
        seen, arriving = self._seen, self._transfer.openness(radiance)
        diffuse = (self._cosines * arriving)[seen.point]
        glossy = prefilter(self._mirrored, DIRECTIONS, width) * arriving[seen.point]
        glossy *= fresnel(self._facing, width)
        white, highlights = diffuse @ radiance + self._bounced, strength * (glossy @ radiance)
        weight = seen.weight
        for _ in range(2):
            albedo = albedo_by_class(self._hue, seen.light - highlights, white, weight)
            errors = self._errors(albedo * white + highlights)
            weight = seen.weight / np.maximum(errors, LEAST_ERROR)[:, None]

        radiance = self._radiance(albedo, diffuse, strength * glossy, weight)
        white, highlights = diffuse @ radiance + self._bounced, glossy @ radiance
        # What no albedo explains of the light is fitted with what none explains of the highlights.
        excess, unlike = (
            x - albedo_by_class(self._hue, x, white, weight) * white
            for x in (seen.light, highlights)
        )
        strength = np.sum(weight * unlike * excess) / (np.sum(weight * unlike**2) + TINY)
        strength = min(max(float(strength), 0.0), STRONGEST)
        errors = self._errors(seen.light - excess + strength * unlike)
        return Room(radiance, self._leaving, width, strength, errors)

    def _radiance(
        self, albedo: np.ndarray, diffuse: np.ndarray, glossy: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        """Grey light is found first, and then each colour near it."""
        wanted = self._seen.light - albedo * self._bounced

        def equations(channel: int) -> tuple[np.ndarray, np.ndarray]:
            root = np.sqrt(weight[:, channel])
            rows = root[:, None] * (albedo[:, channel, None] * diffuse + glossy)
            return (rows.T @ rows).astype(float), (root * wanted[:, channel] @ rows).astype(float)

        normals, slopes = (np.array(x) for x in zip(*map(equations, range(3)), strict=True))
        size = np.trace(normals.sum(axis=0)) / len(DIRECTIONS) + 1e-30
        grey = _non_negative(normals.sum(axis=0), slopes.sum(axis=0), RIDGE * size)
        pull, pairs = WHITENESS * size, zip(normals, slopes, strict=True)
        colours = [_non_negative(normal, slope + pull * grey, pull) for normal, slope in pairs]
        radiance = (np.column_stack(colours) + 1e-4 * self._level).astype(np.float32)
        shown = radiance.mean(axis=0) if self._transfer.table is None else UPWARD @ radiance
        return radiance * (self._level / shown).astype(np.float32)

    def _errors(self, explained: np.ndarray) -> np.ndarray:
        light = self._seen.light
        errors = np.where((self._seen.weight == 0) & (explained > light), 0, explained - light)
        return np.abs(errors).sum(axis=1) / (light.sum(axis=1).mean() + TINY)


def _non_negative(normal: np.ndarray, slope: np.ndarray, ridge: float) -> np.ndarray:
    upper = cholesky(normal + ridge * np.eye(len(slope)))
    return nnls(upper, solve_triangular(upper, slope, trans="T"), maxiter=50 * len(slope))[0]
