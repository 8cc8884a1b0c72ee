"""A closed mesh from depth maps that show only part of the object."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.spatial import KDTree
from trimesh import Trimesh

from ti_betasurf.mesh.components import adjacency
from ti_betasurf.meshing.contour import contour
from ti_betasurf.meshing.depth_map import DepthMap
from ti_betasurf.meshing.depth_view import DepthView
from ti_betasurf.meshing.fairing import fair_unseen, smooth
from ti_betasurf.meshing.grid import Grid
from ti_betasurf.meshing.ground import (
    above,
    cut_at_the_ground,
    grid_on,
    keep_floors,
    with_reflection,
)
from ti_betasurf.meshing.handles import remove_handles
from ti_betasurf.meshing.oriented_points import OrientedPoints, consistent_points
from ti_betasurf.meshing.signed_distance import TRUNCATION, SignedDistanceField
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.threads import each

MARGIN = 0.02  # room for unseen parts beyond the seen ones, as a share of the longest side
SHEET_PROBES = (0.7, 1.7)  # voxels behind a sample; if both are outside, the field has missed it
SHEET_SUPPORT = 0.45  # samples seen only edge-on are too noisy to insist on
SHEET_DEPTH = 0.3  # voxels behind such a sample, where a node is put inside
SHEET_VALUE = 0.2  # how far inside: a little, so that the surface hugs the node
OFF_NODE = 0.02  # keeps vertices apart, so that a reader which merges them changes nothing
SEEN_WITHIN = 1.2  # voxels from a sample


def fuse_closed(maps: Sequence[DepthMap], voxel: float, ground: float | None = None) -> Trimesh:
    """A closed, manifold, outward-facing mesh, without floaters or cavities.

    `ground` is the z of a plane that the object stands on.
    """
    views = each(lambda view: DepthView(view, voxel), [view for view in maps if view.depth.any()])
    samples = shaping = consistent_points(views)
    shown = samples.points
    if ground is not None:
        samples = above(samples, ground, voxel)
        shaping = with_reflection(samples, ground)
    sdf = SignedDistanceField(views, shaping, voxel)
    margin = MARGIN * float(np.ptp(shown, axis=0).max()) + 4 * voxel
    grid = Grid.around(np.vstack([shown, sdf.swollen]), voxel, margin)
    grid = grid if ground is None else grid_on(grid, ground)
    field = _sample_field(sdf, grid, samples.points)
    _keep_thin_parts(field, grid, samples)
    if ground is not None:
        keep_floors(field, grid, shown)
        cut_at_the_ground(field)
    _close_off(field)
    tree = KDTree(samples.points, balanced_tree=False, compact_nodes=False)

    def is_seen(points: np.ndarray) -> np.ndarray:
        distances = tree.query(points, distance_upper_bound=SEEN_WITHIN * voxel, workers=-1)[0]
        return np.isfinite(distances)

    remove_handles(
        field,
        lambda nodes: np.sum([view.sees_through(grid.positions(nodes)) for view in views], axis=0),
        lambda nodes: is_seen(grid.positions(nodes)),
    )
    vertices, faces = contour(field, grid)

    edges = adjacency(faces, len(vertices)).sign().astype(float)
    vertices = smooth(vertices, edges)
    seen = is_seen(vertices)
    sole = None if ground is None else vertices[:, 2] < ground + voxel / 4
    rounded = sdf.is_on_a_sphere(vertices)
    vertices = smooth(fair_unseen(vertices, edges, seen, sdf.envelope, sole, rounded), edges)

    # An approximate search: an exact one is slow from unseen parts, far from every sample.
    nearest = tree.query(vertices, k=3, eps=2, workers=-1)[1]
    colours = to_srgb8(samples.albedo.take(nearest, axis=0, mode="clip").mean(axis=1))
    return Trimesh(vertices, faces, vertex_colors=colours, process=False)


def _sample_field(sdf: SignedDistanceField, grid: Grid, seen: np.ndarray) -> np.ndarray:
    """The signed distance at every node: block by block, then node by node near the surface."""
    blocks = grid.blocks()
    centres = blocks.positions(np.moveaxis(np.indices(blocks.shape, np.int16), 0, -1))
    candidates = sdf.may_contain(centres.reshape(-1, 3)).reshape(blocks.shape)
    inside = np.zeros(blocks.shape, bool)
    inside[candidates] = sdf.distance(centres[candidates]) < 0

    crossed = inside & binary_dilation(~inside)
    crossed[blocks.nearest(seen)] = True
    near = _subdivide(binary_dilation(crossed), grid)
    field = np.where(_subdivide(inside, grid), np.float32(-TRUNCATION), np.float32(TRUNCATION))
    field[near] = sdf.distance(grid.positions(np.argwhere(near)))
    return field


def _subdivide(blocks: np.ndarray, grid: Grid) -> np.ndarray:
    x, y, z = grid.shape
    return blocks.repeat(2, axis=2).repeat(2, axis=1).repeat(2, axis=0)[:x, :y, :z]


def _keep_thin_parts(field: np.ndarray, grid: Grid, samples: OrientedPoints) -> None:
    """Put a node inside for each sample with nothing behind it: a leaf can pass between nodes."""
    inward = -grid.spacing * samples.normals
    thin = np.flatnonzero(samples.support > SHEET_SUPPORT)
    for depth in SHEET_PROBES:
        thin = thin[grid.interpolate(field, samples.points[thin] + depth * inward[thin]) > 0]
    nodes = grid.nearest(samples.points[thin] + SHEET_DEPTH * inward[thin])
    field[nodes] = np.minimum(field[nodes], -SHEET_VALUE)


def _close_off(field: np.ndarray) -> None:
    """Put the outermost nodes outside, and every node clearly on one side."""
    field[[0, -1]] = field[:, [0, -1]] = field[:, :, [0, -1]] = TRUNCATION
    field[np.abs(field) < OFF_NODE] = OFF_NODE
