"""Stems, wires and other thin parts that the photographs show and the mesh lacks."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening, gaussian_filter
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from skimage.measure import marching_cubes

from ti_betasurf.appearance.photo import Photo, viewpoints_of
from ti_betasurf.appearance.viewpoint import Viewpoint
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import Topology, TriangleMesh
from ti_betasurf.mesh.vectors import columns, length, unit
from ti_betasurf.refinement.strand_growth import joined_up
from ti_betasurf.threads import each

FRINGE = 2  # pixels beside the mesh, which are the outlines' to mend
WIDEST = 9  # pixels. A wider leftover is likelier to be backdrop than a strand
MOST_RAYS = 1500  # from one photograph
VETO = 0.6  # the votes that a photograph takes from a point by showing background there
LEAST_VOTES = 1.5
LINK = 3.0  # points this close belong to one strand
SHORTEST = 8.0
SPACING, BLUR, LEVEL = 1.4, 0.8, 0.11  # these wrap a line of points in a tube of radius about 1.3


class _Leftover:
    """The thin parts of the object that one photograph shows beside the mesh."""

    def __init__(self, viewpoint: Viewpoint, tracer: Tracer) -> None:
        self.viewpoint, shown = viewpoint, viewpoint.shown()
        covered = np.zeros_like(shown)
        eye = viewpoint.eye
        covered[shown] = tracer.is_blocked(eye, eye + viewpoint.rays(shown), reach=np.inf)
        bare = shown & ~binary_dilation(covered, iterations=FRINGE)
        bare &= ~binary_opening(bare, np.ones((WIDEST, WIDEST)))
        self.rays = unit(viewpoint.rays(bare))[:, :: 1 + bare.sum() // MOST_RAYS]
        self._votes = (bare - VETO * ~shown).astype(np.float32)

    def votes_for(self, points: np.ndarray) -> np.ndarray:
        return self.viewpoint.read(self._votes, points)


def with_strands(mesh: TriangleMesh, photos: Sequence[Photo]) -> TriangleMesh:
    """Each strand is a closed part of its own, whose vertices come after the mesh's."""
    tracer = Tracer(mesh)
    leftovers = each(lambda viewpoint: _Leftover(viewpoint, tracer), viewpoints_of(photos))
    radius = float(length(mesh.vertices).max())
    if not (strands := [*_strands([_placed(one, leftovers, radius) for one in leftovers])]):
        return mesh
    vertices, faces = [mesh.vertices], [mesh.topology.faces]
    for points in joined_up(strands, tracer, photos):
        corners, triangles = _wrapped(points)
        faces.append(triangles + sum(part.shape[1] for part in vertices))
        vertices.append(corners)
    whole = np.hstack(vertices)
    return TriangleMesh(whole, Topology(np.hstack(faces), whole.shape[1]))


def _placed(source: _Leftover, leftovers: Sequence[_Leftover], radius: float) -> np.ndarray:
    """On each of a leftover's rays, the point that the others vote for, if there is one."""
    eye, rays = source.viewpoint.eye, source.rays
    middle = float(length(eye)[0])
    ranges = np.arange(max(middle - radius, 1), middle + radius, dtype=np.float32)
    points = (eye[..., None] + rays[..., None] * ranges).reshape(3, -1)
    votes, hopeful = np.zeros(points.shape[1], np.float32), np.arange(points.shape[1])
    for other in leftovers:
        if other is not source:
            votes[hopeful] += other.votes_for(points.take(hopeful, axis=1))
            hopeful = hopeful[votes[hopeful] > -3.5 * VETO]
    along_rays = gaussian_filter(votes.reshape(-1, len(ranges)), (0, 0.7))
    best = eye + rays * ranges[along_rays.argmax(axis=1)]
    return best[:, along_rays.max(axis=1) >= LEAST_VOTES]


def _strands(found: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Long chains of the points that were found from two photographs. Points are rows here."""
    points = np.hstack(found).T
    source = np.repeat(np.arange(len(found)), [some.shape[1] for some in found])
    pairs = KDTree(points).query_pairs(LINK, output_type="ndarray").T
    is_backed = np.isin(np.arange(len(points)), pairs[:, source[pairs[0]] != source[pairs[1]]])
    pairs = pairs[:, is_backed[pairs].all(axis=0)]
    links = coo_array((np.ones(pairs.shape[1], bool), pairs), shape=(len(points),) * 2)
    chain = connected_components(links, directed=False)[1]
    for index in np.unique(chain[is_backed]):
        if np.linalg.norm(np.ptp(points[chain == index], axis=0)) >= SHORTEST:
            yield points[chain == index]


def _wrapped(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices and faces of a closed tube around points."""
    low = points.min(axis=0) - 4 * SPACING
    cells = np.rint((points - low) / SPACING).astype(int)
    filled = np.zeros(cells.max(axis=0) + 5, np.float32)
    filled[tuple(cells.T)] = 1
    density = gaussian_filter(filled, BLUR)
    level = min(LEVEL, 0.9 * density.max())
    corners, faces, _, _ = marching_cubes(-density, -level, method="lorensen")
    return columns(low + SPACING * corners), faces.T.astype(np.intp)
