"""The seen surface as one cloud of oriented points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ti_betasurf.surface.depth_map import DepthMap
from ti_betasurf.surface.parts import no_surface
from ti_betasurf.surface.witness import Witness, seen_points, testimony

LEAST_SUPPORT = 0.15  # bounds the area of a pixel that is seen edge-on
DOUBT = 0.5  # the support that one view cancels by seeing through a point


@dataclass(frozen=True, eq=False)
class Samples:
    """Their areas add up to the seen area, however many views saw each part."""

    points: np.ndarray
    normals: np.ndarray
    albedo: np.ndarray
    areas: np.ndarray


def trusted_samples(maps: Sequence[DepthMap], witnesses: Sequence[Witness]) -> Samples:
    """A sample for each pixel that met the surface, unless the other views see through it."""
    if not any(view.depth.any() for view in maps):
        raise no_surface()
    points = np.concatenate([seen_points(view) for view in maps])
    normals = np.concatenate([view.normal[view.depth > 0] for view in maps])
    albedo = np.concatenate([view.albedo[view.depth > 0] for view in maps])
    footprints = np.concatenate(
        [view.depth[view.depth > 0] ** 2 / (view.camera.fx * view.camera.fy) for view in maps]
    )

    support, clear_views = np.zeros((2, len(points)), np.float32)
    for sight in testimony(witnesses, points):
        agreement = np.einsum("ij,ij->i", normals[sight.near], sight.normal)
        support[sight.near] += sight.cosine * (agreement > 0)
        clear_views[sight.clear] += 1
    trusted = support > DOUBT * clear_views
    if not trusted.any():
        raise no_surface()
    # A pixel covers footprint / cosine, and its view's share of that is cosine / support.
    areas = footprints / np.maximum(support, LEAST_SUPPORT)
    return Samples(points[trusted], normals[trusted], albedo[trusted], areas[trusted])
