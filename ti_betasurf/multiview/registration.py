"""The similarity that joins two sets of cameras, from their outlines of one object.

Two rays that meet lie in one plane with their cameras. That holds for the rays of matched features,
and for those that graze the object where such a plane touches it: the epipolar tangencies of
Cipolla and Giblin. So both give one kind of residual, and a plain object needs no match at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ti_betasurf.multiview.bounds import robust_nearest_point
from ti_betasurf.multiview.silhouettes import Silhouette

STARTS, FINALISTS = 600, 40  # rotations
SEARCH_PAIRS, FINAL_PAIRS = 40, 400
NEAR_MATCH = 0.01  # of the object's radius, as are all lengths here
ALIKE = 1.4  # times the least error: the outlines cannot choose among these, so the matches do
STEP = 1e-5  # of the finite differences


@dataclass(frozen=True, eq=False)
class Rays:
    """(n, 3) each, in the frame of their own cameras."""

    origins: np.ndarray
    directions: np.ndarray


@dataclass(frozen=True, eq=False)
class Registration:
    """`similarity` is 4×4. `error` is the tangencies' median, as a share of the object's size."""

    similarity: np.ndarray
    error: float


def register(
    fixed: Sequence[Silhouette],
    moving: Sequence[Silhouette],
    matches: tuple[Rays, Rays],
    guess: np.ndarray | None = None,
) -> Registration:
    """Into the frame of the `fixed` cameras. A `guess` is kept if nothing is clearly better."""
    (first, to_first), (second, to_second) = _normalised(fixed), _normalised(moving)
    matched = _moved(matches[0], to_first), _moved(matches[1], to_second)
    rng = np.random.default_rng(0)
    pairs = rng.permutation(np.indices((len(fixed), len(moving))).reshape(2, -1).T)

    def problem(count: int, with_matches: bool) -> "_Problem":
        a, b = pairs[:count].T
        rims = (
            Rays(first.origins[a], first.directions[a]),
            Rays(second.origins[b], second.directions[b]),
        )
        return _Problem(*rims, matched if with_matches else None)

    poses = np.tile(np.eye(4), (STARTS, 1, 1))
    poses[:, :3, :3] = Rotation.random(STARTS, random_state=rng).as_matrix()
    search, final = problem(SEARCH_PAIRS, False), problem(FINAL_PAIRS, True)
    poses = search.solved(poses, np.geomspace(0.3, 0.03, 12))
    poses = poses[np.argsort(search.errors(poses))[:FINALISTS]]
    if guess is not None:
        poses[0] = to_first @ guess @ np.linalg.inv(to_second)
    poses = final.solved(poses, np.geomspace(0.05, NEAR_MATCH, 8))
    errors, support = final.errors(poses), final.support(poses)
    worth = np.where(errors < ALIKE * errors.min(), support - errors / errors.min(), -np.inf)
    worth[0] += ALIKE * (guess is not None)
    best = worth.argmax()
    return Registration(np.linalg.inv(to_first) @ poses[best] @ to_second, errors[best] / 2)


def _normalised(silhouettes: Sequence[Silhouette]) -> tuple[Rays, np.ndarray]:
    """Each camera's rays round the object, which the 4×4 centres and gives a radius of about 1."""
    origins = np.array([one.camera.position for one in silhouettes])
    rims = np.array([one.camera.directions(*one.rim) for one in silhouettes])
    rims /= np.linalg.norm(rims, axis=2, keepdims=True)
    axes = rims.mean(axis=1) / np.linalg.norm(rims.mean(axis=1), axis=1, keepdims=True)
    centre = robust_nearest_point(origins, axes)
    radius = np.linalg.norm(np.cross((centre - origins)[:, None], rims), axis=2).mean()
    similarity = np.diag([1 / radius] * 3 + [1])
    similarity[:3, 3] = -centre / radius
    return _moved(Rays(origins, rims), similarity), similarity


def _moved(rays: Rays, similarity: np.ndarray) -> Rays:
    """By one 4×4, or by (k, 4, 4) for rays of (n, 3) or (k, n, 3)."""
    linear = similarity[..., :3, :3].swapaxes(-1, -2)
    turn = linear / np.linalg.norm(linear[..., :1, :], axis=-1, keepdims=True)
    return Rays(rays.origins @ linear + similarity[..., None, :3, 3], rays.directions @ turn)


