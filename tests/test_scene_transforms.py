"""Every way of writing a transforms file gives the clean scene, or says what is wrong."""

import json
import shutil
import unicodedata
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from captures import (
    LIGHTS,
    assert_same_views,
    cameras,
    clean_scene,
    describe_lights,
    photograph,
    render,
    save,
    without,
    write_images,
)

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.json_file import read_json
from ti_betasurf.io.scenes.layouts import read_images
from ti_betasurf.io.scenes.lights import load_lights
from ti_betasurf.limits import LIMITS
from ti_betasurf.pipeline.loading import load_scene, load_test_views, reference_path
from ti_betasurf.scene.views import Scene

INTRINSICS = ("w", "h", "fl_x", "fl_y", "cx", "cy")


@pytest.fixture
def native(tmp_path):
    return write_images(tmp_path, clean_scene())


def each_frame(description, change):
    return description | {"frames": [frame | change(frame) for frame in description["frames"]]}


def each_pose(description, change):
    return each_frame(
        description,
        lambda frame: {"transform_matrix": change(np.array(frame["transform_matrix"])).tolist()},
    )


def each_path(description, change):
    return each_frame(description, lambda frame: {"file_path": change(frame["file_path"])})


def with_light(description, **light):
    return description | {"lights": [light]}


def lights_on_camera(frame):
    inverse = np.linalg.inv(frame["transform_matrix"])
    positions = [(inverse @ [*light.position, 1])[:3].tolist() for light in LIGHTS]
    return {"lights": [{"position": p, "intensity": 15, "frame": "camera"} for p in positions]}


SAME_SCENE = {
    "native": lambda d: d,
    "version": lambda d: d | {"version": 1},
    "angle only": lambda d: (
        without(d, *INTRINSICS) | {"camera_angle_x": 2 * np.arctan(32 / d["fl_x"])}
    ),
    "intrinsics in frames": lambda d: each_frame(
        without(d, *INTRINSICS) | {"fl_y": 5}, lambda _: {key: d[key] for key in INTRINSICS}
    ),
    "calibrated at twice the size": lambda d: d | {key: 2 * d[key] for key in INTRINSICS},
    "resized by any factor": lambda d: d | {key: 1.25 * d[key] for key in INTRINSICS},
    "quoted numbers": lambda d: d | {key: str(d[key]) for key in INTRINSICS},
    "keys of other programs": lambda d: each_frame(
        d | {"aabb_scale": 16, "ply_file_path": "a.ply", "camera_model": "OPENCV", "k1": 0},
        lambda _: {"sharpness": 3, "rotation": 0.1, "colmap_im_id": 1, "depth_file_path": "x"},
    ),
    "no suffix": lambda d: each_path(d, lambda name: "./" + name[:-4]),
    "backslashes": lambda d: each_path(d, lambda name: ".\\" + name.upper()),
    "another machine's path": lambda d: each_path(d, lambda name: "C:\\Users\\me\\" + name),
    "three rows": lambda d: each_pose(d, lambda m: m[:3]),
    "scaled poses": lambda d: each_pose(d, lambda m: m * [0.01, 0.01, 0.01, 1]),
    "opencv, world to camera": lambda d: each_pose(
        d | {"camera_axes": "opencv", "world_to_camera": True},
        lambda m: np.linalg.inv(m * [1, -1, -1, 1]),
    ),
    "lights in frames": lambda d: each_frame(
        with_light(d, position=[9, 9, 9]), lambda _: {"lights": d["lights"]}
    ),
    "lights on the camera": lambda d: each_frame(without(d, "lights"), lights_on_camera),
    "watts": lambda d: (
        d | {"lights": [{"position": x["position"], "power": 60 * np.pi} for x in d["lights"]]}
    ),
}


@pytest.mark.parametrize("form", SAME_SCENE)
def test_form_gives_the_clean_scene(tmp_path, native, form):
    scene = load_scene(save(tmp_path, SAME_SCENE[form](native)))
    assert_same_views(scene.views, clean_scene().views)
    assert (scene.name, scene.folder) == (tmp_path.name, tmp_path.resolve())
    assert scene.intensity_known


