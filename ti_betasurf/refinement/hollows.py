"""Hollows that no outline shows, such as a mug's inside.

A fit leaves a lid over one, on which the photographs disagree. No small step finds what is under
it, so whole hollows are tried, and one is kept only if the photographs then agree clearly better.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from trimesh import Trimesh

from ti_betasurf.appearance.illumination import Illumination, InRoom
from ti_betasurf.mesh.components import adjacency
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.meshing.occupancy import Occupancy, coloured_like
from ti_betasurf.refinement.shape_score import ShapeScore
from ti_betasurf.scene.frame import Frame

MOST_LIDS = 3
SUSPECT, USUAL = 2.5, 0.3  # times that quantile of the disagreement, for a part of a lid
SMALLEST_LID = 0.005  # of the area
FACING = 0.3  # the cosine to a lid's axis, above which a vertex faces the same way
UPRIGHT = 0.9  # the same between that axis and up, above which they are taken to be one
LEVEL = 0.6  # the same between a normal and up, for a part of the top
WALLS = (2.5, 1.7, 4.0)  # voxels, in the order in which they are tried
FIRST_DEPTHS = (0.2, 0.5, 1.0)
PROMISING = 0.003  # of the whole error, which the first of those must remove
LEAST_GAIN, LEAST_SIGNIFICANCE = 0.15, 3.0  # on the pixels that change; in standard errors


class Hollow(NamedTuple):
    depth: float  # as a share of the most that the shape allows
    wall: float = WALLS[0]
    is_round: bool = False  # or its floor is flat


def with_hollows(given: Trimesh, illumination: Illumination, frame: Frame, voxel: float) -> Trimesh:
    """The mesh itself, if it has none."""
    frame = Frame(frame.centre, voxel / 2)
    solid = whole = Occupancy.of(Trimesh(frame.points(given.vertices), given.faces), 2)
    shape = solid.surface()
    mesh = TriangleMesh.of(shape.vertices, shape.faces)
    if isinstance(illumination, InRoom):
        illumination.look(Tracer(mesh), frame)  # for a room that each trial starts from
    score, up = ShapeScore(illumination, frame), illumination.images.up
    errors = score.errors(shape)
    for lid in _lids(mesh, score.disagreement(mesh), up):
        column = Column.under(lid, mesh, solid, up)
        if found := column and _best_hollow(column, score, errors):
            solid, errors = found
    if solid is whole:
        return given
    shape = solid.surface()
    shape.vertices = frame.inverse().points(shape.vertices)
    return coloured_like(given, shape)


def _lids(mesh: TriangleMesh, disagreement: np.ndarray, up: np.ndarray) -> Iterator[np.ndarray]:
    """As masks of vertices: the largest part that faces up, and those that are least agreed on."""
    links = adjacency(mesh.topology.faces.T, len(disagreement))

    def parts(weight: np.ndarray, count: int) -> Iterator[np.ndarray]:
        is_in, labels = weight > 0, np.full(len(weight), -1)
        labels[is_in] = connected_components(links[is_in][:, is_in], directed=False)[1]
        totals = np.bincount(labels[is_in], (mesh.vertex_areas * weight)[is_in])
        for label in np.argsort(-totals)[:count]:
            if mesh.vertex_areas[labels == label].sum() > SMALLEST_LID * mesh.areas.sum():
                yield labels == label

    yield from parts(up @ mesh.vertex_normals - LEVEL, 1)
    if disagreement.any():
        usual = np.quantile(disagreement[disagreement > 0], USUAL)
        yield from parts(disagreement - SUSPECT * usual, MOST_LIDS - 1)


class Column:
    """The part of a solid under a lid. Its fields are on the solid's grid, and in voxels: how far
    each node is `below` the lid, `within` its outline, and `away` from the solid's sides."""

    def __init__(
        self, solid: Occupancy, below: np.ndarray, within: np.ndarray, away: np.ndarray
    ) -> None:
        self._solid, self._below, self._within, self._away = solid, below, within, away

    @staticmethod
    def under(
        lid: np.ndarray, mesh: TriangleMesh, solid: Occupancy, up: np.ndarray
    ) -> "Column | None":
        axis = mesh.vertex_normals[:, lid] @ mesh.vertex_areas[lid]
        axis /= np.linalg.norm(axis) + 1e-9
        axis = up if axis @ up > UPRIGHT else axis
        vertices, is_facing = (
            solid.grid.coordinates(mesh.vertices.T),
            axis @ mesh.vertex_normals > FACING,
        )
        if not (lid & is_facing).any():
            return None
        top = np.median(vertices[lid & is_facing] @ axis)
        sides = vertices[~lid & ~is_facing & (vertices @ axis < top - 1)]
        nodes, plane = (
            np.moveaxis(np.indices(solid.grid.shape), 0, -1),
            np.linalg.svd([axis])[2][1:].T,
        )
        within = _depth_in_outline(vertices[lid & is_facing] @ plane, nodes @ plane)
        farthest, asked = max(WALLS) + 3, within > -6
        away = np.full(solid.grid.shape, farthest)
        distances = KDTree(sides).query(nodes[asked], eps=0.1, distance_upper_bound=farthest)[0]
        away[asked] = distances.clip(max=farthest)
        away = np.where((solid.values > 0.5) | (nodes @ axis > top - 1), away, -away)
        smooth = ndimage.gaussian_filter(away, 2)  # or the inside would copy each bump outside
        return Column(solid, top - nodes @ axis, within, np.minimum(smooth, away + 1))

    def hollowed(self, hollow: Hollow) -> Occupancy:
        inside = np.minimum(self._within, self._away - hollow.wall)
        deepest = self._below[(self._solid.values > 0.5) & (inside > 0)].max(initial=0)
        floor = hollow.depth * deepest + 0.5
        if hollow.is_round:
            floor *= np.sqrt(1 - (1 - self._within.clip(0) / max(self._within.max(), 1)) ** 2)
        left = (0.5 - np.minimum(inside, floor - self._below) / 2).clip(0, 1)
        return Occupancy(self._solid.grid, np.minimum(self._solid.values, left))


