"""Photometric stereo: the normals that explain one viewpoint's photographs, and their depths."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve
from scipy.special import expit

from ti_betasurf.scene.lights import AmbientLight, Light, beam_at, lamps_among

REWEIGHTINGS = 6
OUTLIER = 0.1  # of a pixel's usual brightness: an error that is likelier a highlight or a shadow
SHADOW = 0.2  # of the same: a darker photograph may show no direct light at all
CLIFF_ROUNDS, CLIFF_SHARPNESS = 30, 2.0
LEAST_COSINE = 0.1  # of a normal to its line of sight


def tint_of(lights: Sequence[Light]) -> np.ndarray:
    """The weights of a photograph's channels that give its grey under white light."""
    colour = np.sum([light.intensity for light in lights], axis=0)
    is_on = colour > 0.05 * colour.max()
    return is_on * colour.mean() / np.where(is_on, colour, 1) / is_on.sum()


def beams_at(points: np.ndarray, lights: Sequence[Light]) -> np.ndarray:
    """The vector whose product with a normal is a white surface's grey, but for shadows."""
    beams = (np.mean(lamp.intensity) * beam_at(lamp, points) for lamp in lamps_among(lights))
    return sum(beams, np.zeros_like(points))


def find_normals(
    greys: np.ndarray, lights: Sequence[Sequence[Light]], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's normal times its albedo, and its relative error. `greys` is (points, photos)."""
    beams = np.stack([beams_at(points, own) for own in lights], axis=1)
    ambient = [
        sum(x.intensity.mean() for x in own if isinstance(x, AmbientLight)) for own in lights
    ]
    power = np.linalg.norm(beams, axis=2, keepdims=True).mean(axis=0) + 1e-30
    greys, beams, room = greys / power.T, beams / power, np.array(ambient) / power.T
    usual = np.quantile(greys, 0.6, axis=1, keepdims=True) + 1e-3 * greys.mean()
    lit = (greys / (SHADOW * usual)).clip(0.03, 1) ** 2
    weights, direct = lit, greys
    for _ in range(REWEIGHTINGS):
        weighted = (weights[..., None] * beams).swapaxes(1, 2)
        found = np.linalg.solve(weighted @ beams + 1e-7 * np.eye(3), weighted @ direct[..., None])
        direct = greys - room * np.linalg.norm(found, axis=1)
        errors = ((beams @ found)[..., 0] - direct) / usual
        weights = lit / (1 + (errors / OUTLIER) ** 2)
    return found[..., 0], np.average(np.abs(errors), axis=1, weights=lit)


def integrate(shown: np.ndarray, rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The depths of a mask's pixels, with a median of 1. `rays` advance one unit of depth.

    A pixel's normal binds it to the neighbour on the smoother of its two sides, so that a cliff
    stays one. This is the bilateral normal integration of Cao and others (2022).
    """
    count = len(rays)
    number = np.full(np.add(shown.shape, 2), -1)
    number[1:-1, 1:-1][shown] = own = np.arange(count)
    y, x = np.nonzero(number >= 0)
    beside = np.array([[number[y, x + step], number[y + step, x]] for step in (1, -1)])
    beside = np.where(beside < 0, own, beside).ravel()
    own = np.tile(own, 4)

    across = rays[beside] - rays[own]
    pixel = np.linalg.norm(across, axis=1).max() + 1e-30
    facing = np.maximum(-np.sum(normals * rays, axis=1), LEAST_COSINE)[own]
    wanted, rows = np.sum(normals[own] * across, axis=1) / pixel, np.arange(len(own))
    places = np.tile(rows, 2), np.append(beside, own)
    steps = csr_array((np.append(facing, -facing), places), shape=(len(own), count))

    weights, hold = np.full(len(own), 0.5), diags_array(np.full(count, 1e-6))
    for _ in range(CLIFF_ROUNDS):
        weighted = steps.T @ diags_array(weights + 1e-4)
        logs = spsolve(weighted @ steps + hold, weighted @ wanted, permc_spec="MMD_AT_PLUS_A")
        ahead, behind = np.square(steps @ logs).reshape(2, -1)
        weights = expit(CLIFF_SHARPNESS * np.append(behind - ahead, ahead - behind))
    return np.exp(pixel * (logs - np.median(logs)))
