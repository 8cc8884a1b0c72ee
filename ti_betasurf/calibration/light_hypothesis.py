"""Lamps that may explain the samples, and their refinement."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from ti_betasurf.calibration.pixel_samples import PixelSamples
from ti_betasurf.scene.lights import AmbientLight, DistantLight, Light, PointLight, moved
from ti_betasurf.scene.views import FixedTo

PROBES = (0.12, 0.09, 0.06, 0.04, 0.04)  # radians, or nearness: each round's reach
NEARNESS = (0.02, 0.6)  # the range of 1 / distance; a lamp at the lower end is distant
DAMPING = 0.05
FAINTEST = 0.08  # of all the lamps' light
SAME_LAMP = np.cos(np.radians(20))
WHITENESS = 0.02  # the pull on each light toward the colour of them all


@dataclass(frozen=True, eq=False)
class LightHypothesis:
    """`places` holds (lamps, 3) positions for each set of views that share their lamps.

    Each sample has a shading, a `scale` of albedo times exposure, and a robust `weight`.
    """

    samples: PixelSamples
    fixed_to: FixedTo
    places: list[np.ndarray]
    shaded: np.ndarray
    scale: np.ndarray
    weight: np.ndarray

    @staticmethod
    def without_lamps(samples: PixelSamples, fixed_to: FixedTo) -> "LightHypothesis":
        return LightHypothesis(samples, fixed_to, [], *np.ones((3, len(samples.view))))

    @property
    def set_of_view(self) -> np.ndarray:
        """Lamps that stand in the room are elsewhere for an object that has been turned over."""
        if self.fixed_to == "object":
            passes = [target.view.pass_index for target in self.samples.targets]
            return np.unique(passes, return_inverse=True)[1]
        return np.arange(len(self.samples.targets)) * (self.fixed_to == "nothing")

    @property
    def members(self) -> list[np.ndarray]:
        """Which samples belong to each set."""
        sets = self.set_of_view
        return [sets[self.samples.view] == index for index in range(sets.max() + 1)]

    def explaining(self, shaded: np.ndarray) -> "LightHypothesis":
        scale = self.samples.scales(shaded, self.weight, self.samples.grey)
        weight, level = self.samples.weight(scale * shaded), np.median(scale)
        return replace(self, shaded=level * shaded, scale=scale / level, weight=weight)

    def polished(self) -> "LightHypothesis":
        """After Gauss-Newton steps on the lamps' places.

        The slopes come from probes some degrees apart. These see whole shadows move, where the
        adjoint sees only their edges, and is led astray by the gaps between surfels.
        """
        hypothesis = self
        for probe in PROBES:
            hypothesis = hypothesis._stepped(probe)
        return hypothesis

    def lights(self) -> list[tuple[Light, ...]]:
        """For each view, in the normalised frame, with the brightest lamp first."""
        shading, sets = self._shade(self.places), []
        wanted = [*self.samples.colour.T]
        scales = [self.samples.scales(self.shaded, self.weight, each) for each in wanted]
        for own, places, columns in zip(self.members, self.places, shading, strict=True):
            columns, weight = np.column_stack([columns, np.ones(len(columns))]), self.weight[own]
            white = _fit(self.scale[own, None] * columns, self.samples.grey[own], weight)
            colours = [
                _fit(scale[own, None] * columns, each[own], weight, near=white, pull=WHITENESS)
                for scale, each in zip(scales, wanted, strict=True)
            ]
            sets.append(_as_lights(places, np.column_stack(colours)))
        pairs = zip(self.set_of_view, self._to_world(), strict=True)
        return [tuple(moved(light, pose) for light in sets[own]) for own, pose in pairs]

    def _stepped(self, probe: float) -> "LightHypothesis":
        nudges = probe * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        probes = [np.vstack([_nudged(own, nudge) for nudge in nudges]) for own in self.places]
        shaded, places = np.empty_like(self.shaded), []
        for own, before, columns in zip(
            self.members, self.places, self._shade(probes), strict=True
        ):
            count = len(before)
            here, ahead, behind = np.split(columns, [count, 4 * count], axis=1)
            columns = np.column_stack([here, np.ones(len(here)), (ahead - behind) / 2])
            is_slope = np.arange(4 * count + 1) > count
            weights = _fit(
                self.scale[own, None] * columns,
                self.samples.grey[own],
                self.weight[own],
                pull=DAMPING * is_slope,
                least=np.where(is_slope, -np.inf, 0),
            )
            shaded[own], brightness = columns @ weights, weights[:count]
            steps = weights[is_slope].reshape(3, count) / (brightness + 1e-30)
            places.append(_merged(_nudged(before, probe * steps.T.clip(-1.5, 1.5)), brightness))
        return replace(self, places=places).explaining(shaded)

    def _to_world(self) -> np.ndarray:
        """For each view, from the frame of `places`. A camera's has its origin at the object."""
        poses = np.array([target.camera.to_world for target in self.samples.targets])
        if self.fixed_to != "camera":
            return np.broadcast_to(np.eye(4), poses.shape)
        poses[:, :, 3] = poses @ np.linalg.inv(poses)[:, :, 3].mean(axis=0)
        return poses

    def _shade(self, places: list[np.ndarray]) -> list[np.ndarray]:
        """For each set, its samples' shading under each of its places."""
        most = max(map(len, places))
        padded = [np.resize(own, (most, 3)) for own in places]
        pairs = zip(self.set_of_view, self._to_world(), strict=True)
        shading = self.samples.shade(
            [padded[k] @ pose[:3, :3].T + pose[:3, 3] for k, pose in pairs]
        )
        return [shading[own, : len(each)] for own, each in zip(self.members, places, strict=True)]


