"""From the sample of a phone's photographs to a mesh."""

import shutil

import numpy as np
import pytest
import trimesh
from commands import ROOT, SMALL, metrics_of, run
from PIL import Image, ImageDraw, ImageFilter, ImageOps
from scipy.spatial import KDTree

from scenes.desk import sample_cameras, teapot
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.imaging.resampling import grown
from ti_betasurf.multiview.depth_maps import estimate_depth_maps
from ti_betasurf.pipeline.loading import load_scene

PHONE = ROOT / "scenes" / "phone"
TEAPOT = teapot()
SKIN = trimesh.sample.sample_surface(TEAPOT, 300_000, seed=0)[0]


def true_outline(camera):
    x, y, _ = camera.project(SKIN)
    edges = np.arange(camera.height + 1), np.arange(camera.width + 1)
    return ~grown(~grown(np.histogram2d(y, x, edges)[0] > 0, 2), 2)


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    """What `check` says and saves of part of the sample, with three bad files and a mask."""
    root = tmp_path_factory.mktemp("phone")
    folder = shutil.copytree(
        PHONE, root / "photos", ignore=shutil.ignore_patterns("*0[369].JPG", "*12.JPG")
    )
    other = ImageOps.exif_transpose(Image.open(PHONE / "IMG_0003.JPG"))
    other.filter(ImageFilter.GaussianBlur(3)).save(folder / "shaken.jpg")
    Image.new("RGB", other.size, "tan").save(folder / "table.jpg")
    (folder / "torn.jpg").write_bytes((PHONE / "IMG_0002.JPG").read_bytes()[:300])

    camera = sample_cameras()[0]
    mask = Image.fromarray(true_outline(camera))
    x, y, _ = camera.project(TEAPOT.bounds.mean(axis=0))
    ImageDraw.Draw(mask).circle((float(x), float(y)), 25, fill=0)
    (folder / "masks").mkdir()
    mask.save(folder / "masks" / "IMG_0001.png")
    said = run("check", folder, "--out", root / "check.png", "--save-scene", root / "saved")
    return said, root, load_scene(root / "saved")


def test_check_names_what_it_skips_and_draws_the_rest(checked):
    said, root, _ = checked
    for fact in ("shaken.jpg", "blurred", "table.jpg", "torn.jpg", "8 views", "reprojection"):
        assert fact in said
    assert "from our own sheet" in said and "from all round" in said
    assert np.asarray(Image.open(root / "check.png")).std() > 10


def test_the_saved_scene_has_the_true_cameras_and_outlines(checked):
    scene = checked[2]
    assert (scene.unit, scene.on_ground, scene.lights_fixed_to) == ("mm", True, "camera")
    for view, camera in zip(scene.views, np.delete(sample_cameras(), np.s_[2::3]), strict=True):
        assert np.linalg.norm(view.camera.position - camera.position) < 2
        true, found = true_outline(view.camera), foreground(view)
        assert (true & found).sum() > 0.85 * (true | found).sum()


def test_a_broken_outline_is_found_again_from_the_sheets_hull(tmp_path, monkeypatch):
    monkeypatch.setattr("ti_betasurf.segmentation.sheet.estimate.MaskEstimate.is_broken", True)
    monkeypatch.delattr("ti_betasurf.segmentation.prompted.rough.rough_hulls")
    for path in sorted(PHONE.iterdir())[::2]:
        shutil.copy(path, tmp_path)
    scene = load_scene(tmp_path, max_size=200)
    assert len(scene.views) == 6 and any("SAM" in note for note in scene.notes)
    for view in scene.views:
        true, found = true_outline(view.camera), foreground(view)
        assert (true & found).sum() > 0.85 * (true | found).sum()


def test_a_users_mask_wins(checked):
    def shows_the_middle(view):
        x, y, _ = view.camera.project(TEAPOT.bounds.mean(axis=0))
        return foreground(view)[int(y), int(x)]

    assert [*map(shows_the_middle, checked[2].views)] == [False] + [True] * 7


def test_the_paper_evens_out_the_white_balance(checked):
    def glaze(view):
        red, green, blue = view.image[foreground(view)].T
        return np.median((blue / green.clip(1e-3))[green > 1.5 * red])

    assert np.std(np.log([*map(glaze, checked[2].views)])) < 0.02  # half of the phone's own


def test_stereo_finds_points_on_the_surface_and_spans_the_gaps(checked):
    points, confidences, scene = [], [], checked[2]
    for view, prior in zip(scene.views, estimate_depth_maps(scene, "interpolated"), strict=True):
        camera, known = view.camera, prior.confidence > 0
        points.append(camera.position + prior.depth[known, None] * camera.pixel_directions()[known])
        confidences.append(prior.confidence[known])
    points, confidences = np.concatenate(points), np.concatenate(confidences)
    assert (confidences == 1).sum() > 500 and (confidences < 1).sum() > 200
    assert np.median(KDTree(SKIN).query(points[::10])[0]) < 3


def test_fit_needs_no_option_for_a_closed_mesh_in_millimetres(tmp_path):
    run("fit", PHONE, "--out", tmp_path, *SMALL)
    mesh = trimesh.load(tmp_path / "mesh.ply")
    assert mesh.is_watertight
    assert not [warning for warning in metrics_of(tmp_path)["warnings"] if "trusted" in warning]
    assert np.abs(mesh.bounds - TEAPOT.bounds).max() < 10
    assert KDTree(SKIN).query(mesh.vertices)[0].mean() < 3
    assert mesh.bounds[0, 2] == 0
    assert mesh.area_faces[(mesh.triangles[..., 2] == 0).all(axis=1)].sum() > 300
