"""From the sample that has no sheet to a mesh, with the real pycolmap and the real segmenter."""

import json
import shutil

import cv2
import numpy as np
import pycolmap
import pytest
import trimesh
from commands import ROOT, SMALL, metrics_of, run
from PIL import Image
from scipy.spatial import KDTree
from trimesh.registration import procrustes

import ti_betasurf as bs
from scenes.desk import table_cameras, teapot, turned_over
from ti_betasurf.io.runs.record import read_record

TEAPOT = teapot()
LONGEST = 120


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """With a folder for each pass, and a photograph of something else."""
    root = tmp_path_factory.mktemp("table")
    for index, path in enumerate(sorted((ROOT / "scenes" / "table").iterdir())):
        (folder := root / "teapot" / ("1 upright" if index < 12 else "2 over")).mkdir(
            parents=True, exist_ok=True
        )
        shutil.copy(path, folder / f"IMG_{index % 12 + 1}.JPG")
    Image.new("RGB", (720, 540), "tan").save(root / "teapot" / "2 over" / "wall.jpg")
    options = "--size", "12cm", "--save-colmap", root / "colmap"
    return root, run("fit", root / "teapot", "--out", root / "run", *options, *SMALL)


@pytest.fixture(scope="module")
def to_truth(fitted):
    """The similarity that the first pass's cameras give."""
    found = [x.position for x in read_record(fitted[0] / "run" / "run.json").cameras[:12]]
    true = [x.position for x in table_cameras(12, 0)]
    return procrustes(np.array(found), np.array(true), reflection=False)[0]


def test_it_says_what_it_found_and_left_out(fitted):
    root, said = fitted
    assert "2 over/wall.jpg: too little overlap" in said
    assert "turned over or moved before 2 over/IMG_1.JPG" in said
    assert metrics_of(root / "run")["warnings"] == []
    views = read_record(root / "run" / "run.json").views
    assert [view.pass_index for view in views] == [0] * 12 + [1] * 9


def test_the_mesh_is_one_teapot_with_its_underside(fitted, to_truth):
    mesh = trimesh.load(fitted[0] / "run" / "mesh.ply").apply_transform(to_truth)
    assert mesh.is_watertight and mesh.body_count == 1
    ours, true = (trimesh.sample.sample_surface(x, 50_000, seed=0)[0] for x in (mesh, TEAPOT))
    assert KDTree(true).query(ours)[0].mean() < 2
    assert KDTree(ours).query(true[true[:, 2] < 5])[0].mean() < 2


def test_it_stands_upright_at_the_given_size(fitted, to_truth):
    mesh = trimesh.load(fitted[0] / "run" / "mesh.ply")
    assert mesh.extents.max() == pytest.approx(LONGEST) == mesh.extents[0]
    assert read_record(fitted[0] / "run" / "run.json").unit == "mm"
    scale = np.linalg.norm(to_truth[:3, 2])
    assert scale == pytest.approx(1, abs=0.05)
    assert np.degrees(np.arccos(to_truth[2, 2] / scale)) < 1
    assert abs(to_truth[2, 3]) < 1


def test_the_colmap_model_has_the_runs_frame_and_true_masks(fitted):
    folder = fitted[0] / "colmap"
    model = pycolmap.Reconstruction(folder / "sparse" / "0")
    assert model.num_reg_images() == 21 and model.num_points3D() > 1000
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() < 0.1
    images = [model.image(k) for k in range(1, 22)]
    fitted_cameras = read_record(fitted[0] / "run" / "run.json").cameras
    np.testing.assert_allclose(
        [x.projection_center() for x in images], [x.position for x in fitted_cameras], atol=8
    )
    cameras = table_cameras(12, 0) + table_cameras(9, 1)
    for index, (image, camera) in enumerate(zip(images, cameras, strict=True)):
        mesh = TEAPOT if index < 12 else turned_over(TEAPOT)
        x, y, _ = camera.project(mesh.sample(100_000))
        true = np.zeros((camera.height, camera.width), np.uint8)
        true[y.astype(int), x.astype(int)] = 1
        true = cv2.morphologyEx(true, cv2.MORPH_CLOSE, np.ones((5, 5))) > 0
        mask = np.array(Image.open(folder / "masks" / f"{image.name}.png")) > 0
        assert Image.open(folder / "images" / image.name).size == mask.shape[::-1]
        assert np.sum(true & mask) > 0.9 * np.sum(true | mask)


def test_the_sparse_points_are_shown_before_the_masks(fitted, tmp_path):
    class Glance(bs.Observer):
        cloud = None

        def on_points(self, *cloud):
            self.cloud = cloud

        def is_cancelled(self):
            return bool(self.cloud)

    out = shutil.copytree(fitted[0] / "run", tmp_path / "run")
    with pytest.raises(bs.Cancelled):
        bs.reconstruct(fitted[0] / "teapot", out, overwrite=True, observer=(glance := Glance()))
    points, colours = glance.cloud
    assert points.shape == colours.shape and len(points) > 500
    assert np.median(np.abs(points[:, 2])) < 0.05 * points.std()  # most are of the cloth
    assert colours.any(axis=1).all() and colours.std() > 10


def test_without_a_size_it_says_so_and_redoes_no_stage(fitted, tmp_path):
    out = shutil.copytree(fitted[0] / "run", tmp_path / "run")
    said = run("fit", fitted[0] / "teapot", "--out", out, "--overwrite", *SMALL)
    assert "Its size is unknown" in said and "The fit stage is kept" in said
    assert "Unknown: measure the longest side" in (out / "report.html").read_text()
    assert json.loads((out / "run.json").read_text())["unit"] is None
