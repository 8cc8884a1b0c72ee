"""Aligning a fit to its reference, where truth.json shows that their frames differ."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from trimesh import Trimesh, transform_points
from trimesh.registration import icp, procrustes
from trimesh.sample import sample_surface
from trimesh.transformations import rotation_matrix, scale_and_translate

from ti_betasurf.io.scenes.transforms_frames import frames_of, pose_matrix, read_root
from ti_betasurf.scene.views import Setup, View

SOURCE_SAMPLES, TARGET_SAMPLES = 3000, 50_000
INLIER_DISTANCE = 0.02  # of the reference's longest side
TURNS = 12


def true_positions(truth: Path, views: Sequence[Setup | View]) -> np.ndarray | None:
    """Each view's true camera position, by name or else by order; None if they do not pair up."""
    frames = frames_of(read_root(truth))
    named = {frame.text("file_path"): frame for frame in frames if "file_path" in frame}
    if named:
        frames = [named[view.name] for view in views if view.name in named]
    if len(frames) != len(views):
        return None
    return np.array([pose_matrix(frame)[:3, 3] for frame in frames])


def has_true_poses(truth: Path, views: Sequence[View]) -> bool:
    true = true_positions(truth, views)
    return true is not None and np.allclose([x.camera.position for x in views], true, atol=1e-5)


def similarity_to(
    reference: Trimesh, mesh: Trimesh, views: Sequence[Setup | View], truth: Path
) -> np.ndarray:
    """The 4×4 similarity that takes `mesh`, which `views` saw, onto `reference`.

    ICP starts from the cameras' similarity. Where they do not pair up, both must have z up.
    """
    size = reference.extents.max()
    source = sample_surface(mesh, SOURCE_SAMPLES, seed=0)[0]
    target = sample_surface(reference, TARGET_SAMPLES, seed=1)[0]
    tree = KDTree(target)

    def distances(matrix: np.ndarray) -> np.ndarray:
        return tree.query(transform_points(source, matrix))[0]

    def refined(points: np.ndarray, matrix: np.ndarray, scale: bool) -> np.ndarray:
        settled = (1e-4 * size) ** 2
        return icp(points, target, matrix, settled, 30, reflection=False, scale=scale)[0]

    true = true_positions(truth, views)
    if true is not None and np.linalg.matrix_rank(true - true[0], 1e-3 * size) >= 2:
        fitted = np.array([view.camera.position for view in views])
        matrix = procrustes(fitted, true, reflection=False)[0]
    else:
        starts = [refined(source[::10], turn, False) for turn in _turns_about_z(source, target)]
        matrix = refined(source, min(starts, key=lambda x: distances(x).mean()), False)
    # Surface that the reference lacks, such as a lid on a cup, would drag the rest off it.
    for _ in range(3):
        is_inlier = distances(matrix) < INLIER_DISTANCE * size
        if is_inlier.mean() > 0.25:
            matrix = refined(source[is_inlier], matrix, True)
    return matrix


def _turns_about_z(source: np.ndarray, target: np.ndarray) -> list[np.ndarray]:
    """Similarities that give `source` the centroid and variance of `target`."""
    scale = np.sqrt(target.var(axis=0).sum() / source.var(axis=0).sum())
    centre = target.mean(axis=0)
    centred = scale_and_translate(scale, centre - scale * source.mean(axis=0))
    angles = np.linspace(0, 2 * np.pi, TURNS, endpoint=False)
    return [rotation_matrix(angle, [0, 0, 1], centre) @ centred for angle in angles]