REFUSED = {
    r'frames\[1\].*no lights.*Add "lights"': lambda d: (
        without(d, "lights")
        | {"frames": [d["frames"][0] | {"lights": d["lights"]}, *d["frames"][1:]]}
    ),
    "ambient light has no": lambda d: with_light(d, type="ambient", position=[1, 2, 3]),
    '"object", "camera", "nothing"': lambda d: d | {"lights_fixed_to": "room"},
    'Did you mean "lights"': lambda d: without(d, "lights") | {"light": d["lights"]},
    'Did you mean "color_space"': lambda d: d | {"colour_space": "linear"},
    r'lights\[0\].*Did you mean "intensity"': lambda d: with_light(d, intesity=1),
    "either": lambda d: with_light(d, position=[1, 2, 3], direction=[1, 0, 0]),
    "three numbers": lambda d: with_light(d, position=[1, 2]),
    "below zero": lambda d: with_light(d, position=[1, 2, 3], intensity=-1),
    '"spot"': lambda d: with_light(d, position=[1, 2, 3], type="spot"),
    "some have none": lambda d: d | {"lights": [*d["lights"], {"position": [1, 2, 3]}]},
    "limit of 256": lambda d: d | {"lights": d["lights"] * 100},
    "limit of 2,000": lambda d: d | {"frames": d["frames"] * 400},
    "version 2.*Upgrade": lambda d: d | {"version": 2},
    "no focal length": lambda d: without(d, "fl_x", "fl_y"),
    '"fl_x" holds a NaN, a null': lambda d: d | {"fl_x": None},
    "radians": lambda d: without(d, "fl_x") | {"camera_angle_x": 40},
    "is 64×48, but its calibration is for 80×48": lambda d: d | {"w": 80},
    "principal point": lambda d: without(d, "w", "h") | {"cx": 0.5, "cy": 0.5},
    '"latlong" declares a lens': lambda d: d | {"latlong": True},
    'no "applied_transform"': lambda d: with_light(d, position=[1, 2, 3], frame="colmap"),
    "names 9.exr, which no frame": lambda d: d | {"train_filenames": ["000.exr", "9.exr"]},
    "EQUIRECTANGULAR": lambda d: d | {"camera_model": "EQUIRECTANGULAR"},
    "Missing from .*gone.png": lambda d: each_path(d, lambda _: "gone.png"),
    r"frames\[0\].*NaN": lambda d: each_pose(d, lambda m: m * np.nan),
    "transpose": lambda d: each_pose(d, np.transpose),
    "stretches": lambda d: each_pose(d, lambda m: m * [1, 2, 1, 1]),
    "at least one entry": lambda d: d | {"frames": []},
    "expected an object": lambda d: [d],
}


@pytest.mark.parametrize("message", REFUSED)
def test_mistake_is_named(tmp_path, native, message):
    with pytest.raises(BetasurfError, match=message) as caught:
        load_scene(save(tmp_path, REFUSED[message](native)))
    assert str(tmp_path) in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_json_in_other_encodings(tmp_path, encoding):
    (tmp_path / "a.json").write_bytes('{\r\n"é": 1\r\n}'.encode(encoding))
    assert read_json(tmp_path / "a.json") == {"é": 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{\r\n"a": 1,\r\n}', "line [23].*comma"),
        (b'{\n// note\n"a": 1}', "line 2.*comments"),
        (b'{"a": [1,', "ends too early"),
        (b'{\n"caf\xe9": 1}', "line 2.*UTF-8"),
        (b'{"a": 1, "a": 2}', "twice"),
        (b"", "empty"),
    ],
)
def test_broken_json(tmp_path, content, message):
    (tmp_path / "a.json").write_bytes(content)
    with pytest.raises(BetasurfError, match=message):
        read_json(tmp_path / "a.json")


