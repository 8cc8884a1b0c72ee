"""What a release stored must open in every later one. The fixtures are never rewritten."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path

import captures
import numpy as np
import pytest
import torch
import trimesh
from commands import metrics_of, run

import ti_betasurf as bs
from ti_betasurf.commands.options import settings_from
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.scenes.layouts import read_images
from ti_betasurf.mesh.open3d_library import load_open3d
from ti_betasurf.pipeline.mask_folder import MaskFolder
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.settings import ANY_BEND
from ti_betasurf.scene.surfels import to_matrix

FIXTURES = Path(__file__).parent / "fixtures"
SURFELS = FIXTURES / "run_v1" / "surfels.ply"


def test_version_1_run_is_meshed_and_rendered(tmp_path):
    run("mesh", FIXTURES / "run_v1", "--out", tmp_path / "mesh.ply")
    extents = trimesh.load(tmp_path / "mesh.ply").extents
    np.testing.assert_allclose(extents, [0.82, 0.81, 0.71], atol=0.1)
    assert "2 images" in run("render", FIXTURES / "run_v1", "--views", "test", "--out", tmp_path)
    assert len(bs.load_surfels(SURFELS)) == metrics_of(FIXTURES / "run_v1")["surfels"]


@pytest.mark.parametrize(
    ("name", "bend"), [("run_v1/settings.json", ANY_BEND), ("settings_v2.json", 2.5)]
)
def test_stored_settings_keep_their_values_and_their_meaning(name, bend):
    stored = json.loads((FIXTURES / name).read_text())
    del stored["version"]
    settings = settings_from(None, None, FIXTURES / name, [])
    assert asdict(settings).items() >= (stored | {"normal_bend": bend}).items()
    assert not (settings.refine_poses or settings.refine_lights or settings.refine_exposures)
    assert not (settings.detail or settings.steer_retreat or settings.warm_up)
    assert not (settings.even_paint or settings.shadow_level)
    assert settings.retreat_steps == 450


def test_the_released_paper_preset_keeps_its_meaning(tmp_path):
    stored = json.loads((FIXTURES / "settings_v3.json").read_text())
    (tmp_path / "named.json").write_text('{"version": 3, "preset": "paper"}')
    del stored["version"]
    for path in (FIXTURES / "settings_v3.json", tmp_path / "named.json"):
        settings = asdict(settings_from(None, "paper", path, []))
        assert settings == stored | {"clone_shift": 0, "clone_growth": 1}


def test_version_2_run_gives_its_detail_and_takes_its_lights_back(tmp_path):
    folder = FIXTURES / "run_v2"
    run("mesh", folder, "--out", tmp_path / "mesh.ply")
    with np.load(folder / "detail.npz") as kept:
        exported = trimesh.load(tmp_path / "mesh.ply", process=False)
        np.testing.assert_allclose(exported.vertices, kept["vertices"], atol=1e-6)
    assert "8 images" in run(
        "render", folder, "--lights", folder / "lights.json", "--out", tmp_path
    )


def test_version_2_checkpoint_resumes_with_the_lights_that_it_had_found(tmp_path):
    description = captures.write_images(tmp_path, captures.fittable_scene())
    captures.save(tmp_path, captures.without(description, "lights"))
    out = shutil.copytree(FIXTURES / "checkpoint_v2", tmp_path / "run")
    output = run("fit", tmp_path, "--out", out, "--resume")
    assert "resuming at step 44" in output and "Estimating" not in output
    found, stored = (
        json.loads((x / "lights.json").read_text()) for x in (out, FIXTURES / "run_v2")
    )
    assert found["lights"][0]["position"] == pytest.approx(stored["lights"][0]["position"])
    assert metrics_of(out)["detail"] and trimesh.load(out / "mesh.ply").is_watertight


def test_version_1_masks_tell_a_corrected_one_from_the_rest(tmp_path):
    images = read_images(FIXTURES / "scene_v1", None, None)
    masks = shutil.copytree(FIXTURES / "masks_v1", tmp_path / "masks")
    assert not MaskFolder(RunFolder(tmp_path), images).has_new_edits()
    shutil.copy(masks / "000.png", masks / "001.png")
    edits = MaskFolder(RunFolder(tmp_path), images).edits(images.calibration.records)
    assert [*edits.values()] == [masks / "001.png"]


def test_version_1_checkpoint_resumes(scene_folder, tmp_path):
    out = shutil.copytree(FIXTURES / "checkpoint_v1", tmp_path / "run")
    assert "resuming at step 50" in run("fit", scene_folder, "--out", out, "--resume")
    assert metrics_of(out)["chamfer"] < 1.1 * metrics_of(FIXTURES / "run_v1")["chamfer"]


@pytest.mark.parametrize("offset", [0, 1e7])
def test_surfels_survive_a_round_trip(tmp_path, offset):
    surfels = bs.load_surfels(SURFELS).in_frame(Frame(np.full(3, offset), 1.0))
    bs.save_surfels(surfels, tmp_path / "s.ply")
    assert torch.equal(to_matrix(bs.load_surfels(tmp_path / "s.ply")).double(), to_matrix(surfels))


def test_other_readers_open_surfels():
    positions = bs.load_surfels(SURFELS).position
    cloud = load_open3d().io.read_point_cloud(str(SURFELS))
    assert cloud.has_normals() and cloud.has_colors()
    for points in (np.asarray(cloud.points), trimesh.load(SURFELS, process=False).vertices):
        np.testing.assert_allclose(points, positions, atol=1e-6)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-100], "cut short"),
        (lambda data: data.replace(b"surfels 1", b"surfels 2"), "Upgrade betasurf"),
        (lambda data: data.replace(b" beta\n", b" gamma\n"), "lacks beta"),
        (lambda data: data.replace(b"vertex ", b"vertex 99999", 1), "limit"),
        (lambda _: b"", "not a surfel file"),
    ],
)
def test_a_bad_surfel_file_is_named(tmp_path, damage, cause):
    (tmp_path / "s.ply").write_bytes(damage(SURFELS.read_bytes()))
    with pytest.raises(bs.BetasurfError, match=rf"s\.ply.*{cause}"):
        bs.load_surfels(tmp_path / "s.ply")
