"""Laying a mesh out flat with xatlas, and finding the point of it that each texel stands for."""

from collections.abc import Iterator

import numpy as np
import xatlas
from scipy.ndimage import distance_transform_edt

from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.textured import Atlas
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import columns

PIECE = 1_250  # faces. xatlas takes time in the square of a mesh's size
FINE_FACES = 40_000  # so many hold bumps, each of which would become a chart
GUTTER = 1 / 700  # of the atlas, between its charts
ROWS_AT_ONCE = 128


def unwrap(mesh: TriangleMesh, size: int) -> Atlas:
    faces, atlas = mesh.topology.faces.T, xatlas.Atlas()
    rings = min(2 * (len(faces) // FINE_FACES), 12)
    vertices = mesh.topology.blur(mesh.vertices, rings).T
    pieces = [*_pieces(mesh.centres, np.arange(len(faces)))]
    used = []
    for piece in pieces:
        own, renumbered = np.unique(faces[piece], return_inverse=True)
        atlas.add_mesh(vertices[own], renumbered.reshape(-1, 3).astype(np.uint32))
        used.append(own)
    packing = xatlas.PackOptions()
    packing.resolution = min(size, 2048)  # packing finer takes long, and gains nothing
    packing.padding = max(1, round(GUTTER * packing.resolution))
    atlas.generate(pack_options=packing)

    laid_out, vertex, uv = np.empty_like(faces), list[np.ndarray](), []
    for index, (piece, own) in enumerate(zip(pieces, used, strict=True)):
        origins, corners, places = atlas.get_mesh(index)
        laid_out[piece] = corners + sum(map(len, vertex))
        vertex.append(own[origins])
        uv.append(places)
    return Atlas(np.concatenate(vertex), laid_out, np.vstack(uv))


class Texels:
    """Those of a square image that lie on the mesh: each one's `face`, and its `shares` of it."""

    def __init__(self, atlas: Atlas, size: int) -> None:
        places = size * np.column_stack([atlas.uv[:, 0], 1 - atlas.uv[:, 1], 0 * atlas.uv[:, 0]])
        tracer = Tracer(TriangleMesh.of(places, atlas.faces))
        is_covered, found = np.zeros(size**2, bool), []
        for start in range(0, size**2, ROWS_AT_ONCE * size):
            texels = np.arange(start, min(start + ROWS_AT_ONCE * size, size**2))
            above = np.stack([texels % size + 0.5, texels // size + 0.5, np.ones(len(texels))])
            face, shares, _ = tracer.first_hits(above, columns(np.array([0, 0, -1])))
            is_covered[texels] = hit = face >= 0
            found.append((texels[hit], face[hit], shares[:, hit]))

        # A sliver may miss every texel's centre, and would then take another chart's colour.
        x, y, _ = tracer.mesh.centres.astype(int).clip(0, size - 1)
        texels, face = np.unique(y * size + x, return_index=True)
        texels, face = texels[~is_covered[texels]], face[~is_covered[texels]]
        found.append((texels, face, np.full((3, len(face)), 1 / 3, np.float32)))
        texels, self.face, self.shares = (np.hstack(x) for x in zip(*found, strict=True))

        number = np.full((size, size), -1, np.int32)
        number.flat[texels] = np.arange(len(texels))
        nearest = distance_transform_edt(number < 0, return_distances=False, return_indices=True)
        self._nearest = number[tuple(nearest)]

    def image(self, per_texel: np.ndarray) -> np.ndarray:
        """From (channels, texels). The gaps repeat the nearest chart, so that no seam shows."""
        return per_texel.T[self._nearest]


def _pieces(centres: np.ndarray, faces: np.ndarray) -> Iterator[np.ndarray]:
    if len(faces) <= PIECE:
        yield faces
        return
    along = centres[np.ptp(centres[:, faces], axis=1).argmax(), faces]
    for half in np.array_split(faces[np.argsort(along, kind="stable")], 2):
        yield from _pieces(centres, np.sort(half))
