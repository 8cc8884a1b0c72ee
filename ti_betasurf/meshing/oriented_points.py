"""The seen surface as one cloud of oriented points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ti_betasurf.mesh.components import no_surface
from ti_betasurf.meshing.depth_view import DepthView, in_chunks
from ti_betasurf.threads import each

WIDEST_SPACING = 0.8  # voxels between one view's samples
LEAST_SUPPORT = 0.15  # bounds the area of a pixel that is seen edge-on
SEEN_THROUGH = 1.0  # the support that one view cancels by seeing through a point


@dataclass(frozen=True, eq=False)
class OrientedPoints:
    points: np.ndarray
    normals: np.ndarray
    albedo: np.ndarray
    areas: np.ndarray  # these add up to the seen area, however many views saw each part
    support: np.ndarray  # the sum of the viewing cosines of the views that see the point


def consistent_points(views: Sequence[DepthView]) -> OrientedPoints:
    """Points of every view's surface, less those that the other views see through."""
    if not views:
        raise no_surface()
    sampled = zip(*each(_sample_pixels, views), strict=True)
    points, normals, albedo, footprints = map(np.concatenate, sampled)

    def tally(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        support, clear_views = both = np.zeros((2, len(points)), np.float32)
        for view in views:
            query = view.look(points)
            same_side = np.einsum("ij,ij->i", normals.take(query.near, axis=0), query.normal) > 0
            support[query.near] += query.cosine * same_side
            clear_views[query.clear] += 1
        return both

    support, clear_views = in_chunks(tally, points, normals)
    kept = support > SEEN_THROUGH * clear_views
    if not kept.any():
        raise no_surface()
    # A sample covers footprint / cosine, and its view's share of that is cosine / support.
    areas = footprints / np.maximum(support, LEAST_SUPPORT)
    return OrientedPoints(*(column[kept] for column in (points, normals, albedo, areas, support)))


def _sample_pixels(source: DepthView) -> tuple[np.ndarray, ...]:
    """Points, normals, albedo and head-on areas of a grid of pixels as fine as the voxels."""
    view = source.view
    stride = max(1, int(WIDEST_SPACING * source.voxel / source.pixel_width))
    pixels = np.zeros_like(source.reliable)
    pixels[::stride, ::stride] = source.reliable[::stride, ::stride]
    footprints = (stride * view.depth[pixels]) ** 2 / float(view.camera.fx * view.camera.fy)
    return view.points(pixels), view.normal[pixels], view.albedo[pixels], footprints
