"""One viewpoint under several lights, and the files that such rigs write."""

import json
from dataclasses import replace
from functools import cache

import captures
import cv2
import numpy as np
import pytest
import trimesh
from commands import SMALL, metrics_of, refusal, run
from studio import bumpy_ball, photograph, unit

import ti_betasurf as bs
from ti_betasurf.fitting.loop import Fitting
from ti_betasurf.io.images.rasters import write_image
from ti_betasurf.mesh.chamfer import distance_to_surface, seen_normal_error
from ti_betasurf.multiview.checks import require_fittable
from ti_betasurf.multiview.relief import distance_warnings, find_relief
from ti_betasurf.scene.camera import Camera

CAMERA = Camera(72, 64, 260.0, 260.0, 36.0, 32.0, np.eye(4))
CENTRE = np.array([0, 0, -4.0])
TURNS = np.arange(8) * np.pi / 4
WAYS = unit(np.column_stack([np.cos(TURNS), np.sin(TURNS), np.resize([1, 2.5], 8)]))
LENS = {"fl_x": CAMERA.fx, "w": CAMERA.width, "h": CAMERA.height}


@cache
def truth():
    return bumpy_ball().copy().apply_translation(CENTRE)


def stripes(points):
    return np.where(np.sin(20 * points[:, :1]) > 0, [0.7, 0.6, 0.5], [0.3, 0.3, 0.4])


@cache
def dome():
    lights = [bs.DistantLight(way, np.full(3, 3.0)) for way in WAYS]
    return [photograph(truth(), CAMERA, (light,), stripes) for light in lights]


def write_rti(folder, line=r"C:\My captures\shot {}.png {} {} {}"):
    for index, view in enumerate(dome()):
        write_image(folder / f"shot {index}.png", view.image)
    lines = [line.format(index, *way) for index, way in enumerate(WAYS)]
    (folder / "dome.lp").write_bytes("\r\n".join(["8", *lines, ""]).encode("latin-1"))
    return folder


def write_diligent(folder):
    intensities = np.linspace([1, 1.2, 0.8], [0.5, 0.4, 0.6], 8)
    for index, (view, colour) in enumerate(zip(dome(), intensities, strict=True)):
        codes = np.rint(60_000 * view.image * colour).astype(np.uint16)
        cv2.imwrite(str(folder / f"{index + 5}.png"), codes[..., ::-1])
    for name in ("mask.png", "Normal_gt.png"):
        write_image(folder / name, 1.0 * (sum(view.image for view in dome()) > 0))
    np.savetxt(folder / "light_directions.txt", WAYS)
    np.savetxt(folder / "light_intensities.txt", intensities)
    return intensities


def directions_in(scene):
    return np.array([view.lights[0].direction for view in scene.views])


def test_an_rti_folder_gives_an_open_relief_at_the_stated_distance(tmp_path):
    (write_rti(tmp_path) / "camera.json").write_text(json.dumps(LENS | {"distance": 3.68}))
    assert "can be fitted" in run("check", tmp_path, "--out", tmp_path / "run" / "check.png")
    run("fit", tmp_path, "--out", tmp_path / "run", *SMALL, "--detail")
    mesh, metrics = trimesh.load(tmp_path / "run" / "mesh.ply"), metrics_of(tmp_path / "run")
    assert not (mesh.is_watertight or metrics["watertight"] or metrics["warnings"])
    assert seen_normal_error(mesh, truth(), [CAMERA]) < 10
    assert np.median(distance_to_surface(mesh.vertices, truth())) < 0.06
    run("mesh", tmp_path / "run", "--texture", 128, "--faces", 500)


def test_a_relief_resumes_with_the_preset_that_began_it(tmp_path, monkeypatch):
    def stop(_):
        raise bs.BetasurfError("stopped")

    monkeypatch.setattr(Fitting, "advance", stop)
    command = ["fit", write_rti(tmp_path), "--out", tmp_path / "run", "--preset", "fast", *SMALL]
    assert "stopped" in refusal(*command)
    assert "stopped" in refusal(*command, "--resume")
    assert "(seed)" in refusal(*command, "--resume", "--seed", 4)


def test_distant_lights_leave_the_distance_a_guess():
    scene = bs.Scene(tuple(dome()))
    (warning,) = bs.fit(scene, "fast", iterations=20).warnings
    assert "distance is a guess" in warning
    assert not distance_warnings(replace(scene, distance=4))


def test_near_lights_fix_the_distance():
    lamps = [bs.SpotLight(CENTRE + 2 * way, np.full(3, 9.0), -way, 1.5) for way in WAYS]
    scene = bs.Scene(tuple(photograph(truth(), CAMERA, (lamp,), stripes) for lamp in lamps))
    assert np.median(distance_to_surface(find_relief(scene.views, None).points, truth())) < 0.1
    assert require_fittable(scene) == distance_warnings(scene) == ()


@pytest.mark.parametrize("chosen", [[0, 1], [0, 4, 0], [1, 1, 1, 1]])
def test_lights_in_one_plane_are_refused(chosen):
    with pytest.raises(bs.BetasurfError, match="three or more"):
        require_fittable(bs.Scene(tuple(dome()[index] for index in chosen)))


