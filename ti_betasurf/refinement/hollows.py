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

from ti_betasurf.appearance.illumination import Illumination
from ti_betasurf.mesh.components import adjacency
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import unit
from ti_betasurf.meshing.occupancy import Occupancy, coloured_like
from ti_betasurf.refinement.shape_score import ShapeScore
from ti_betasurf.refinement.thickness import VOXEL
from ti_betasurf.scene.frame import Frame
from ti_betasurf.threads import each

MOST_SUSPECTS = 2
SUSPECT, USUAL = 2.5, 0.3  # times that quantile of the disagreement, for a part of a lid
SMALLEST_LID = 0.005  # of the area
FACING = 0.3  # the cosine to a lid's axis, above which a vertex faces the same way
UPRIGHT = 0.9  # the same between that axis and up, above which they are taken to be one
LEVEL = 0.6  # the same between a normal and up, for a part of the top
WALLS = (2.5, 1.7, 4.0)  # voxels, in the order in which they are tried
REACH = max(WALLS) + 3
DEEPER = 0.04  # of the error: where the photographs cannot tell, a vessel has a thin floor
PROMISING = 0.01  # of the whole error, which a first, rough trial must remove
CHANGE = 0.05  # of the largest, for a pixel to count as changed
LEAST_GAIN, LEAST_SIGNIFICANCE = 0.15, 3.0  # on the pixels that change; in standard errors


class Hollow(NamedTuple):
    depth: float  # as a share of the most that the shape allows
    wall: float = WALLS[0]
    is_round: bool = False  # or its floor is flat


def with_hollows(given: Trimesh, illumination: Illumination, frame: Frame, voxel: float) -> Trimesh:
    """The mesh itself, if it has none. The illumination has then studied it."""
    frame = Frame(frame.centre, voxel / VOXEL)
    solid = whole = Occupancy.of(Trimesh(frame.points(given.vertices), given.faces), VOXEL)
    shape = solid.surface()
    tracer = Tracer(mesh := TriangleMesh.of(shape.vertices, shape.faces))
    illumination.study(tracer, frame)  # each trial starts from its room
    score, up = ShapeScore(illumination, frame), illumination.images.up
    errors = score.errors(shape)
    for lid in _lids(tracer, score, up):
        column = Column(lid, mesh, solid, up)
        if found := _bore(column, score, errors) or _best_hollow(column, score, errors):
            solid, errors = found
    if solid is whole:
        return given
    shape = solid.surface()
    shape.vertices = frame.inverse().points(shape.vertices)
    return coloured_like(given, shape)


def _lids(tracer: Tracer, score: ShapeScore, up: np.ndarray) -> Iterator[np.ndarray]:
    """As masks of vertices: the largest part that faces up, the largest dent in the top, and the
    parts that are least agreed on, or that a mask sees through."""
    mesh, disagreement = tracer.mesh, score.disagreement(tracer)
    links = adjacency(mesh.topology.faces.T, len(disagreement))

    def parts(weight: np.ndarray, count: int) -> Iterator[np.ndarray]:
        is_in, labels = weight > 0, np.full(len(weight), -1)
        labels[is_in] = connected_components(links[is_in][:, is_in], directed=False)[1]
        totals = np.bincount(labels[is_in], (mesh.vertex_areas * weight)[is_in])
        for label in np.argsort(-totals)[:count]:
            if mesh.vertex_areas[labels == label].sum() > SMALLEST_LID * mesh.areas.sum():
                yield labels == label

    yield from parts(up @ mesh.vertex_normals - LEVEL, 1)
    is_dent = tracer.is_enclosed(mesh.vertices + mesh.vertex_normals, up)
    yield from parts(is_dent * (1 + up @ mesh.vertex_normals), 1)
    if disagreement.any():
        usual = np.quantile(disagreement[disagreement > 0], USUAL)
        plugs = usual * score.is_in_a_hole(mesh.vertices)
        yield from parts(np.maximum(disagreement - SUSPECT * usual, plugs), MOST_SUSPECTS)


