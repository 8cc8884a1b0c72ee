"""IDR's, NeuS's and Metashape's cameras give the clean scene."""

import numpy as np
import pytest
from captures import assert_same_camera, assert_same_views, clean_scene
from commands import run
from layouts import write_idr, write_metashape
from scipy.spatial.transform import Rotation

from ti_betasurf.cameras.coverage import warning_of_unseen_sides
from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.scenes.layouts import read_images
from ti_betasurf.pipeline.loading import load_scene

VIEWS = clean_scene().views


@pytest.mark.parametrize(("name", "factor"), [("cameras.npz", 1), ("cameras_sphere.npz", -3)])
def test_projection_matrices(tmp_path, name, factor):
    assert_same_views(load_scene(write_idr(tmp_path, name, factor)).views, VIEWS)


def test_matrices_pair_with_photographs_by_number(tmp_path, caplog):
    (write_idr(tmp_path) / "image" / "001.exr").unlink()
    assert_same_views(load_scene(tmp_path).views, VIEWS[:1] + VIEWS[2:])
    assert "photograph 1" in caplog.text


def test_metashape(tmp_path, caplog):
    assert_same_views(load_scene(write_metashape(tmp_path)).views, VIEWS)
    assert "Without a pose: blurred" in caplog.text


def test_metashapes_chunk_is_placed_in_the_world(tmp_path):
    turn = Rotation.from_euler("x", 40, degrees=True).as_matrix()
    placing = (
        f"<transform><rotation>{' '.join(map(str, turn.ravel()))}</rotation>"
        "<translation>1 2 3</translation><scale>0.5</scale></transform>"
    )
    camera = load_scene(write_metashape(tmp_path, chunk=placing)).views[2].camera
    np.testing.assert_allclose(camera.position, 0.5 * turn @ VIEWS[2].camera.position + [1, 2, 3])
    np.testing.assert_allclose(camera.forward, turn @ VIEWS[2].camera.forward, atol=1e-9)


def test_metashapes_lens_as_its_manual_defines_it(tmp_path):
    terms = {"cx": 1.5, "cy": -2, "b1": 3, "b2": 0.5, "k1": 0.1, "k2": -0.2, "p1": 0.01, "p2": 0.03}
    cx, cy, b1, b2, k1, k2, p1, p2 = terms.values()
    tags = "".join(f"<{tag}>{value}</{tag}>" for tag, value in terms.items())
    lens = read_images(write_metashape(tmp_path, calibration=tags)).calibration.records[0].lens
    f, x, y = VIEWS[0].camera.fx, 0.2, -0.1
    r2 = x * x + y * y
    bent_x = x * (1 + k1 * r2 + k2 * r2**2) + p1 * (r2 + 2 * x * x) + 2 * p2 * x * y
    bent_y = y * (1 + k1 * r2 + k2 * r2**2) + p2 * (r2 + 2 * y * y) + 2 * p1 * x * y
    u, v = lens.distortion.apply(x, y)
    assert lens.fx * u + lens.cx == pytest.approx(32 + cx + bent_x * (f + b1) + bent_y * b2)
    assert lens.fy * v + lens.cy == pytest.approx(24 + cy + bent_y * f)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_xml_in_other_encodings(tmp_path, encoding):
    path = write_metashape(tmp_path) / "cameras.xml"
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert_same_camera(load_scene(path).views[0].camera, VIEWS[0].camera)


def test_a_layout_that_is_not_read_is_named(tmp_path):
    (tmp_path / "poses_bounds.npy").touch()
    with pytest.raises(BetasurfError, match="LLFF's poses, which is not read"):
        load_scene(tmp_path)


def test_metashapes_additional_corrections_are_named(tmp_path, caplog):
    read_images(write_metashape(tmp_path, "<corrections><coeffs>0.1</coeffs></corrections>"))
    assert "additional corrections to the lens are not applied" in caplog.text


def test_a_saved_scene_keeps_the_cameras_and_lights_and_gains_masks(tmp_path):
    (folder := tmp_path / "given").mkdir()
    run("check", write_metashape(folder), "--save-scene", tmp_path, "--out", tmp_path / "a.png")
    for saved, view in zip(load_scene(tmp_path).views, VIEWS, strict=True):
        assert_same_camera(saved.camera, view.camera)
        exposure = saved.lights[0].intensity.sum() / view.lights[0].intensity.sum()
        assert saved.image.sum() == pytest.approx(exposure * view.image.sum(), rel=0.03)
        assert saved.mask is not None


def test_views_from_one_side_are_named():
    assert not [*warning_of_unseen_sides(VIEWS)]
    near = sorted(VIEWS, key=lambda view: -view.camera.forward @ VIEWS[0].camera.forward)[:3]
    assert "none from behind" in next(warning_of_unseen_sides(near))