class _Problem:
    """For pairs of cameras with their rims, (pairs, rays, 3), and for many poses at once."""

    def __init__(self, fixed: Rays, moving: Rays, matches: tuple[Rays, Rays] | None) -> None:
        self.fixed, self.moving, self.matches = fixed, moving, matches

    def errors(self, poses: np.ndarray) -> np.ndarray:
        first, second, usable = self._tangents(poses)
        gaps = np.abs(_gaps(first, _moved(second, poses)))
        return np.median(np.where(usable, gaps, np.inf), axis=1) + 1e-9

    def support(self, poses: np.ndarray) -> np.ndarray:
        """The matches that fit each pose, in units of what chance would make fit."""
        assert self.matches
        fitting = np.abs(_gaps(self.matches[0], _moved(self.matches[1], poses))) < 2 * NEAR_MATCH
        return fitting.sum(axis=1) / (10 + 0.1 * fitting.shape[1])

    def solved(self, poses: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """By Gauss and Newton's method, with a Cauchy loss of each scale in turn."""
        for scale in scales:
            terms = [self._tangents(poses)]
            if self.matches:
                terms.append(
                    (*self.matches, np.array(min(1, 400 / (len(self.matches[0].origins) + 1))))
                )
            normal, pull = 1e-3 * np.eye(7), np.zeros((len(poses), 7, 1))
            for first, second, weight in terms:
                gaps = _gaps(first, _moved(second, poses))
                nudged = (
                    _gaps(first, _moved(second, x @ poses)) for x in _motions(STEP * np.eye(7))
                )
                slopes = (np.stack([*nudged], axis=1) - gaps[:, None]) / STEP
                weighted = slopes * (weight / (1 + np.square(gaps / scale)))[:, None]
                normal, pull = (
                    normal + weighted @ slopes.swapaxes(1, 2),
                    pull + weighted @ gaps[..., None],
                )
            poses = _motions(-np.linalg.solve(normal, pull)[..., 0].clip(-0.4, 0.4)) @ poses
        return poses

    def _tangents(self, poses: np.ndarray) -> tuple[Rays, Rays, np.ndarray]:
        """Two pairs of rays for each pair of cameras, and whether its baseline clears the rims."""
        own, pairs = self.moving, np.arange(len(self.fixed.origins))
        moved = _moved(Rays(own.origins, own.directions.reshape(-1, 3)), poses)
        axes = _axes_around(self.fixed.origins, moved.origins)
        chosen, usable = [], np.True_
        for rims, seen in (
            (self.fixed, self.fixed.directions),
            (own, moved.directions.reshape(len(poses), *own.directions.shape)),
        ):
            across, inward = np.moveaxis(seen @ axes, -1, 0)
            slopes, usable = across / np.maximum(inward, 1e-6), usable & (inward.min(axis=2) > 0.02)
            edges = (
                rims.directions[pairs, pick(slopes, axis=2)] for pick in (np.argmin, np.argmax)
            )
            chosen.append(Rays(np.tile(rims.origins, (2, 1)), np.concatenate([*edges], axis=1)))
        return chosen[0], chosen[1], np.tile(usable, 2)


def _axes_around(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(…, 3, 2): across the plane of two cameras and the origin, and in it toward the origin."""
    baselines = second - first
    across = np.cross(first, baselines)
    axes = np.stack([across, np.cross(across, baselines)], axis=-1)
    return axes / (np.linalg.norm(axes, axis=-2, keepdims=True) + 1e-30)


def _gaps(first: Rays, second: Rays) -> np.ndarray:
    """How far two rays pass from each other, with a sign."""
    normals = np.cross(first.directions, second.directions)
    sines = np.linalg.norm(normals, axis=-1)
    return np.sum((second.origins - first.origins) * normals, axis=-1) / np.maximum(sines, 0.1)


def _motions(steps: np.ndarray) -> np.ndarray:
    """4×4 similarities from (k, 7): a rotation vector, a shift and the log of a scale."""
    motions = np.tile(np.eye(4), (len(steps), 1, 1))
    motions[:, :3, :3] = Rotation.from_rotvec(steps[:, :3]).as_matrix() * np.exp(steps[:, 6:, None])
    motions[:, :3, 3] = steps[:, 3:6]
    return motions