def test_a_relief_may_fill_the_frame(tmp_path):
    write_rti(tmp_path)
    for index, view in enumerate(dome()):
        table = 0.3 * WAYS[index, 2] * (sum(one.image for one in dome()) == 0)
        write_image(tmp_path / f"shot {index}.png", view.image + table)
    scene = bs.load_scene(tmp_path / "dome.lp")
    assert require_fittable(replace(scene, distance=1)) == () and "not calibrated" in " ".join(
        scene.notes
    )
    assert len(find_relief(scene.views, None, 10_000).points) == CAMERA.width * CAMERA.height


def test_an_lp_file_may_name_windows_paths_in_a_legacy_code_page(tmp_path):
    scene = bs.load_scene(write_rti(tmp_path, "D:\\Fu\xdfnote\\SHOT {}.PNG\t{}\t{}\t{}"))
    np.testing.assert_allclose(directions_in(scene), WAYS)
    assert not scene.intensity_known


def test_a_lights_file_beside_a_list_of_directions_is_named(tmp_path, caplog):
    bs.load_scene(captures.save(write_rti(tmp_path), [{"position": [1, 2, 3]}], "lights.json"))
    assert "lights.json: went unused, since dome.lp" in caplog.text


def test_diligents_layout_is_linear_and_may_have_a_camera_matrix(tmp_path):
    intensities = write_diligent(tmp_path)
    np.savetxt(tmp_path / "K.txt", [[260, 0, 35.5], [0, 260, 31.5], [0, 0, 1]])
    scene = bs.load_scene(tmp_path)
    np.testing.assert_allclose(directions_in(scene), WAYS)
    for view, true, colour in zip(scene.views, dome(), intensities, strict=True):
        captures.assert_same_camera(view.camera, CAMERA)
        np.testing.assert_allclose(view.lights[0].intensity, colour)
        np.testing.assert_allclose(view.image, true.image * colour * 60_000 / 65_535, atol=1e-3)
        assert view.mask is not None


def test_a_transforms_file_takes_its_lights_from_a_list_beside_it(tmp_path):
    pose = captures.cameras(1)[0].to_world
    frames = [{"file_path": f"shot {k}", "transform_matrix": pose.tolist()} for k in (5, 0, 2)]
    scene = bs.load_scene(
        captures.save(write_rti(tmp_path), LENS | {"frames": frames, "distance": 2})
    )
    np.testing.assert_allclose(directions_in(scene), WAYS[[5, 0, 2]] @ pose[:3, :3].T, atol=1e-9)
    assert scene.distance == 2


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("dome.lp", "", "is empty"),
        ("dome.lp", "3\nshot 0.png 0 0 1", "announces 3"),
        ("dome.lp", "1\nshot 0.png 0 nan 1", "line 2: cannot be read"),
        ("dome.lp", "1\nshot 0.png 0 0 0", "direction 0 0 0"),
        ("dome.lp", "1\nlost.png 0 0 1", "'lost.png' is missing"),
        ("dome.lp", "shot 0.png 0 0 1\nshot 0.png 0 1 1", "twice"),
        ("other.lp", "", "both"),
        ("light_directions.txt", "0 0 1\n0 1 1", "2 lights, but"),
        ("light_directions.txt", "0 0 1\n0 1", "line 2: cannot be read"),
        ("light_intensities.txt", "1\n1", "each of the 8"),
        ("K.txt", "1 2 3", "no camera matrix"),
        ("camera.json", '{"distance": -1}', "above zero"),
        ("camera.json", '{"distanse": 1}', "Did you mean"),
    ],
)
def test_a_rigs_bad_file_is_named(tmp_path, name, text, cause):
    (write_rti(tmp_path) / name).write_text(text)
    message = refusal("check", tmp_path, "--out", tmp_path / "check.png")
    assert name in message and cause in message


@pytest.mark.parametrize(
    ("order", "signs"),
    [("xyz", (1, -1, 1)), ("xyz", (-1, -1, 1)), ("xyz", (1, -1, -1)), ("yxz", (1, -1, 1))],
)
def test_lights_in_other_axes_are_turned_back(tmp_path, order, signs):
    ways = WAYS[:, ["xyz".index(axis) for axis in order]] * signs
    lines = [f"shot {index}.png {x} {y} {z}" for index, (x, y, z) in enumerate(ways)]
    (write_rti(tmp_path) / "dome.lp").write_text("\n".join(lines))
    scene = bs.load_scene(tmp_path)
    assert directions_in(scene) == pytest.approx(WAYS)
    assert "their axes were read as" in scene.warnings[0]


def test_lights_that_a_transforms_file_states_keep_their_axes(tmp_path):
    (write_rti(tmp_path) / "dome.lp").unlink()
    ways = WAYS * [1, -1, 1]
    frames = [
        {
            "file_path": f"shot {index}",
            "transform_matrix": np.eye(4).tolist(),
            "lights": [{"direction": way.tolist()}],
        }
        for index, way in enumerate(ways)
    ]
    scene = bs.load_scene(captures.save(tmp_path, LENS | {"frames": frames}))
    assert directions_in(scene) == pytest.approx(ways)


def test_a_list_from_another_capture_is_paired_in_order(tmp_path, caplog):
    scene = bs.load_scene(write_rti(tmp_path, "earlier{}.jpg {} {} {}"))
    assert directions_in(scene) == pytest.approx(WAYS)
    assert "paired with them in order" in caplog.text and not scene.warnings