def test_version_1_fixture_still_loads():
    scene = load_scene(Path(__file__).parent / "fixtures" / "scene_v1")
    assert_same_views(scene.views, photograph(cameras(3, width=32, height=24)).views, 5e-3)


def test_accents_and_spaces_as_macos_stores_them(tmp_path, native):
    (tmp_path / "mes vues").mkdir()
    for path in list(tmp_path.glob("*.exr")):
        path.rename(tmp_path / "mes vues" / unicodedata.normalize("NFD", f"théière {path.name}"))
    save(tmp_path, each_path(native, lambda name: f"mes vues\\théière {name}"), "mine.json")
    assert_same_views(load_scene(tmp_path / "mine.json").views, clean_scene().views)


def test_names_without_suffix_cost_one_listing(tmp_path, native, monkeypatch):
    listed, iterdir = [], Path.iterdir
    monkeypatch.setattr(Path, "iterdir", lambda folder: listed.append(folder) or iterdir(folder))
    read_images(save(tmp_path, each_path(native, lambda name: name[:-4])))
    assert listed == [tmp_path]


def test_name_without_suffix_must_be_unambiguous(tmp_path, native):
    shutil.copy(tmp_path / "000.exr", tmp_path / "000.png")
    bare = each_path(native, lambda name: name[:-4])
    with pytest.raises(BetasurfError, match=r"could be 000\.exr or 000\.png"):
        load_scene(save(tmp_path, bare))
    scene = load_scene(save(tmp_path, each_frame(bare, lambda _: {"file_ext": ".exr"})))
    assert scene.views[0].name == "000.exr"


def test_nrhints_keys(tmp_path):
    rig = [replace(camera, fy=120.0, cx=30.0, cy=26.5) for camera in cameras(3)]
    truth = photograph(rig, LIGHTS[:1])
    description = without(write_images(tmp_path, truth), "lights", *INTRINSICS)
    description["camera_intrinsics"] = [30, 26.5, rig[0].fx, 120]
    light = {"pl_pos": LIGHTS[0].position.tolist(), "pl_intensity": [15, 15, 15]}
    scene = load_scene(save(tmp_path, each_frame(description, lambda _: light)))
    assert_same_views(scene.views, truth.views)
    assert not scene.intensity_known
    assert "one gain is estimated" in scene.notes[-1]


@pytest.mark.parametrize(
    ("model", "coefficients"),
    [
        ("OPENCV", {"k1": -0.3, "k2": 0.1, "p1": 0.02, "p2": -0.03}),
        ("FULL_OPENCV", {"k1": 0.1, "k2": 0, "p1": 0, "p2": 0, "k3": 0, "k4": 0.5}),
        ("OPENCV_FISHEYE", {"k1": -0.1, "k2": 0.02, "k3": 0, "k4": 0}),
    ],
)
def test_distortion_is_removed(tmp_path, model, coefficients):
    camera = replace(cameras(1, width=160, height=120)[0], fx=110.0, fy=100.0, cx=77.0, cy=62.0)
    spheres = (((0.0, 1.3, 0.5), 1.0, (0.7, 0.7, 0.7)),)
    lights = (replace(LIGHTS[0], position=camera.position),)
    truth = photograph([camera], lights, spheres).views[0]

    matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    pixels = np.dstack(np.meshgrid(np.arange(160) + 0.5, np.arange(120) + 0.5)).reshape(-1, 1, 2)
    values = np.array(list(coefficients.values()), float)
    if "FISHEYE" in model:
        ideal = cv2.fisheye.undistortPoints(pixels, matrix, values)
    else:
        ideal = cv2.undistortPoints(pixels, matrix, np.pad(values, (0, 8 - len(values))))
    x, y = np.moveaxis(ideal.reshape(120, 160, 2), -1, 0)
    rays = camera.directions(x * camera.fx + camera.cx, y * camera.fy + camera.cy)
    distorted = render(camera, lights, spheres, rays)[0]

    description = write_images(tmp_path, Scene((replace(truth, image=distorted),)))
    view = load_scene(save(tmp_path, description | coefficients | {"camera_model": model})).views[0]
    assert np.abs(view.image - truth.image).mean() < 0.15 * np.abs(distorted - truth.image).mean()


