"""The accuracy benchmark's seeds and alignment."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import trimesh
from commands import run
from trimesh.transformations import rotation_matrix, scale_and_translate

from ti_betasurf.bench import accuracy, job, process
from ti_betasurf.bench.alignment import has_true_poses, similarity_to
from ti_betasurf.bench.paper import verdict
from ti_betasurf.scene.camera import Camera, look_at
from ti_betasurf.scene.views import Setup

POSITIONS = np.array([[4.0, 0, 1], [0, 4, 2], [-4, 0, 3], [1, -4, 1]])
TO_FIT = scale_and_translate(18, [5, -7, 2]) @ rotation_matrix(2.0, [0, 0, 1])
WEDGE = trimesh.convex.convex_hull([[0, 0, 0], [1, 0, 0], [0.2, 0.6, 0], [0, 0.1, 0.4]])


def views_in(frame):
    centre, up = frame[:3, 3], np.array([0, 0, 1.0])
    poses = (look_at(x, centre, up) for x in trimesh.transform_points(POSITIONS, frame))
    return [Setup(Camera(32, 32, 60, 60, 16, 16, x), (), name=str(k)) for k, x in enumerate(poses)]


def write_truth(folder, order, named):
    views = views_in(np.eye(4))
    frames = [
        {"transform_matrix": views[k].camera.to_world.tolist()}
        | ({"file_path": views[k].name} if named else {})
        for k in order
    ]
    (folder / "truth.json").write_text(json.dumps({"frames": frames}))
    return folder / "truth.json"


@pytest.mark.parametrize(
    ("order", "named"),
    [([2, 0, 3, 1], True), ([0, 1, 2, 3], False), ([0, 2], False)],
    ids=["by name", "by order", "unpaired"],
)
def test_a_known_similarity_is_undone(tmp_path, order, named):
    mesh = WEDGE.copy().apply_transform(TO_FIT)
    matrix = similarity_to(WEDGE, mesh, views_in(TO_FIT), write_truth(tmp_path, order, named))
    assert matrix @ TO_FIT == pytest.approx(np.eye(4), abs=0.01)


def test_scores_do_not_depend_on_the_frame_of_the_fit(tmp_path):
    truth = write_truth(tmp_path, range(4), True)
    assert has_true_poses(truth, views_in(np.eye(4)))
    assert not has_true_poses(truth, views_in(TO_FIT))
    mesh = WEDGE.copy().apply_transform(TO_FIT)
    aligned = accuracy.mesh_scores(mesh, WEDGE, views_in(TO_FIT), truth)
    plain = accuracy.mesh_scores(WEDGE, WEDGE, views_in(np.eye(4)))
    assert aligned[:4] == pytest.approx(plain[:4], abs=0.02)


def test_each_seed_is_fitted_afresh_and_summarised(scene_folder, tmp_path, monkeypatch):
    def fit(arguments, _):
        out, seed = (arguments[arguments.index(flag) + 1] for flag in ("--out", "--seed"))
        assert out.name == f"seed-{seed}" and not (out / "stages").exists()
        out.mkdir(parents=True, exist_ok=True)
        (out / "mesh.ply").write_bytes((scene_folder / "reference.ply").read_bytes())
        (out / "metrics.json").write_text(json.dumps({"surfels": 100 * seed}))
        return process.Cost(1.0, None, None)

    monkeypatch.setattr(process, "run_command", fit)
    (tmp_path / "spheres" / "seed-5" / "stages").mkdir(parents=True)
    table = run("bench", "accuracy", scene_folder, "--out", tmp_path, "--seed", 5, "--seeds", 2)
    assert table.count("550.0 ± 70.7") == 2


def test_the_papers_tables(scene_folder, tmp_path, monkeypatch):
    def fit(arguments, _):
        out, config = (Path(arguments[arguments.index(x) + 1]) for x in ("--out", "--config"))
        shift = 0.2 * (json.loads(config.read_text())["opacity_weight"] == 0)
        out.mkdir(parents=True, exist_ok=True)
        trimesh.load(scene_folder / "reference.ply").apply_translation([shift, 0, 0]).export(
            out / "mesh.ply"
        )
        (out / "metrics.json").write_text('{"surfels": 250}')
        return process.Cost(1.0, None, None)

    monkeypatch.setattr(process, "run_command", fit)
    monkeypatch.setattr("ti_betasurf.mesh.chamfer.SAMPLES", 2000)
    table = run(
        "bench", "paper", scene_folder, "--ablate", scene_folder, "--seeds", 2, "--out", tmp_path
    )
    assert re.search(r"the paper's mean +\| 1.536", table)
    assert re.search(r"no opacity prior .* helps", table)
    assert re.search(r"no normal loss .* unclear", table)


def test_a_claim_is_judged_against_the_seeds_spread():
    assert verdict([1.0, 1.1, 0.9], [1.3, 1.4, 1.2]) == "helps: +30% without it"
    assert verdict([1.0, 1.4, 0.6], [1.3, 1.7, 0.9]) == "unclear: +30% without it"


def test_a_jobs_time_is_shared_out(scene_folder, finished_run, tmp_path, monkeypatch):
    def fit(arguments, checkout=None):
        shutil.copytree(finished_run, arguments[arguments.index("--out") + 1], dirs_exist_ok=True)
        return process.Cost(20.0 if checkout else 10.0 if "--overwrite" in arguments else 4.0, 1, 3)

    monkeypatch.setattr(process, "run_command", fit)
    monkeypatch.setattr(job, "run_command", fit)
    table = run("bench", "job", scene_folder, "--out", tmp_path, "--against", tmp_path)
    shares = {"first surfels": "0.300", "corrected mask": "0.400", tmp_path.name[-4:]: "0.500"}
    assert all(re.search(rf"{name} +\| {share}", table) for name, share in shares.items())
