"""The accuracy table: each scene is fitted by a process of its own, then scored."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

import numpy as np
from trimesh import Trimesh

from ti_betasurf.bench.alignment import has_true_poses, similarity_to
from ti_betasurf.bench.baseline import hull_mesh, reference_of
from ti_betasurf.bench.process import time_fit
from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.json_file import read_json
from ti_betasurf.io.meshes import read_mesh
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.runs.record import read_record
from ti_betasurf.io.runs.settings_file import is_written_settings, write_settings
from ti_betasurf.mesh.chamfer import chamfer, seen_normal_error
from ti_betasurf.pipeline.batch import folder_names
from ti_betasurf.pipeline.loading import load_scene
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.views import Scene, Setup, View

MESH_COLUMNS = ("CD", "accuracy", "completion", "surface CD", "normal °", "seen normal °")
COLUMNS = (*MESH_COLUMNS, "PSNR", "surfels", "seconds", "MB")

Scores = list[float | None]


def mesh_scores(
    mesh: Trimesh, reference: Trimesh, views: Sequence[Setup | View], truth: Path | None = None
) -> Scores:
    """Distances are ×100, for an object whose longest side is 1. With `truth`, align first."""
    scale = 100 / float(reference.extents.max())
    if truth:  # moving the reference keeps the cameras valid
        matrix = similarity_to(reference, mesh, views, truth)
        reference = reference.copy().apply_transform(np.linalg.inv(matrix))
        scale *= float(np.cbrt(np.linalg.det(matrix)))
    found = chamfer(mesh, reference)
    assert found.surface_chamfer is not None
    distances = found.chamfer, found.accuracy, found.completion, found.surface_chamfer
    seen = seen_normal_error(mesh, reference, [view.camera for view in views])
    return [*(scale * distance for distance in distances), found.normal_error, seen]


def _truth_to_align_by(scene: Scene) -> Path | None:
    truth = scene.folder and scene.folder / "truth.json"
    return truth if truth and truth.is_file() and not has_true_poses(truth, scene.views) else None


def score_scenes(
    paths: Sequence[Path],
    settings: Settings,
    out: Path,
    options: Sequence[str],
    seeds: int = 1,
    marker_size: str | None = None,
) -> Iterator[tuple[str, list[Scores], Scores]]:
    """Each scene's name, each seed's scores and its visual hull's. `options` go to `fit`."""
    references = [reference_of(load_scene(path, marker_size=marker_size)) for path in paths]
    config = out / "settings.json"
    if config.exists() and not is_written_settings(config):
        raise BetasurfError(f"{config}: is yours, and would be replaced. Choose another --out.")
    write_settings(settings, config)
    options = ["--config", str(config), *options]
    if marker_size:
        options += ["--marker-size", marker_size]
    for path, name, reference in zip(paths, folder_names(paths), references, strict=True):
        scene, fits = load_scene(path, marker_size=marker_size), []
        truth = _truth_to_align_by(scene)
        for seed in range(settings.seed, settings.seed + seeds):
            folder = RunFolder(out / name if seeds == 1 else out / name / f"seed-{seed}")
            cost = time_fit(path, folder.path, [*options, "--seed", seed])
            metrics = read_json(folder.metrics)
            views = read_record(folder.record).views if truth else scene.views
            scores = mesh_scores(read_mesh(folder.mesh), reference, views, truth)
            fits.append(
                [*scores, metrics.get("psnr"), metrics["surfels"], cost.seconds, cost.megabytes]
            )
        hull = mesh_scores(hull_mesh(scene), reference, scene.views, truth)
        yield name, fits, [*hull, *[None] * 4]


def _columns(rows: Sequence[Scores]) -> list[list[float]]:
    return [[x for x in column if x is not None] for column in zip(*rows, strict=True)]


def mean_scores(rows: Sequence[Scores]) -> Scores:
    return [fmean(column) if column else None for column in _columns(rows)]


def spread_of_scores(rows: Sequence[Scores]) -> Scores:
    """The sample standard deviation of each column."""
    return [float(np.std(x, ddof=1)) if len(x) > 1 else None for x in _columns(rows)]