class Column:
    """The part of a solid under a lid.

    Its fields are on the solid's grid, and in voxels: how far each node is below the lid, within
    the lid's outline, and inside the solid's other faces.
    """

    def __init__(
        self, lid: np.ndarray, mesh: TriangleMesh, solid: Occupancy, up: np.ndarray
    ) -> None:
        axis = unit(mesh.vertex_normals[:, lid] @ mesh.vertex_areas[lid, None])[:, 0]
        axis = up if axis @ up > UPRIGHT else axis
        vertices, normals = solid.grid.coordinates(mesh.vertices.T), mesh.vertex_normals.T
        nodes = np.moveaxis(np.indices(solid.grid.shape), 0, -1)
        top, plane = np.quantile(vertices[lid] @ axis, 0.8), np.linalg.svd([axis])[2][1:].T
        is_side = ~lid & (normals @ axis < FACING) & (vertices @ axis < top - 1)
        self._solid, self._below = solid, top - nodes @ axis
        self._within = _depth_in_outline(vertices[lid] @ plane, nodes @ plane)
        inside = _depth_behind(vertices[is_side], normals[is_side], nodes, self._within > -REACH)
        # Unsmoothed, the hollow's wall would copy each bump of the outside.
        self._inside = np.minimum(ndimage.gaussian_filter(inside, 2), inside + 1)

    def hollowed(self, hollow: Hollow) -> Occupancy:
        clear = np.minimum(self._within, self._inside - hollow.wall)
        deepest = self._below[(self._solid.values > 0.5) & (clear > 0)].max(initial=0)
        floor = hollow.depth * deepest + 0.5
        if hollow.is_round:
            floor *= np.sqrt(1 - (1 - self._within.clip(0) / max(self._within.max(), 1)) ** 2)
        return self._without(np.minimum(clear, floor - self._below))

    def bored(self) -> Occupancy:
        return self._without(self._within)

    def _without(self, depth_in_cut: np.ndarray) -> Occupancy:
        left = (0.5 - depth_in_cut / 2).clip(0)
        return Occupancy(self._solid.grid, np.minimum(self._solid.values, left))


def _depth_behind(
    points: np.ndarray, normals: np.ndarray, nodes: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """The signed distance of the `wanted` nodes behind oriented points, up to `REACH`."""
    distance, nearest = KDTree(points).query(nodes[wanted], eps=0.2, distance_upper_bound=REACH)
    is_near, depth = np.isfinite(distance), np.full(wanted.shape, REACH)
    offsets = nodes[wanted][is_near] - points[nearest[is_near]]
    distance[is_near] *= -np.sign(np.sum(offsets * normals[nearest[is_near]], axis=1))
    depth[wanted] = distance.clip(max=REACH)
    return depth


def _depth_in_outline(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The signed distance of (..., 2) `places` into the filled patch that the points sample."""
    corner = points.min(axis=0) - 4
    cells = (2 * (points - corner)).astype(int)
    patch = np.zeros(cells.max(axis=0) + 9, bool)
    patch[tuple(cells.T)] = True
    patch = ndimage.binary_fill_holes(ndimage.binary_closing(patch, iterations=3))
    depth = (ndimage.distance_transform_edt(patch) - ndimage.distance_transform_edt(~patch)) / 2
    at = np.moveaxis(2 * (places - corner) - 0.5, -1, 0)
    return ndimage.map_coordinates(ndimage.gaussian_filter(depth, 2), at, order=1, cval=-REACH)


def _bore(
    column: Column, score: ShapeScore, before: np.ndarray
) -> tuple[Occupancy, np.ndarray] | None:
    """A hole right through, with its errors. A few outlines may show one that fusion has closed."""
    if not score.plugs_a_hole(before):
        return None
    after = score.errors((solid := column.bored()).surface())
    return (solid, after) if _is_clear_gain(before, after) else None


def _best_hollow(
    column: Column, score: ShapeScore, before: np.ndarray
) -> tuple[Occupancy, np.ndarray] | None:
    """With its errors. One of its numbers is varied at a time."""

    @cache
    def errors(hollow: Hollow) -> np.ndarray:
        return score.errors(column.hollowed(hollow).surface())

    def best_of(*hollows: Hollow) -> Hollow:
        each(errors, dict.fromkeys(hollows))
        return min(hollows, key=lambda one: errors(one).sum() * (1 - DEEPER * one.depth))

    best = best_of(Hollow(0.2), Hollow(1.0))
    if errors(best).sum() >= (1 - PROMISING) * before.sum():
        return None
    best = best_of(best, Hollow(0.5))
    best = best_of(best, best._replace(depth=min(1.4 * best.depth, 1), is_round=True))
    for ratio in (1.35, 1.15):
        depths = (best.depth / ratio, min(best.depth * ratio, 1))
        best = best_of(best, *(best._replace(depth=depth) for depth in depths))
    best = best_of(*(best._replace(wall=wall) for wall in WALLS))
    return (column.hollowed(best), errors(best)) if _is_clear_gain(before, errors(best)) else None


def _is_clear_gain(before: np.ndarray, after: np.ndarray) -> bool:
    gains = before - after
    changed = np.abs(gains) > CHANGE * np.abs(gains).max()
    is_significant = gains.sum() > LEAST_SIGNIFICANCE * np.linalg.norm(gains)
    return bool(is_significant and gains[changed].sum() > LEAST_GAIN * before[changed].sum())
