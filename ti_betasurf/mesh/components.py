"""A mesh's edges and connected components, and telling its parts from floaters and cavities."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ti_betasurf.errors import BetasurfError

SMALLEST_PART = 1e-3  # as a share of the whole area


def no_surface() -> BetasurfError:
    return BetasurfError(
        "The surfels show no surface to the cameras, so the mesh would be empty. Run `betasurf "
        "check` on the scene to test its poses and lights, or fit for more iterations."
    )


def adjacency(faces: np.ndarray, vertex_count: int) -> csr_array:
    """The symmetric matrix of how many faces share each edge."""
    ends = faces.ravel(), faces[:, [1, 2, 0]].ravel()
    directed = csr_array((np.ones(faces.size, np.int16), ends), shape=(vertex_count,) * 2)
    return directed + directed.T


def is_closed(faces: np.ndarray, vertex_count: int) -> bool:
    """Whether every edge has two faces, which run along it in opposite ways."""
    starts, ends = faces.ravel().astype(np.int64), faces[:, [1, 2, 0]].ravel().astype(np.int64)
    forth, back = np.sort(starts * vertex_count + ends), np.sort(ends * vertex_count + starts)
    return bool(len(faces) and (forth == back).all() and np.diff(forth).all())


def real_parts(
    vertices: np.ndarray, faces: np.ndarray, *, closed: bool, smallest: float = SMALLEST_PART
) -> np.ndarray:
    """Which faces belong to neither a floater nor, in a closed mesh, the wall of a cavity."""
    if not len(faces):
        raise no_surface()
    part = connected_components(adjacency(faces, len(vertices)), directed=False)[1][faces[:, 0]]
    a, b, c = vertices[faces.T]
    normals = np.cross(b - a, c - a)
    area = np.bincount(part, np.linalg.norm(normals, axis=1))
    if closed:
        volume = np.bincount(part, np.einsum("ij,ij->i", a, normals))
        area[volume <= 0] = 0
    return (area >= min(smallest * area.sum(), area.max()))[part]


def submesh(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the vertices that `faces` use, and `faces` renumbered to match."""
    used = np.bincount(faces.ravel()) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[faces]


def in_morton_order(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `submesh`, but with neighbours near in memory, which suits caches, rays and kernels."""
    used, faces = submesh(faces)
    offsets = vertices[used] - vertices[used].min(axis=0)
    cells, bits = (offsets * (1023 / (offsets.max() or 1))).astype(int), np.arange(10)
    spread = (np.arange(1024)[:, None] >> bits & 1) @ 8**bits
    order = np.argsort(spread[cells] @ [1, 2, 4], kind="stable")
    faces = np.argsort(order)[faces]
    return used[order], faces[np.argsort(np.minimum.reduce(faces.T), kind="stable")]
