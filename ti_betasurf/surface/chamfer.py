"""The distance between two meshes."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from trimesh import Trimesh
from trimesh.sample import sample_surface

from ti_betasurf.surface.open3d_library import load_open3d

SAMPLES = 50_000


@dataclass(frozen=True)
class Distances:
    """Mean unsquared distances, in the meshes' own units.

    Accuracy runs from the mesh to the reference, completion runs back, and Chamfer is their mean.
    The first three end at the nearest sample, as in the paper, so are above zero even for equal
    meshes. The others end on the surface itself, and are None if they were not asked for.
    """

    chamfer: float
    accuracy: float
    completion: float
    surface_chamfer: float | None = None
    surface_accuracy: float | None = None
    surface_completion: float | None = None


def chamfer(mesh: Trimesh, reference: Trimesh, *, to_surface: bool = True) -> Distances:
    """Compare 50,000 seeded, area-uniform samples of each mesh, with no alignment, mask or cap."""
    ours = sample_surface(mesh, SAMPLES, seed=0)[0]
    theirs = sample_surface(reference, SAMPLES, seed=1)[0]
    figures = _summary(_distance_to_points(ours, theirs), _distance_to_points(theirs, ours))
    if not to_surface:
        return Distances(*figures)
    exact = _summary(distance_to_surface(ours, reference), distance_to_surface(theirs, mesh))
    return Distances(*figures, *exact)


def distance_to_surface(points: np.ndarray, mesh: Trimesh) -> np.ndarray:
    """The distance from each point to the nearest triangle."""
    # Open3D works in single precision, so it is given a mesh of size 1 at the origin.
    centre, size = mesh.bounds.mean(axis=0), mesh.extents.max()
    scene = load_open3d().t.geometry.RaycastingScene()
    vertices = np.asarray((mesh.vertices - centre) / size, np.float32)
    scene.add_triangles(vertices, np.asarray(mesh.faces, np.uint32))
    distance = scene.compute_distance(np.asarray((points - centre) / size, np.float32))
    return distance.numpy().astype(np.float64) * size


def _distance_to_points(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return KDTree(targets, balanced_tree=False).query(points, workers=-1)[0]


def _summary(outward: np.ndarray, back: np.ndarray) -> tuple[float, float, float]:
    accuracy, completion = float(outward.mean()), float(back.mean())
    return (accuracy + completion) / 2, accuracy, completion
