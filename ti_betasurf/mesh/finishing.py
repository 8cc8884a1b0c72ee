"""Sizing a mesh, standing it upright, and cutting its base flat."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from manifold3d import Manifold, Mesh64
from scipy.spatial import KDTree
from trimesh import Trimesh
from trimesh.geometry import align_vectors
from trimesh.intersections import slice_faces_plane

from ti_betasurf.errors import BetasurfError
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.scene.units import METRES, millimetres_in

AXES = dict(zip(("x", "y", "z", "-x", "-y", "-z"), [*np.eye(3), *-np.eye(3)], strict=True))


@dataclass(frozen=True, eq=False)
class Finish:
    """A user's edits. `up` and the two points `between` are in the mesh's own frame.

    `size` is in millimetres: the distance between those points, or else the longest side.
    `cut_base` is a length, or a share of the height such as "5%".
    """

    size: float | None = None
    between: np.ndarray | None = None
    up: np.ndarray | None = None
    cut_base: str | None = None

    @staticmethod
    def of(size: Any = None, between: Any = None, up: Any = None, cut_base: Any = None) -> "Finish":
        """From what a user wrote: numbers, or text such as "85mm", "-y" and "0,0.2,1"."""
        if between is not None:
            between = np.array([_vector(point, "A point to measure from") for point in between])
            if size is None or len(between) != 2 or (between[0] == between[1]).all():
                raise BetasurfError(
                    "To set the size between points, give two different points and their distance."
                )
        if up is not None:
            axis = str(up).lower().removeprefix("+")
            up = AXES[axis] if axis in AXES else _vector(up, "The way up")
            if not up.any():
                raise BetasurfError("The way up has no length. Give an axis, such as z or -y.")
        size = None if size is None else millimetres_in(size)
        return Finish(size, between, up, None if cut_base is None else str(cut_base).strip())

    @property
    def stands(self) -> bool:
        return self.up is not None or self.cut_base is not None


def _vector(value: str | Sequence[float], what: str) -> np.ndarray:
    try:
        vector = np.array(value.split(",") if isinstance(value, str) else value, float)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (3,) or not np.isfinite(vector).all():
        raise BetasurfError(f"{what} is {value!r}. Give three numbers, as in 0,0.2,1.")
    return vector


def standing(vertices: np.ndarray, up: np.ndarray) -> np.ndarray:
    """The 4×4 motion that stands points on z = 0, round the origin, with `up` along z."""
    motion = align_vectors(up, [0, 0, 1]) if up[:2].any() or up[2] < 0 else np.eye(4)
    turned = vertices @ motion[:3, :3].T
    low, high = turned.min(axis=0), turned.max(axis=0)
    motion[:3, 3] = -np.append((low + high)[:2] / 2, low[2])
    return motion


def millimetres_per_unit(finish: Finish, extents: np.ndarray, unit: str | None) -> float | None:
    """None if neither the user nor the scene tells."""
    if finish.size is None:
        return None if unit is None else METRES[unit] / METRES["mm"]
    if finish.between is None:
        return finish.size / float(extents.max())
    return finish.size / float(np.linalg.norm(finish.between[0] - finish.between[1]))


def height_of_cut(cut_base: str, height: float, unit: str | None) -> float:
    """In the `unit` of the model's `height`."""
    if cut_base.endswith("%"):
        try:
            cut = height * float(cut_base[:-1]) / 100
        except ValueError:
            cut = -1.0
    elif unit:
        cut = millimetres_in(cut_base, "cut") * METRES["mm"] / METRES[unit]
    else:
        raise BetasurfError(
            f"The model's size is unknown, so {cut_base} cannot be cut off. Give its size too, or "
            "a share of its height, as in 3%."
        )
    if not 0 <= cut < height:
        raise BetasurfError(
            f"A cut of {cut_base} does not lie within the model, which is {height:.4g} "
            f"{unit or 'units'} high. Give less, as in 2mm or 3%."
        )
    return cut


def above_ground(mesh: Trimesh) -> Trimesh:
    """The part above z = 0. A closed mesh stays closed, with a flat sole."""
    vertices, faces = np.array(mesh.vertices, float), np.array(mesh.faces, np.uint64)
    solid = Manifold(Mesh64(vertices, faces))
    if solid.is_empty():
        upward = np.array([0, 0, 1.0])
        kept, faces, _ = slice_faces_plane(vertices, mesh.faces, upward, 0 * upward)
    else:
        trimmed = solid.trim_by_plane((0, 0, 1), 0).to_mesh64()
        kept, faces = np.array(trimmed.vert_properties), np.array(trimmed.tri_verts, int)
    kept[kept[:, 2] < 1e-9 * mesh.extents.max(), 2] = 0
    nearest = KDTree(vertices, balanced_tree=False).query(kept)[1]
    return Trimesh(kept, faces, vertex_colors=vertex_colours(mesh)[nearest], process=False)
