"""The face of a mesh that is nearest to a point."""

import numpy as np
from scipy.spatial import KDTree
from trimesh import Trimesh
from trimesh.sample import sample_surface
from trimesh.triangles import closest_point

from ti_betasurf.errors import BetasurfError
from ti_betasurf.mesh.open3d_library import load_open3d
from ti_betasurf.scene.frame import Frame

SAMPLES, CANDIDATES = 300_000, 12


def nearest_faces(points: np.ndarray, mesh: Trimesh) -> tuple[np.ndarray, np.ndarray]:
    """Each point's distance, and the face's index."""
    frame = Frame(mesh.bounds.mean(axis=0), mesh.extents.max())  # Open3D has single precision
    points = frame.points(points)
    unit = Trimesh(frame.points(mesh.vertices), mesh.faces, process=False)
    try:
        distances, faces = _exactly(points, unit)
    except BetasurfError:  # Open3D is missing
        distances, faces = _among_candidates(points, unit)
    return frame.size * distances, faces


def _exactly(points: np.ndarray, mesh: Trimesh) -> tuple[np.ndarray, np.ndarray]:
    scene = load_open3d().t.geometry.RaycastingScene()
    scene.add_triangles(np.asarray(mesh.vertices, np.float32), np.asarray(mesh.faces, np.uint32))
    found = scene.compute_closest_points(np.asarray(points, np.float32))
    distances = np.linalg.norm(found["points"].numpy() - points, axis=-1)
    return distances, found["primitive_ids"].numpy().astype(np.intp)


def _among_candidates(points: np.ndarray, mesh: Trimesh) -> tuple[np.ndarray, np.ndarray]:
    """The faces of the nearest samples. At worst it is out by the gap between those."""
    samples, faces = sample_surface(mesh, SAMPLES, seed=0)[:2]
    faces = np.append(faces, np.arange(len(mesh.faces)))
    tree = KDTree(np.vstack([samples, mesh.triangles_center]), balanced_tree=False)
    candidates = faces[tree.query(points, CANDIDATES, workers=-1)[1].T]
    with np.errstate(all="ignore"):  # a face may have no area
        closest = np.array([closest_point(mesh.triangles[own], points) for own in candidates])
    distances = np.nan_to_num(np.linalg.norm(closest - points, axis=2), nan=np.inf)
    return distances.min(axis=0), candidates[distances.argmin(axis=0), np.arange(len(points))]