def _depth_in_outline(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The signed distance of (..., 2) `places` into the filled patch that the points sample."""
    corner = points.min(axis=0) - 4
    cells = (2 * (points - corner)).astype(int)
    patch = np.zeros(cells.max(axis=0) + 9, bool)
    patch[tuple(cells.T)] = True
    patch = ndimage.binary_fill_holes(ndimage.binary_closing(patch, iterations=3))
    depth = (ndimage.distance_transform_edt(patch) - ndimage.distance_transform_edt(~patch)) / 2
    at = np.moveaxis(2 * (places - corner) - 0.5, -1, 0)
    return ndimage.map_coordinates(ndimage.gaussian_filter(depth, 2), at, order=1, cval=-4)


def _best_hollow(
    column: Column, score: ShapeScore, before: np.ndarray
) -> tuple[Occupancy, np.ndarray] | None:
    """With its errors. One of its numbers is varied at a time."""

    @cache
    def errors(hollow: Hollow) -> np.ndarray:
        return score.errors(column.hollowed(hollow).surface())

    def best_of(*hollows: Hollow) -> Hollow:
        return min(hollows, key=lambda one: errors(one).sum())

    print(errors(Hollow(FIRST_DEPTHS[0])).sum() / before.sum())
    if errors(Hollow(FIRST_DEPTHS[0])).sum() >= (1 - PROMISING) * before.sum():
        return None
    best = best_of(*map(Hollow, FIRST_DEPTHS))
    best = best_of(best, best._replace(depth=min(1.4 * best.depth, 1), is_round=True))
    for ratio in (1.35, 1.15):
        depths = (best.depth / ratio, min(best.depth * ratio, 1))
        best = best_of(best, *(best._replace(depth=depth) for depth in depths))
    best = best_of(*(best._replace(wall=wall) for wall in WALLS))
    print(best)
    return (column.hollowed(best), errors(best)) if _is_clear_gain(before, errors(best)) else None


def _is_clear_gain(before: np.ndarray, after: np.ndarray) -> bool:
    gains = before - after
    sizes = np.abs(gains) / (np.abs(gains).max() + 1e-9)
    changed = sizes > 0.05
    is_significant = gains.sum() > LEAST_SIGNIFICANCE * np.linalg.norm(gains)
    print(
        "GAIN",
        gains.sum() / np.linalg.norm(gains),
        gains[changed].sum() / before[changed].sum(),
        gains.sum() / before.sum(),
    )
    return bool(is_significant and gains[changed].sum() > LEAST_GAIN * before[changed].sum())
