"""Making a closed mesh the boundary of a solid: one that nowhere passes through itself."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np
from manifold3d import Manifold, Mesh64, OpType
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from trimesh import Trimesh
from trimesh.visual import ColorVisuals

from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.components import adjacency, is_closed, real_parts, submesh
from ti_betasurf.mesh.intersections import suspects
from ti_betasurf.mesh.untangle import HASH, untangled

ROUNDS = 20
TANGLED = 0.1  # of the faces: more that cross would take minutes to part
CRUMB = 1e-4  # of the whole area: a smaller part of a union is dropped


def without_self_intersections(
    mesh: Trimesh, remesh: Callable[[Trimesh], Trimesh] | None = None
) -> Trimesh:
    """A closed mesh with no face through another, also in single precision; an open one as it is.

    Only the surroundings of a crossing change. Parts that overlap are united. A new vertex has the
    colour and attributes of the nearest old one. A sole on z = 0 stays there. A mesh that is
    tangled all over is first given to `remesh`.
    """
    old, faces = np.asarray(mesh.vertices), np.asarray(mesh.faces)
    if not is_closed(faces, len(old)):
        return mesh
    source, faces = submesh(faces)
    vertices = old[source].astype(np.float32).astype(float)
    sole = has_sole(vertices, faces)
    # A union is defined only for parts that do not cross themselves.
    part, doubtful = _parts(faces, len(vertices)), suspects(vertices, faces)
    if remesh and len(doubtful) > TANGLED * len(faces):
        new = remesh(mesh)
        source = KDTree(old, balanced_tree=False).query(new.vertices, eps=1)[1]
        return without_self_intersections(_with_attributes(mesh, new.vertices, new.faces, source))
    vertices, faces, like, overlap = _mended(vertices, faces, part, doubtful, sole)
    source = source[like]
    if overlap:
        united, new_faces = _united(vertices, faces)
        distance, nearest = KDTree(vertices, balanced_tree=False).query(united)
        is_old = np.isin(_keys(nearest[new_faces]), _keys(faces))
        doubtful = np.flatnonzero(~is_old | distance[new_faces].any(axis=1))
        whole = np.zeros(len(united), int)
        vertices, faces, like, _ = _mended(united, new_faces, whole, doubtful, sole)
        source = source[nearest[like]]
    return _with_attributes(mesh, vertices, faces, source)


def _with_attributes(
    mesh: Trimesh, vertices: np.ndarray, faces: np.ndarray, source: np.ndarray
) -> Trimesh:
    """Each of the new vertices has those of its `source` in the mesh."""
    solid = Trimesh(vertices, faces, metadata=deepcopy(mesh.metadata), process=False)
    if mesh.visual is not None and mesh.visual.kind == "vertex":
        solid.visual = ColorVisuals(solid, vertex_colors=vertex_colours(mesh)[source])
    for name, values in mesh.vertex_attributes.items():
        solid.vertex_attributes[name] = np.asarray(values)[source]
    return solid


def has_sole(vertices: np.ndarray, faces: np.ndarray) -> bool:
    """Whether the mesh stands on z = 0 with at least one whole face."""
    heights = vertices[:, 2][faces]
    return bool(heights.min() == 0 and not heights.any(axis=1).all())


def _mended(
    vertices: np.ndarray, faces: np.ndarray, part: np.ndarray, doubtful: np.ndarray, sole: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Untangle, and cut out what will not come free: mostly a tiny handle that is knotted.

    Also gives a former vertex like each, and whether one part crosses another.
    """
    source, overlap = np.arange(len(vertices)), False
    for _ in range(ROUNDS):
        vertices, faulty, touch = untangled(vertices, faces, part, doubtful, sole)
        overlap |= touch
        if not len(faulty):
            break
        capped, faces_left, like = _cut_out(vertices, faces, faulty)
        if not len(faces_left):
            break
        used, faces = submesh(faces_left)
        doubtful = np.flatnonzero((faces_left >= len(vertices)).any(axis=1))
        vertices, source, part = capped[used], source[like[used]], part[like[used]]
    return vertices, faces, source, overlap


def _cut_out(
    vertices: np.ndarray, faces: np.ndarray, faulty: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Without the `faulty` vertices, and with a fan in each hole. Also an old vertex like each."""
    count = len(vertices)
    is_cut = np.zeros(count, bool)
    while len(faulty):
        is_cut[faulty] = True
        is_gone = is_cut[faces].any(axis=1)
        starts, ends = faces[is_gone].ravel(), faces[is_gone][:, [1, 2, 0]].ravel()
        on_rim = ~np.isin(starts * count + ends, ends * count + starts)
        starts, ends = starts[on_rim], ends[on_rim]
        faulty = np.flatnonzero(np.bincount(starts) > 1)  # where rims touch, fans would pinch
    rims = coo_array((np.ones(len(starts), bool), (starts, ends)), shape=(count, count))
    labels = connected_components(rims, directed=False)[1][starts]
    _, first, hole, sizes = np.unique(labels, True, True, True)
    centres = np.column_stack([np.bincount(hole, axis) / sizes for axis in vertices[starts].T])
    vertices = np.vstack([vertices, centres.astype(np.float32)])
    faces = np.vstack([faces[~is_gone], np.column_stack([starts, ends, count + hole])])
    if len(faces):
        part = _parts(faces, len(vertices))
        is_whole = ~np.isin(part, part[count:])[faces[:, 0]]
        faces = faces[is_whole | real_parts(vertices, faces, closed=True)]
    return vertices, faces, np.r_[np.arange(count), starts[first]]


def _keys(faces: np.ndarray) -> np.ndarray:
    """A hash of each face's vertices, in any order."""
    return np.sort(faces).astype(np.uint64) @ np.array([HASH**2 % 2**64, HASH, 1], np.uint64)


def _parts(faces: np.ndarray, vertex_count: int) -> np.ndarray:
    return connected_components(adjacency(faces, vertex_count), directed=False)[1]


def _united(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The union of the parts, without the cavities that they enclose between them."""
    part, solids = _parts(faces, len(vertices))[faces[:, 0]], []
    for index in np.unique(part):
        used, own = submesh(faces[part == index])
        solids.append(Manifold(Mesh64(vertices[used], own.astype(np.uint64))))
    union = Manifold.batch_boolean(solids, OpType.Add).to_mesh64()
    vertices, faces = np.array(union.vert_properties), union.tri_verts.astype(np.intp)
    used, faces = submesh(faces[real_parts(vertices, faces, closed=True, smallest=CRUMB)])
    return vertices[used], faces
