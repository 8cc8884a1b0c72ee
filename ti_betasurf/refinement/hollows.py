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

from ti_betasurf.appearance.illumination import InRoom
from ti_betasurf.mesh.components import adjacency
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.meshing.occupancy import Occupancy, coloured_like
from ti_betasurf.refinement.shape_score import ShapeScore
from ti_betasurf.scene.frame import Frame

MOST_LIDS = 3
SUSPECT, USUAL = 2.5, 0.3  # times that quantile of the disagreement, for a part of a lid
SMALLEST_LID = 0.005  # of the area
FACING = 0.3  # the cosine to a lid's axis, above which a vertex faces the same way
UPRIGHT = 0.9  # the same to z, above which a vessel is taken to stand upright
WALLS = (2.5, 1.7, 4.0)  # voxels, in the order in which they are tried
FIRST_DEPTHS = (0.2, 0.5, 1.0)
LEAST_GAIN, LEAST_SIGNIFICANCE = 0.15, 3.0  # on the pixels that change; in standard errors


class Hollow(NamedTuple):
    depth: float  # as a share of the most that the shape allows
    wall: float = WALLS[0]
    is_round: bool = False  # or its floor is flat


def with_hollows(given: Trimesh, room: InRoom, frame: Frame, on_ground: bool) -> Trimesh:
    """The mesh itself, if it has none. The frame's unit is half a voxel."""
    solid = whole = Occupancy.of(Trimesh(frame.points(given.vertices), given.faces), 2)
    score, shape = ShapeScore(room, frame), solid.surface()
    mesh, errors = TriangleMesh.of(shape.vertices, shape.faces), score.errors(shape)
    for lid in _lids(mesh, score.disagreement(mesh)):
        column = Column.under(lid, mesh, solid, on_ground)
        if found := column and _best_hollow(column, score, errors):
            solid, errors = found
    if solid is whole:
        return given
    shape = solid.surface()
    shape.vertices = frame.inverse().points(shape.vertices)
    return coloured_like(given, shape)


def _lids(mesh: TriangleMesh, disagreement: np.ndarray) -> Iterator[np.ndarray]:
    """The connected parts on which the photographs disagree most, each as a mask of vertices."""
    if not disagreement.any():
        return
    excess = disagreement - SUSPECT * np.quantile(disagreement[disagreement > 0], USUAL)
    is_suspect, labels = excess > 0, np.full(len(excess), -1)
    links = adjacency(mesh.topology.faces.T, len(excess))[is_suspect][:, is_suspect]
    labels[is_suspect] = connected_components(links, directed=False)[1]
    totals = np.bincount(labels[is_suspect], (mesh.vertex_areas * excess)[is_suspect])
    for label in np.argsort(-totals)[:MOST_LIDS]:
        if mesh.vertex_areas[labels == label].sum() > SMALLEST_LID * mesh.areas.sum():
            yield labels == label


class Column:
    """The part of a solid under a lid. Its fields are on the solid's grid, and in voxels: how far
    each node is `below` the lid, `within` its outline, and `away` from the solid's sides."""

    def __init__(
        self, solid: Occupancy, below: np.ndarray, within: np.ndarray, away: np.ndarray
    ) -> None:
        self._solid, self._below, self._within, self._away = solid, below, within, away

    @staticmethod
    def under(
        lid: np.ndarray, mesh: TriangleMesh, solid: Occupancy, on_ground: bool
    ) -> "Column | None":
        axis = mesh.vertex_normals[:, lid] @ mesh.vertex_areas[lid]
        axis /= np.linalg.norm(axis) + 1e-9
        axis = np.eye(3)[2] if on_ground and axis[2] > UPRIGHT else axis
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
        farthest, asked = max(WALLS) + 2, (solid.values > 0.1) & (within > -2)
        away = np.full(solid.grid.shape, farthest)
        distances = KDTree(sides).query(nodes[asked], eps=0.1, distance_upper_bound=farthest)[0]
        away[asked] = distances.clip(max=farthest)
        return Column(solid, top - nodes @ axis, within, away)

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

    best = best_of(*map(Hollow, FIRST_DEPTHS))
    if errors(best).sum() >= before.sum():
        return None
    best = best_of(best, best._replace(depth=min(1.4 * best.depth, 1), is_round=True))
    for ratio in (1.35, 1.15):
        depths = (best.depth / ratio, min(best.depth * ratio, 1))
        best = best_of(best, *(best._replace(depth=depth) for depth in depths))
    best = best_of(*(best._replace(wall=wall) for wall in WALLS))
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