def _fit(
    columns: np.ndarray,
    wanted: np.ndarray,
    weight: np.ndarray,
    near: np.ndarray | float = 0.0,
    pull: np.ndarray | float = 0.0,
    least: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Weighted least squares, with a pull toward `near` that is relative to each column's size."""
    weighted = columns.T * weight
    normal = weighted @ columns
    spring = pull * normal.diagonal() + 1e-9 * np.trace(normal) + 1e-30
    lower = np.linalg.cholesky(normal + np.diag(spring))
    goal = np.linalg.solve(lower, weighted @ wanted + spring * near)
    return lsq_linear(lower.T, goal, (least, np.inf), method="bvls").x


def _nudged(places: np.ndarray, nudges: np.ndarray) -> np.ndarray:
    """Turned two ways about the origin, and with their nearness changed."""
    distance = np.linalg.norm(places, axis=1, keepdims=True)
    toward = places / distance
    across = np.cross(toward, np.eye(3)[np.abs(toward).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    first, second, nearer = np.split(np.broadcast_to(nudges, places.shape), 3, axis=1)
    toward = toward + first * across + second * np.cross(toward, across)
    nearness = np.clip(1 / distance + nearer, *NEARNESS)
    return toward / np.linalg.norm(toward, axis=1, keepdims=True) / nearness


def _merged(places: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Without the faintest lamp, if that is too faint to tell or has come up to another."""
    toward = places / np.linalg.norm(places, axis=1, keepdims=True)
    has_company = (toward @ toward.T > SAME_LAMP).sum(axis=1) > 1
    needless = np.flatnonzero(has_company | (brightness < FAINTEST * brightness.sum()))
    return np.delete(places, needless[np.argsort(brightness[needless])[:1]], axis=0)


def _as_lights(places: np.ndarray, colours: np.ndarray) -> list[Light]:
    """`colours` has a row of irradiance for each lamp, and then the ambient light."""
    lights: list[Light] = []
    for index in np.argsort(-colours[:-1].sum(axis=1)):
        distance = float(np.linalg.norm(places[index]))
        if distance * NEARNESS[0] > 0.5:
            lights.append(DistantLight(places[index] / distance, colours[index]))
        else:
            lights.append(PointLight(places[index], colours[index] * distance**2))
    return [*lights, AmbientLight(colours[-1])]
