"""The accuracy table: each scene is fitted by a process of its own, then scored."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from trimesh import Trimesh

from ti_betasurf.bench.baseline import hull_mesh, reference_of
from ti_betasurf.bench.process import run_command
from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.json_file import read_json
from ti_betasurf.io.meshes import read_mesh
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.runs.settings_file import is_written_settings, write_settings
from ti_betasurf.mesh.chamfer import chamfer, seen_normal_error
from ti_betasurf.pipeline.batch import folder_names
from ti_betasurf.pipeline.loading import load_scene
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.views import Scene

MESH_COLUMNS = ("CD", "accuracy", "completion", "surface CD", "normal °", "seen normal °")
COLUMNS = (*MESH_COLUMNS, "PSNR", "surfels", "seconds", "MB")

Scores = list[float | None]


def _mesh_scores(mesh: Trimesh, reference: Trimesh, scene: Scene) -> Scores:
    """Distances are ×100, for an object whose longest side is 1."""
    found, scale = chamfer(mesh, reference), 100 / float(reference.extents.max())
    assert found.surface_chamfer is not None
    distances = found.chamfer, found.accuracy, found.completion, found.surface_chamfer
    seen = seen_normal_error(mesh, reference, [view.camera for view in scene.views])
    return [*(scale * distance for distance in distances), found.normal_error, seen]


def score_scenes(
    paths: Sequence[Path], settings: Settings, out: Path, options: Sequence[str]
) -> Iterator[tuple[str, Scores, Scores]]:
    """Each scene's name, its fit's scores and its visual hull's. `options` are passed to `fit`."""
    references = [reference_of(load_scene(path)) for path in paths]
    config = out / "settings.json"
    if config.exists() and not is_written_settings(config):
        raise BetasurfError(f"{config}: is yours, and would be replaced. Choose another --out.")
    write_settings(settings, config)
    for path, name, reference in zip(paths, folder_names(paths), references, strict=True):
        folder = RunFolder(out / name)
        cost = run_command(
            [
                "fit",
                path,
                "--out",
                folder.path,
                "--config",
                config,
                "--overwrite",
                *options,
            ]
        )
        metrics, scene = read_json(folder.metrics), load_scene(path)
        fitted = [
            *_mesh_scores(read_mesh(folder.mesh), reference, scene),
            metrics.get("psnr"),
            metrics["surfels"],
            cost.seconds,
            cost.megabytes,
        ]
        yield name, fitted, [*_mesh_scores(hull_mesh(scene), reference, scene), *[None] * 4]


def mean_scores(rows: Sequence[Scores]) -> Scores:
    columns = (
        [value for value in column if value is not None] for column in zip(*rows, strict=True)
    )
    return [float(np.mean(column)) if column else None for column in columns]
