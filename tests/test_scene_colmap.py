"""COLMAP's models give the clean scene."""

import numpy as np
import pytest
from captures import (
    LIGHTS,
    assert_same_views,
    clean_scene,
    describe_lights,
    render,
    save,
)
from layouts import FOCAL, write_colmap
from PIL import Image

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.distortion import Distortion
from ti_betasurf.io.scenes.colmap import read_colmap
from ti_betasurf.pipeline.loading import load_scene


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"binary": True},
        {"place": "sparse", "points": "\n"},
        {"place": ".", "points": ""},
        {"camera": ("SIMPLE_RADIAL", 2, [FOCAL, 32, 24, 0]), "binary": True},
    ],
)
def test_model_gives_the_clean_scene(tmp_path, layout):
    assert_same_views(load_scene(write_colmap(tmp_path, **layout)).views, clean_scene().views)


@pytest.mark.parametrize("part", ["sparse/0", "sparse", "sparse/0/cameras.txt", "lights.json"])
def test_any_part_of_the_project_names_it(tmp_path, part):
    assert load_scene(write_colmap(tmp_path) / part).folder == tmp_path


@pytest.mark.parametrize(
    ("camera", "distortion"),
    [
        (("RADIAL", 3, [9, 32, 24, 1, 2]), Distortion((1, 2, 0), (0, 0), (0, 0, 0))),
        (("OPENCV_FISHEYE", 5, [9, 9, 32, 24, 1, 2, 3, 4]), Distortion((1, 2, 3, 4), fisheye=True)),
        (
            ("FULL_OPENCV", 6, [9, 9, 32, 24, *range(1, 9)]),
            Distortion((1, 2, 5), (3, 4), (6, 7, 8)),
        ),
    ],
)
def test_order_of_distortion_parameters(tmp_path, camera, distortion):
    write_colmap(tmp_path, ".", binary=True, camera=camera)
    assert read_colmap(tmp_path, tmp_path / "cameras.bin").records[0].lens.distortion == distortion


def test_lights_and_masks_of_single_images(tmp_path):
    write_colmap(tmp_path)
    lights = {"lights": describe_lights(LIGHTS), "images": {"001": describe_lights(LIGHTS[2:])}}
    mask = render(clean_scene().views[2].camera)[1]
    (tmp_path / "masks").mkdir()
    Image.fromarray(mask > 0).save(tmp_path / "masks" / "002.exr.png")
    views = load_scene(save(tmp_path, lights, "lights.json")).views
    assert [len(view.lights) for view in views] == [3, 1, 3, 3, 3, 3]
    np.testing.assert_array_equal(views[2].mask, mask)

    lights["images"]["01.exr"] = lights["lights"]
    with pytest.raises(BetasurfError, match=r"01\.exr, which is not in the scene"):
        load_scene(save(tmp_path, lights, "lights.json"))


@pytest.mark.parametrize("binary", [False, True])
def test_unsupported_camera_model(tmp_path, binary):
    with pytest.raises(BetasurfError, match=r"EQUIRECTANGULAR is not supported.*image_undistorter"):
        load_scene(write_colmap(tmp_path, binary=binary, camera=("EQUIRECTANGULAR", 17, [64, 48])))


@pytest.mark.parametrize(("name", "message"), [("images.bin", "too early"), ("images.txt", "line")])
def test_truncated_model(tmp_path, name, message):
    path = write_colmap(tmp_path, ".", binary=name.endswith("bin")) / name
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(BetasurfError, match=f"{name}.*{message}"):
        load_scene(tmp_path)


def test_a_model_needs_no_lights(tmp_path):
    (write_colmap(tmp_path) / "lights.json").unlink()
    assert [view.lights for view in load_scene(tmp_path).views] == [()] * 6
    save(tmp_path, {"lights_fixed_to": "camera"}, "lights.json")
    assert load_scene(tmp_path).lights_fixed_to == "camera"


@pytest.mark.parametrize(
    ("model", "values", "radius"),
    [
        ("SIMPLE_FISHEYE", [9, 32, 24], np.arctan(0.5)),
        ("FOV", [9, 9, 32, 24, 0.8], np.arctan(np.tan(0.4)) / 0.8),
        ("SIMPLE_DIVISION", [9, 32, 24, -0.75], (np.sqrt(1.75) - 1) / 0.75),  # r / (1 + k r²) = 0.5
        ("EUCM", [9, 9, 32, 24, 1, 1], np.sin(np.arctan(0.5))),
    ],
)
def test_where_other_lenses_put_a_point(tmp_path, model, values, radius):
    write_colmap(tmp_path, ".", camera=(model, 0, values))
    distortion = read_colmap(tmp_path, tmp_path / "cameras.txt").records[0].lens.distortion
    assert distortion.apply(0.3, 0.4) == pytest.approx((0.6 * radius, 0.8 * radius))


@pytest.mark.parametrize(
    ("place", "images"),
    [("dense/0/sparse", "dense/0/images"), ("distorted/sparse/0", "input"), ("sparse", "images_2")],
)
def test_photographs_in_other_folders(tmp_path, place, images):
    (write_colmap(tmp_path, place) / "images").rename(tmp_path / images)
    assert_same_views(load_scene(tmp_path).views, clean_scene().views)


def test_the_largest_model_is_used(tmp_path, caplog):
    small = write_colmap(write_colmap(tmp_path, "sparse/1")) / "sparse/0/images.txt"
    small.write_text("".join(small.read_text().splitlines(keepends=True)[:7]))
    assert len(load_scene(tmp_path).views) == 6 and "sparse/0 has 3" in caplog.text
    assert len(load_scene(small.parent).views) == 3
