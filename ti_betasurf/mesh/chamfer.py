"""The distance between two meshes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from trimesh import Trimesh
from trimesh.sample import sample_surface

from ti_betasurf.mesh.nearest import nearest_faces
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import columns
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.frame import Frame

SAMPLES = 50_000


@dataclass(frozen=True)
class Distances:
    """Mean unsquared distances, in the meshes' own units.

    Accuracy runs from the mesh to the reference, completion runs back, and Chamfer is their mean.
    The first three end at the nearest sample, as in the paper, so are above zero even for equal
    meshes. The others end on the surface itself, and are None if they were not asked for.

    `normal_error` is the mean angle in degrees between a sample's face and the other mesh's
    nearest one, both ways, whichever side they face. It shows lost detail, as distances do not.
    """

    chamfer: float
    accuracy: float
    completion: float
    surface_chamfer: float | None = None
    surface_accuracy: float | None = None
    surface_completion: float | None = None
    normal_error: float | None = None


def chamfer(mesh: Trimesh, reference: Trimesh, *, to_surface: bool = True) -> Distances:
    """Compare 50,000 seeded, area-uniform samples of each mesh, with no alignment, mask or cap."""
    ours, our_faces = sample_surface(mesh, SAMPLES, seed=0)[:2]
    theirs, their_faces = sample_surface(reference, SAMPLES, seed=1)[:2]
    figures = _summary(_distance_to_points(ours, theirs), _distance_to_points(theirs, ours))
    if not to_surface:
        return Distances(*figures)
    outward, their_nearest = nearest_faces(ours, reference)
    back, our_nearest = nearest_faces(theirs, mesh)
    cosines = np.einsum(
        "ij,ij->i",
        mesh.face_normals[np.append(our_faces, our_nearest)],
        reference.face_normals[np.append(their_nearest, their_faces)],
    )
    return Distances(*figures, *_summary(outward, back), _degrees(np.abs(cosines)))


def seen_normal_error(mesh: Trimesh, reference: Trimesh, cameras: Sequence[Camera]) -> float:
    """The mean angle in degrees between the two meshes' normals, where pixels show `reference`.

    A pixel that misses `mesh` counts as 90°.
    """
    ours, theirs = (_normals_seen(one, cameras) for one in (mesh, reference))
    shown = theirs.any(axis=1)
    return _degrees(np.einsum("ij,ij->i", ours[shown], theirs[shown]))


def distance_to_surface(points: np.ndarray, mesh: Trimesh) -> np.ndarray:
    """The distance from each point to the nearest triangle."""
    return nearest_faces(points, mesh)[0]


def _normals_seen(mesh: Trimesh, cameras: Sequence[Camera]) -> np.ndarray:
    """For each pixel: turned toward the camera, or zero where its ray misses."""
    frame, seen = Frame(mesh.bounds.mean(axis=0), mesh.extents.max()), []
    tracer = Tracer(TriangleMesh.of(frame.points(mesh.vertices), mesh.faces))
    for camera in cameras:
        ways = camera.pixel_directions().reshape(-1, 3)
        face = tracer.first_hits(columns(frame.points(camera.position)), columns(ways)).face
        normals = mesh.face_normals[face] * (face >= 0)[:, None]
        seen.append(-np.sign(np.einsum("ij,ij->i", normals, ways))[:, None] * normals)
    return np.vstack(seen)


def _degrees(cosines: np.ndarray) -> float:
    return float(np.degrees(np.arccos(cosines.clip(-1, 1))).mean())


def _distance_to_points(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return KDTree(targets, balanced_tree=False).query(points, workers=-1)[0]


def _summary(outward: np.ndarray, back: np.ndarray) -> tuple[float, float, float]:
    accuracy, completion = float(outward.mean()), float(back.mean())
    return (accuracy + completion) / 2, accuracy, completion
