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
from ti_betasurf.appearance.transfer import DIRECTIONS, SOLID_ANGLE, Transfer
from ti_betasurf.mesh.vectors import TINY

WIDTHS = (0.07, 0.14, 0.3)  # GGX's α. The directions are too few for a narrower lobe
STRONGEST = 2.0  # times plastic's
MOST_OBSERVATIONS = 7000
ROUNDS = 3
HUE_STEP = 0.08  # between albedos, in a channel's share of the sum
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
    transfer: Transfer, seen: Seen, level: np.ndarray, last: Room | None = None
) -> Room:
    """`level` fixes the albedo's scale. It is the RGB that a white surface shows in the open:
    facing up if there is a table, and otherwise on average.

    A `last` estimate is only improved on, which is quicker.
    """
    some = seen.every(1 + len(seen.point) // MOST_OBSERVATIONS)
    problem = _Problem(transfer, some, _leaving(seen, len(transfer.cosines)), level)
    radiance = np.full(DIRECTIONS.shape, level, np.float32) if last is None else last.radiance
    room = problem.solved(radiance, *((WIDTHS[1], 1.0) if last is None else _gloss(last)))
    for index in range(0 if last else ROUNDS - 1):
        trials = WIDTHS if index == ROUNDS - 2 else (room.width,)
        rooms = [problem.solved(room.radiance, width, room.strength) for width in trials]
        room = min(rooms, key=lambda one: one.errors @ some.weight.max(axis=1))
    return room


def _gloss(room: Room) -> tuple[float, float]:
    return room.width, room.strength


def _leaving(seen: Seen, count: int) -> np.ndarray:
    """Each point's mean light. Where none is seen, it is a dim one."""
    weight = seen.weight.max(axis=1)
    sums = np.column_stack([np.bincount(seen.point, weight * x, count) for x in seen.light.T])
    total = np.bincount(seen.point, weight, count)[:, None]
    dim = np.quantile(seen.light, 0.2, axis=0)
    return ((sums + 1e-3 * dim) / (total + 1e-3)).astype(np.float32)


class _Problem:
    def __init__(
        self, transfer: Transfer, seen: Seen, leaving: np.ndarray, level: np.ndarray
    ) -> None:
        self._transfer, self._seen, self._leaving, self._level = transfer, seen, leaving, level
        self._cosines = transfer.cosines * np.float32(SOLID_ANGLE / np.pi)
        self._bounced = transfer.bounced(leaving, self._cosines)[seen.point]
        normals = transfer.normals.T[seen.point]
        facing = np.sum(normals * seen.toward, axis=1, keepdims=True)
        self._mirrored, self._fresnel = 2 * facing * normals - seen.toward, fresnel(facing)
        padded = leaving + 0.1 * np.median(leaving, axis=0) + TINY  # a shadow has the usual hue
        hues = padded / padded.sum(axis=1, keepdims=True)
        cells = np.rint((hues - np.median(hues, axis=0)) / HUE_STEP) @ [1, 64, 4096]
        self._hue = np.unique(cells[seen.point], return_inverse=True)[1]

    def solved(self, radiance: np.ndarray, width: float, strength: float) -> Room:
        """One round: the albedos for this light, the light for those, and then the strength."""
        seen, arriving = self._seen, self._transfer.openness(radiance)
        diffuse = (self._cosines * arriving)[seen.point]
        glossy = prefilter(self._mirrored, DIRECTIONS, width) * self._fresnel * arriving[seen.point]
        weight = seen.weight
        for _ in range(2):
            white, highlights = diffuse @ radiance + self._bounced, glossy @ radiance
            albedo = self._albedo(white, strength * highlights, weight)
            errors = self._errors(albedo * white + strength * highlights)
            weight = seen.weight / np.maximum(errors, LEAST_ERROR)[:, None]

        def equations(channel: int) -> tuple[np.ndarray, np.ndarray]:
            root = np.sqrt(weight[:, channel])
            rows = root[:, None] * (albedo[:, channel, None] * diffuse + strength * glossy)
            wanted = root * (seen.light - albedo * self._bounced)[:, channel]
            return (rows.T @ rows).astype(float), (wanted @ rows).astype(float)

        normals, slopes = (np.array(x) for x in zip(*map(equations, range(3)), strict=True))
        size = np.trace(normals.sum(axis=0)) / len(DIRECTIONS) + 1e-30
        grey = _non_negative(normals.sum(axis=0), slopes.sum(axis=0), RIDGE * size)
        pull = WHITENESS * size
        colours = [
            _non_negative(a, b + pull * grey, pull) for a, b in zip(normals, slopes, strict=True)
        ]
        radiance = (np.column_stack(colours) + 1e-4 * self._level).astype(np.float32)
        shown = radiance.mean(axis=0) if self._transfer.table is None else UPWARD @ radiance
        radiance *= self._level / shown

        white, highlights = diffuse @ radiance + self._bounced, glossy @ radiance
        for _ in range(3):
            albedo = self._albedo(white, strength * highlights, weight)
            unlike = highlights - self._albedo(white, 0, weight, highlights) * white
            excess = np.sum(weight * unlike * (seen.light - albedo * white - strength * highlights))
            strength += float(excess / (np.sum(weight * unlike**2) + TINY))
            strength = min(max(strength, 0.0), STRONGEST)
        errors = self._errors(
            self._albedo(white, strength * highlights, weight) * white + strength * highlights
        )
        return Room(radiance, self._leaving, width, strength, errors)

    def _albedo(
        self,
        white: np.ndarray,
        highlights: np.ndarray | float,
        weight: np.ndarray,
        light: np.ndarray | None = None,
    ) -> np.ndarray:
        """For each observation: the best for all of its hue."""
        light = (self._seen.light if light is None else light) - highlights
        above, below = (
            np.column_stack([np.bincount(self._hue, x) for x in (weight * white * each).T])
            for each in (light, white)
        )
        return (above / (below + TINY)).clip(0).astype(np.float32)[self._hue]

    def _errors(self, explained: np.ndarray) -> np.ndarray:
        light = self._seen.light
        errors = np.where((self._seen.weight == 0) & (explained > light), 0, explained - light)
        return np.abs(errors).sum(axis=1) / (light.sum(axis=1).mean() + TINY)


def _non_negative(normal: np.ndarray, slope: np.ndarray, ridge: float) -> np.ndarray:
    upper = cholesky(normal + ridge * np.eye(len(slope)))
    return nnls(upper, solve_triangular(upper, slope, trans="T"), maxiter=50 * len(slope))[0]