def test_applied_transform_moves_only_lights_in_colmaps_frame(tmp_path, native):
    applied = np.array([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, -1, 0]])
    native["applied_transform"] = applied.tolist()
    native["lights"][0] |= {
        "position": (applied[:, :3].T @ LIGHTS[0].position).tolist(),
        "frame": "colmap",
    }
    scene = load_scene(save(tmp_path, native, "transforms.json"))
    assert_same_views(scene.views, clean_scene().views)
    assert any("applied_transform" in note for note in scene.notes)


def test_left_handed_world_mirrors_poses_and_lights(tmp_path, native):
    unity = each_pose(native, lambda m: np.diag([-1, 1, 1, 1]) @ m * [1, 1, -1, 1])
    unity["lights"] = describe_lights(replace(x, position=x.position * [-1, 1, 1]) for x in LIGHTS)
    unity |= {"camera_axes": "right up forward", "left_handed_world": True}
    assert_same_views(load_scene(save(tmp_path, unity)).views, clean_scene().views)


def test_lights_beside_the_transforms(tmp_path, native):
    save(tmp_path, native["lights"], "lights.json")
    scene = load_scene(save(tmp_path, without(native, "lights")))
    assert_same_views(scene.views, clean_scene().views)


def test_a_lights_file_is_never_passed_over_in_silence(tmp_path, native, caplog):
    save(tmp_path, {"lights": native["lights"], "images": {"05": native["lights"]}}, "lights.json")
    load_scene(save(tmp_path, native))
    assert "lights.json: went unused" in caplog.text
    save(tmp_path, native, "transforms_test.json")
    with pytest.raises(BetasurfError, match="names 05, which is not in the scene"):
        load_scene(save(tmp_path, without(native, "lights")))


def test_lights_file_for_relighting(tmp_path):
    lamps = [{"direction": [0, 0, 2], "power": 3, "color": [1, 0.5, 0], "frame": "camera"}]
    camera = cameras()[1]
    (light,) = load_lights(save(tmp_path, {"lights": lamps}, "sun.json") / "sun.json")(camera, "")
    np.testing.assert_allclose(light.direction, -camera.forward)
    np.testing.assert_allclose(light.intensity, [3, 1.5, 0])


def test_test_views_are_read_only_on_request(tmp_path, native):
    scene = load_scene(save(tmp_path, native))
    assert (load_test_views(scene), reference_path(scene)) == ((), None)

    (tmp_path / "transforms_test.json").write_text("broken")
    (tmp_path / "reference.ply").write_text("broken")
    assert reference_path(load_scene(tmp_path)) == tmp_path / "reference.ply"

    held_out = without(native, "lights") | {"frames": native["frames"][:2]}
    (tmp_path / "transforms_test.json").write_text(json.dumps(held_out))
    assert_same_views(load_test_views(scene), clean_scene().views[:2])


def test_nerfstudio_holds_views_out_by_name(tmp_path, native):
    scene = load_scene(save(tmp_path, native | {"test_filenames": ["./000.exr"]}))
    assert_same_views(scene.views, clean_scene().views[1:])
    assert_same_views(load_test_views(scene), clean_scene().views[:1])


def test_parent_folder_points_to_the_scene(tmp_path, native):
    (tmp_path / "inner").mkdir()
    save(tmp_path / "inner", native)
    with pytest.raises(BetasurfError, match=r"Did you mean .*inner"):
        load_scene(tmp_path)


def test_too_many_working_pixels(tmp_path, native, monkeypatch):
    monkeypatch.setitem(LIMITS, "pixels in all views", 10_000)
    with pytest.raises(BetasurfError, match="Lower --max-size"):
        load_scene(save(tmp_path, native))
