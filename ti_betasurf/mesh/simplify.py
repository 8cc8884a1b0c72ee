"""Fewer faces, by quadric edge collapse (Garland and Heckbert, 1997).

Open3D's decimation pinches thin parts, after which a mesh is no longer closed. Here an edge
collapses only if the topology stays the same, and each round collapses many distant edges at once.
A closed mesh also refuses a collapse that would push one face through another.
"""

import numpy as np
from scipy.sparse import csr_array, triu
from trimesh import Trimesh

from ti_betasurf.errors import BetasurfError
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.components import adjacency, is_closed, submesh
from ti_betasurf.mesh.intersections import CrossingFinder, suspects
from ti_betasurf.mesh.solid import has_sole, without_self_intersections

CHEAP_SHARE = 0.25  # of the edges compete in a round
PATIENCE = 8  # rounds without a collapse before giving up
MIDPOINT_PULL = 1e-3  # settles the merged vertex where flat faces leave it free
GUARDED_FACES = 60_000  # finer faces cross so slightly that it is cheaper to mend them all at once
LEAST_COSINE = 0.2  # between a face's normals before and after a collapse
UPPER = np.triu_indices(4)  # of a symmetric 4×4 matrix


def simplify(mesh: Trimesh, faces: int) -> Trimesh:
    """A copy with at most `faces` faces, or as few as its parts and holes allow."""
    if faces < 4:
        raise BetasurfError(f"A mesh cannot be simplified to {faces} faces. Ask for at least 4.")
    if len(mesh.faces) <= faces:
        return mesh.copy()
    centre, size = mesh.bounds.mean(axis=0), mesh.extents.max()
    used, triangles = submesh(mesh.faces)
    colours = vertex_colours(mesh)[used].astype(float)
    vertices = (mesh.vertices[used] - centre) / size
    sole = vertices[:, 2].min() if has_sole(mesh.vertices, mesh.faces) else None
    shrinking = _Decimation(vertices, triangles, colours, sole)
    stalls = 0
    while (excess := len(shrinking.faces) - faces) > 0 and stalls < PATIENCE:
        if shrinking.is_closed and not shrinking.is_guarded and excess + faces < GUARDED_FACES:
            shrinking.start_guarding()
            continue
        share = min(1.0, CHEAP_SHARE * (1 + stalls))
        stalls = 0 if shrinking.collapse(share, at_most=(excess + 1) // 2) else stalls + 1
    vertices = shrinking.vertices * size + centre
    if shrinking.sole is not None:
        vertices[shrinking.vertices[:, 2] == shrinking.sole, 2] = 0
    simple = Trimesh(
        vertices,
        shrinking.faces,
        vertex_colors=np.rint(shrinking.colours).astype(np.uint8),
        process=False,
    )
    return without_self_intersections(simple)


class _Decimation:
    def __init__(
        self, vertices: np.ndarray, faces: np.ndarray, colours: np.ndarray, sole: float | None
    ) -> None:
        self.vertices, self.faces, self.colours = vertices, faces, colours
        self.sole, self.is_closed = sole, is_closed(faces, len(vertices))
        self.quadrics = _quadrics(vertices, faces)
        self.is_guarded = False
        self.random = np.random.default_rng(0)

    def collapse(self, share: float, at_most: int) -> int:
        """Collapse some of the cheapest `share` of the edges, and say how many."""
        links = adjacency(self.faces, len(self.vertices))
        every = np.array(triu(links, 1).coords)
        costs = self._midpoint_costs(every)
        cheap = every.compress(costs <= np.quantile(costs, share), axis=1)
        if not (cheap := cheap.compress(_is_collapsible(cheap, links), axis=1)).size:
            return 0
        edges = _far_apart(self.random.permutation(cheap, axis=1), links)[:, :at_most]
        targets = self._best_positions(edges)
        safe = ~self._folds(edges, targets)
        if self.is_guarded:
            safe[safe] = ~self._crosses(edges[:, safe], targets[safe])
        kept, dropped = edges[:, safe]

        self.vertices[kept] = targets[safe]
        self.quadrics[kept] += self.quadrics[dropped]
        self.colours[kept] = (self.colours[kept] + self.colours[dropped]) / 2
        used, self.faces = submesh(self._faces_after(kept, dropped))
        self.vertices, self.quadrics, self.colours = (
            x.take(used, axis=0) for x in (self.vertices, self.quadrics, self.colours)
        )
        return len(kept)

    def start_guarding(self) -> None:
        """Mend what crosses already, which would block every collapse around it."""
        floor = np.array([0, 0, self.sole or 0])
        mesh = Trimesh(self.vertices - floor, self.faces, process=False)
        mesh.vertex_attributes |= {"quadrics": self.quadrics, "colours": self.colours}
        mesh = without_self_intersections(mesh)
        self.vertices, self.faces = np.array(mesh.vertices) + floor, np.array(mesh.faces)
        self.quadrics = np.array(mesh.vertex_attributes["quadrics"])
        self.colours = np.array(mesh.vertex_attributes["colours"])
        self.is_guarded = True

    def _faces_after(self, kept: np.ndarray, dropped: np.ndarray) -> np.ndarray:
        renamed = np.arange(len(self.vertices))
        renamed[dropped] = kept
        faces = renamed[self.faces]
        a, b, c = faces.T
        return faces.compress((a != b) & (b != c) & (c != a), axis=0)

    def _crosses(self, edges: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Which collapses to refuse, so that the others leave no face through another."""
        refused, undone = np.zeros(len(targets), bool), None
        while undone is None or undone.any():
            made = edges[:, ~refused]
            moved, faces = self.vertices.copy(), self._faces_after(*made)
            moved[made] = targets[~refused]
            if undone is None:
                doubtful = suspects(moved, faces)
            else:  # faces that are back in place may be in the way of those that have moved
                doubtful = np.flatnonzero(np.isin(faces, edges[:, undone]).any(axis=1))
            found = CrossingFinder(moved, faces).crossings(doubtful)
            undone = ~refused & np.isin(edges[0], faces[np.r_[found.owner, found.face]])
            refused |= undone
        return refused

    def _midpoint_costs(self, edges: np.ndarray) -> np.ndarray:
        vertices, quadrics = (x.take(edges, axis=0) for x in (self.vertices, self.quadrics))
        middle = np.vstack([(vertices[0] + vertices[1]).T / 2, np.ones(edges.shape[1])])
        terms = [(1 + (i != j)) * middle[i] * middle[j] for i, j in np.transpose(UPPER)]
        return np.einsum("nk,kn->n", quadrics[0] + quadrics[1], terms)

    def _best_positions(self, edges: np.ndarray) -> np.ndarray:
        quadrics = np.empty((edges.shape[1], 4, 4))
        quadrics[:, *UPPER] = quadrics[:, *UPPER[::-1]] = self.quadrics[edges].sum(axis=0)
        curvature, slope = quadrics[:, :3, :3], quadrics[:, :3, 3:]
        pull = MIDPOINT_PULL * np.einsum("nii->n", curvature)[:, None, None] + 1e-30
        middle = self.vertices[edges].mean(axis=0)[..., None]
        best = np.linalg.solve(curvature + pull * np.eye(3), pull * middle - slope)[..., 0]
        if self.sole is not None:
            on_sole = (self.vertices[edges, 2] == self.sole).any(axis=0)
            best[:, 2] = np.where(
                on_sole, self.sole, np.maximum(best[:, 2], middle[:, 2, 0] / 2 + self.sole / 2)
            )
        return best

    def _folds(self, edges: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Which collapses would turn a surviving face over."""
        edge_of_vertex = np.full(len(self.vertices), -1)
        edge_of_vertex[edges] = np.arange(len(targets))
        faces = self.faces[(edge_of_vertex[self.faces] >= 0).sum(axis=1) == 1]
        moved = self.vertices.copy()
        moved[edges] = targets
        before, after = _area_normals(self.vertices, faces), _area_normals(moved, faces)
        lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
        folded = np.einsum("ij,ij->i", before, after) < LEAST_COSINE * lengths
        return np.isin(np.arange(len(targets)), edge_of_vertex[faces[folded]])


def _area_normals(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    a, b, c = vertices.take(faces.T, axis=0)
    return np.cross(b - a, c - a)


def _quadrics(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Each vertex's form of squared distance to its faces, weighted by area: the `UPPER` half."""
    normals = _area_normals(vertices, faces)
    quadrics = np.zeros((len(vertices), len(UPPER[0])))

    def add_planes(corners: np.ndarray, normals: np.ndarray) -> None:
        planes = np.column_stack([normals, -np.einsum("ij,ij->i", normals, vertices[corners[0]])])
        planes /= np.sqrt(np.linalg.norm(normals, axis=1, keepdims=True)) + 1e-30
        for total, i, j in zip(quadrics.T, *UPPER, strict=True):
            terms = np.tile(planes[:, i] * planes[:, j], len(corners))
            total += np.bincount(corners.ravel(), terms, len(vertices))

    add_planes(faces.T, normals)
    # A wall along each open edge holds the rim in place.
    sides = np.stack([faces.ravel(), faces[:, [1, 2, 0]].ravel()])
    rim = np.flatnonzero(adjacency(faces, len(vertices))[sides[0], sides[1]] == 1)
    along = vertices[sides[1, rim]] - vertices[sides[0, rim]]
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-30
    add_planes(sides[:, rim], np.cross(along, normals[rim // 3]))
    return quadrics


def _is_collapsible(edges: np.ndarray, links: csr_array) -> np.ndarray:
    """Whether each edge's collapse neither pinches the surface nor flattens a whole part."""
    a, b = edges
    face_count = links[a, b]
    neighbours = links.sign()
    valence = np.diff(links.indptr)
    on_rim = links.sum(axis=1) != 2 * valence
    link_condition = (neighbours[a] * neighbours[b]).sum(axis=1) == face_count
    joins_rims = on_rim[a] & on_rim[b] & (face_count > 1)
    last_of_part = valence[a] + valence[b] <= 2 * (face_count + 1)  # a tetrahedron or a triangle
    return link_condition & ~joins_rims & ~last_of_part


def _far_apart(edges: np.ndarray, links: csr_array) -> np.ndarray:
    """Edges of which no two touch or are joined by a third, preferring the earlier ones."""
    chosen = []
    while edges.size:
        rank = np.arange(edges.shape[1])
        first = np.full(links.shape[0], len(rank))
        np.minimum.at(first, edges.ravel(), np.tile(rank, 2))
        first_nearby = np.minimum.reduceat(first[links.indices], links.indptr[:-1])
        chosen.append(edges[:, first_nearby[edges].min(axis=0) == rank])
        taken = np.zeros(links.shape[0], np.int16)
        taken[chosen[-1]] = 1
        edges = edges[:, ~(links @ taken)[edges].any(axis=0)]
    return np.hstack(chosen)
