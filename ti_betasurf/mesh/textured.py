"""A mesh with texture maps, as plain data."""

from dataclasses import dataclass

import numpy as np
from trimesh import Trimesh


@dataclass(frozen=True, eq=False)
class Atlas:
    """Seams split a vertex into several points. `uv` is (points, 2), from 0 to 1 with v upward."""

    vertex: np.ndarray  # of each point
    faces: np.ndarray  # (faces, 3) points, in the mesh's order of faces and of corners
    uv: np.ndarray


@dataclass(frozen=True, eq=False)
class Textured:
    """`normals` and `tangents` are rows, for the atlas's points. The maps are bytes, top row first.

    Only `albedo` is sRGB. `specular` is the highlight's strength as a share of `strongest`, where
    1 is plastic's and 0 is matte. `normal_map` has its green along v.
    """

    mesh: Trimesh
    atlas: Atlas
    normals: np.ndarray
    tangents: np.ndarray
    albedo: np.ndarray
    roughness: np.ndarray
    specular: np.ndarray
    strongest: float
    normal_map: np.ndarray | None
