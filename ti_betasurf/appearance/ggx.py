"""A GGX highlight, as glTF and Blender have it."""

from typing import NamedTuple

import numpy as np

from ti_betasurf.mesh.vectors import TINY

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


def prefilter(mirrored: np.ndarray, directions: np.ndarray, width: float) -> np.ndarray:
    """(n, directions): the share of each direction in a GGX lobe about each `mirrored` one."""
    squared = np.float32(width**2)
    lobes = 1 / np.square((1 + squared) / 2 + (squared - 1) / 2 * (mirrored @ directions.T))
    return lobes / lobes.sum(axis=1, keepdims=True)


def fresnel(cosine: np.ndarray, width: float = 0.0) -> np.ndarray:
    """Schlick's. Over a whole lobe of some `width`, less of it is left at a grazing angle."""
    grazing = (1 - PLASTIC) / (1 + 25 * width**2)  # fitted to GGX's albedo
    return PLASTIC + grazing * np.square(np.square(1 - cosine)) * (1 - cosine)
