"""A GGX highlight, as glTF and Blender have it."""

from typing import NamedTuple

import numpy as np

from ti_betasurf.mesh.vectors import TINY, dot, length

PLASTIC = 0.04  # the share of its light that a surface of strength 1 mirrors, head on
NORMAL_ERROR = 0.1  # radians: the most by which a refined mesh's normals are taken to blur a lobe


class Gloss(NamedTuple):
    """The highlight as it appears on the mesh: for all of it, or at each vertex or sample.

    `width` is GGX's α. A `strength` of 1 is plastic's, and 0 is matte.
    """

    width: np.ndarray
    strength: np.ndarray

    def material(self) -> tuple[np.ndarray, np.ndarray]:
        """The surface's own roughness, which is √α, and its strength.

        Wrong normals flatten a lobe's peak, but keep its skirt, which is as high as strength × α².
        So a lobe that seems weaker than plastic's is taken to be narrower, as far as they explain.
        """
        seen, skirt = self.width**2, self.strength * self.width**2
        squared = np.clip(skirt, np.maximum(seen - NORMAL_ERROR**2, seen / 2), seen)
        return np.where(self.strength > 0, squared**0.25, 1.0), skirt / (squared + TINY)


class SpecularLobes:
    """How nearly some points mirror some lamps into a camera.

    `beams` is (3, lamps, n) and `toward`, the camera, is (3, n). Both are along each point's
    tangents and normal. `intensities` is (lamps, 3).
    """

    def __init__(self, beams: np.ndarray, toward: np.ndarray, intensities: np.ndarray) -> None:
        self._intensities, power = intensities, length(beams) + TINY
        halfway = beams / power + toward[:, None]
        span = length(halfway) + TINY
        self._slope = halfway[:2] / span
        self._miss = dot(self._slope, self._slope)  # the squared sine from the normal to halfway
        lit, seen = (beams[2] / power).clip(0), toward[2]
        self._power = power * lit * fresnel(span / 2) / 2
        self._if_smooth, self._if_rough = 2 * lit * seen, lit + seen

    def miss(self) -> np.ndarray:
        """The squared sine by which a point's normal misses the nearest highlight."""
        is_bright = self._power > 0.1 * self._power.max(axis=0, initial=0)
        return np.where(is_bright, self._miss, 1).min(axis=0, initial=1)

    def light(self, alpha: float | np.ndarray) -> np.ndarray:
        """(3, n), at a strength of 1."""
        return np.einsum("kc,kn->cn", self._intensities, self._lobes(alpha))

    def by_tilt(self, alpha: float | np.ndarray) -> np.ndarray:
        """(2, n): the derivative of that light's grey by the normal, within the lobe itself."""
        steepness = 4 * (1 - alpha**2) / (alpha**2 + (1 - alpha**2) * self._miss)
        grey = self._intensities.mean(axis=1, keepdims=True)
        return np.einsum("ikn,kn->in", self._slope, grey * self._lobes(alpha) * steepness)

    def _lobes(self, alpha: float | np.ndarray) -> np.ndarray:
        # Smith's masking is taken as linear in α, between its exact values at 0 and 1.
        masking = self._if_smooth + alpha * (self._if_rough - self._if_smooth)
        return self._power * np.square(alpha / (alpha**2 + (1 - alpha**2) * self._miss)) / masking


def prefilter(mirrored: np.ndarray, directions: np.ndarray, width: float) -> np.ndarray:
    """(n, directions): the share of each direction in a GGX lobe about each `mirrored` one."""
    squared = np.float32(width**2)
    lobes = 1 / np.square((1 + squared) / 2 + (squared - 1) / 2 * (mirrored @ directions.T))
    return lobes / lobes.sum(axis=1, keepdims=True)


def fresnel(cosine: np.ndarray, width: float = 0.0) -> np.ndarray:
    """Schlick's. Over a whole lobe of some `width`, less of it is left at a grazing angle."""
    grazing = (1 - PLASTIC) / (1 + 25 * width**2)  # fitted to GGX's albedo
    return PLASTIC + grazing * np.square(np.square(1 - cosine)) * (1 - cosine)
