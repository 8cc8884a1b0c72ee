import json
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import OpenEXR
import pytest
import trimesh
from click.testing import CliRunner
from PIL import Image
from scipy.spatial.transform import Rotation
from trimesh.visual import TextureVisuals
from trimesh.visual.material import PBRMaterial

from ti_betasurf.cameras.markers.design import DESIGNS
from ti_betasurf.commands.main import main
from ti_betasurf.errors import BetasurfError
from ti_betasurf.pipeline.loading import load_scene
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import PointLight
from ti_betasurf.scene.srgb import from_srgb8
from ti_betasurf.synth import cycles, dataset, room_capture
from ti_betasurf.synth.cycles import CyclesSettings, running_cycles
from ti_betasurf.synth.model import all_corners, load_model, normalised, painted
from ti_betasurf.synth.reference import reference_mesh
from ti_betasurf.synth.rig import Studio, SyntheticView
from ti_betasurf.synth.room import Room
from ti_betasurf.synth.table import sheet_on_table

needs_bpy = pytest.mark.skipif(not find_spec("bpy"), reason="bpy is not installed")

RED, GREEN, BLUE, GREY = (200, 30, 30), (30, 200, 30), (30, 30, 200), (128, 128, 128)
QUADRANTS = np.array([[RED, GREEN], [BLUE, GREY]], np.uint8)
ORANGE = np.array([230, 128, 25, 255], np.uint8)


def synth(*arguments):
    return CliRunner().invoke(main, ["synth", *map(str, arguments)])


def assert_refused(result, *phrases):
    assert result.exit_code == 1
    assert result.output.startswith("Error: ") and result.output.count("\n") == 1
    assert all(phrase in result.output for phrase in phrases)


def square():
    corners = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], float)
    return trimesh.Trimesh(corners, [(0, 1, 2), (0, 2, 3)])


def textured_square():
    mesh = square()
    image = Image.fromarray(QUADRANTS.repeat(16, axis=0).repeat(16, axis=1))
    mesh.visual = TextureVisuals(mesh.vertices[:, :2], image=image)
    mesh.visual.material.diffuse = np.full(4, 255, np.uint8)
    return mesh


def quadrant_colours(points):
    """The textured square's sRGB colours once it is centred, and which points are off its seams."""
    clear = (np.abs(np.abs(points[..., :2]) - 0.25) < 0.19).all(axis=-1)
    return QUADRANTS[(points[..., 1] < 0).astype(int), (points[..., 0] > 0).astype(int)], clear


@pytest.fixture
def mesh_file(tmp_path):
    path = tmp_path / "box.stl"
    trimesh.creation.box((30, 4, 2)).apply_translation((5, 6, 7)).export(path)
    return path


@pytest.fixture
def fake_cycles(monkeypatch):
    """Stands in for Blender, with an image of one grey pixel on black."""

    def render(view):
        image = np.zeros((view.camera.height, view.camera.width, 3), np.float32)
        image[2, 3] = 0.25
        return image

    fake = SimpleNamespace(render=render)
    monkeypatch.setattr(dataset, "running_cycles", contextmanager(lambda *_: (yield fake)))
    return fake


@pytest.mark.parametrize("cameras", ["above", "around"])
def test_every_camera_frames_the_whole_object(cameras):
    cube = trimesh.creation.box().vertices
    views = Studio(cameras=cameras, size=100).split_views(radius=np.sqrt(3) / 2)
    for view in views["train"] + views["test"]:
        x, y, depth = view.camera.project(cube)
        assert min(x.min(), y.min(), depth.min()) > 0 and max(x.max(), y.max()) < 100
    lowest = min(view.camera.position[2] for view in views["train"])
    assert (lowest < 0) == (cameras == "around")


def test_test_views_are_not_training_views():
    views = Studio(views=5, test_views=5).split_views(0.5)
    train, test = (np.array([s.camera.position for s in views[name]]) for name in views)
    assert np.linalg.norm(train[:, None] - test, axis=-1).min() > 0.5


@pytest.mark.parametrize("count", [1, 3, 4, 9])
def test_static_lights_are_distinct_and_do_not_overexpose(count):
    lights = Studio(lights=count).split_views(0.5)["train"][0].lights
    assert len({tuple(light.position.round(2)) for light in lights}) == count
    assert sum(light.intensity[0] for light in lights) == pytest.approx(15 * min(count, 4))


@pytest.mark.parametrize(
    ("suffix", "colouring", "expected"),
    [
        ("ply", "vertex_colors", from_srgb8(ORANGE[:3])),
        ("ply", "face_colors", from_srgb8(ORANGE[:3])),
        ("obj", "vertex_colors", from_srgb8(ORANGE[:3])),
        ("glb", "vertex_colors", ORANGE[:3] / 255),
        ("glb", "material", ORANGE[:3] / 255),
        ("obj", "material", ORANGE[:3] / 255),
        ("stl", None, (0.1, 0.2, 0.3)),
        ("glb", None, (0.1, 0.2, 0.3)),
    ],
)
def test_colours_become_linear_albedo(tmp_path, suffix, colouring, expected):
    mesh, path = square(), tmp_path / f"square.{suffix}"
    if colouring == "material":
        mesh.visual = TextureVisuals(material=PBRMaterial(baseColorFactor=ORANGE))
    elif colouring:
        setattr(mesh.visual, colouring, ORANGE)
    mesh.export(path)
    (part,) = load_model(path, albedo=(0.1, 0.2, 0.3))
    assert part.texture is None and np.allclose(part.colours, expected, atol=5e-3)


def test_texture_coordinates_alone_give_no_colour(tmp_path):
    path = tmp_path / "bare.obj"
    path.write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nvt 1 0\nvt 0 1\nf 1/1 2/2 3/3\n")
    (part,) = load_model(path)
    assert part.texture is None and np.allclose(part.colours, 0.7)


@pytest.mark.parametrize("suffix", ["obj", "glb"])
def test_a_texture_reaches_the_reference(tmp_path, suffix):
    textured_square().export(tmp_path / f"square.{suffix}")
    reference = reference_mesh(normalised(load_model(tmp_path / f"square.{suffix}", up="z")))
    expected, clear = quadrant_colours(reference.vertices)
    assert clear.sum() > 1000
    assert np.array_equal(reference.visual.vertex_colors[clear, :3], expected[clear])


@pytest.mark.parametrize(
    ("suffix", "up", "axis"), [("ply", None, 2), ("glb", None, 1), ("ply", "x", 0)]
)
def test_the_up_axis_becomes_z_without_mirroring(tmp_path, suffix, up, axis):
    box = trimesh.creation.box().apply_translation(5 * np.eye(3)[axis])
    box.export(tmp_path / f"box.{suffix}")
    corners = all_corners(load_model(tmp_path / f"box.{suffix}", up))
    turned = trimesh.Trimesh(**trimesh.triangles.to_kwargs(corners))
    assert np.allclose(turned.centroid, (0, 0, 5)) and turned.volume == pytest.approx(1)


def test_the_reference_holds_no_buried_surface():
    slab = trimesh.creation.box((0.2, 0.2, 0.05))
    half_sunk = trimesh.creation.box((0.1, 0.1, 0.1)).apply_translation((0, 0, 0.05))
    enclosed = trimesh.creation.box((0.02, 0.02, 0.02))
    reference = reference_mesh([painted(m.triangles, [0.5]) for m in (slab, half_sunk, enclosed)])
    assert reference.area == pytest.approx(slab.area + 4 * 0.1 * 0.075, rel=0.02)


@pytest.mark.parametrize("light_per_view", [False, True])
def test_the_scene_loads_as_it_was_rendered(tmp_path, mesh_file, fake_cycles, light_per_view):
    out, option = tmp_path / "scene", "--light-per-view" if light_per_view else "--lights=4"
    assert synth(mesh_file, "--out", out, "--size=16", "--views=4", option).exit_code == 0

    views = Studio(4, size=16, light_per_view=light_per_view).split_views(0.51)["train"]
    for loaded, view in zip(load_scene(out).views, views, strict=True):
        assert np.allclose(loaded.camera.to_world, view.camera.to_world, atol=1e-6)
        assert loaded.camera.fx == pytest.approx(view.camera.fx)
        assert np.allclose([a.position for a in loaded.lights], [a.position for a in view.lights])
        assert np.array_equal(loaded.image, fake_cycles.render(view))
    assert len({tuple(view.lights[0].position) for view in views}) == (4 if light_per_view else 1)
    assert json.loads((out / "transforms_test.json").read_text())["version"] == 1
    assert OpenEXR.File(str(out / "test/002.exr")).channels()["RGB"].pixels.dtype == np.float16
    half_extents = np.array([30, 4, 2]) / 60
    assert np.allclose(trimesh.load(out / "reference.ply").bounds, [-half_extents, half_extents])


def written(out, mesh_file, *options):
    """The training file of a small scene, and the truth if there is one."""
    result = synth(mesh_file, "--out", out, "--size=16", *options)
    assert result.exit_code == 0, result.output
    files = out / "transforms_train.json", out / "truth.json"
    return [json.loads(file.read_text()) if file.exists() else None for file in files]


def test_turntable_lights_load_where_they_were_rendered(tmp_path, mesh_file, fake_cycles):
    scene, truth = written(tmp_path / "scene", mesh_file, "--turntable", "--lights=3")
    assert truth is None and [lamp["frame"] for lamp in scene["lights"]] == 3 * ["camera"]
    views = Studio(size=16, lights=3, turntable=True).split_views(0.51)["train"]
    for loaded, view in zip(load_scene(tmp_path / "scene").views, views, strict=True):
        places = np.array([lamp.position for lamp in view.lights])
        assert np.allclose([lamp.position for lamp in loaded.lights], places, atol=1e-6)
        assert (places[:, 2] > 0).all()


def test_omitted_lights_are_kept_in_the_truth(tmp_path, mesh_file, fake_cycles):
    told, _ = written(tmp_path / "told", mesh_file, "--ambient=0.1")
    scene, truth = written(tmp_path / "untold", mesh_file, "--ambient=0.1", "--omit-lights")
    assert told["lights"][-1] == {"type": "ambient", "intensity": [0.1, 0.1, 0.1]}
    assert scene == {key: value for key, value in told.items() if key != "lights"}
    extra = {"lights": told["lights"], "gain": [1, 1, 1]}
    assert truth == scene | {"frames": [frame | extra for frame in scene["frames"]]}


def test_errors_have_the_size_asked_for_and_spare_the_test_views(tmp_path, mesh_file, fake_cycles):
    rig = "--views=100", "--light-per-view"
    errors = "--pose-error=2", "--light-error=0.05", "--exposure-error=0.1"
    exact, _ = written(tmp_path / "exact", mesh_file, *rig)
    scene, truth = written(tmp_path / "rough", mesh_file, *rig, *errors)

    def columns(file):
        poses = np.array([frame["transform_matrix"] for frame in file["frames"]])
        lamps = [frame["lights"][0] for frame in file["frames"]]
        return poses, *(np.array([lamp[key] for lamp in lamps]) for key in lamps[0])

    def rms(vectors):
        return np.sqrt(np.square(vectors).sum(axis=1).mean())

    assert all(map(np.array_equal, columns(truth), columns(exact)))
    (poses, places, powers), (true_poses, true_places, true_powers) = map(columns, (scene, truth))
    turns = Rotation.from_matrix(poses[:, :3, :3] @ true_poses[:, :3, :3].transpose(0, 2, 1))
    assert rms(turns.as_rotvec(degrees=True)) == pytest.approx(2, rel=0.2)
    assert rms(places - true_places) == pytest.approx(3 * 0.05, rel=0.2)
    assert np.log(powers / true_powers).std() == pytest.approx(0.05, rel=0.2)
    gains = np.array([frame["gain"] for frame in truth["frames"]])
    assert np.log(gains).std() == pytest.approx(0.1, rel=0.2) and np.ptp(gains, axis=1).all()
    shown = [view.image[2, 3] for view in load_scene(tmp_path / "rough").views]
    assert np.allclose(shown, 0.25 * gains, rtol=1e-3)
    for name in ("transforms_test.json", "test/000.exr"):
        assert (tmp_path / "rough" / name).read_bytes() == (tmp_path / "exact" / name).read_bytes()


@pytest.mark.parametrize(("suffix", "kind"), [("png", "PNG"), ("jpg", "JPEG")])
def test_eight_bit_photographs_carry_noise(tmp_path, mesh_file, fake_cycles, suffix, kind):
    fake_cycles.render = lambda view: np.full((16, 16, 3), 0.25)
    scene, _ = written(tmp_path / "scene", mesh_file, f"--format={suffix}", "--noise=0.04")
    with Image.open(tmp_path / "scene" / scene["frames"][0]["file_path"]) as image:
        assert image.format == kind
        linear = from_srgb8(np.asarray(image))
    assert linear.mean() == pytest.approx(0.25, abs=0.005)
    assert 0.01 < linear.std() < 0.023  # 0.02, of which JPEG smooths some away


def test_ambient_light_adds_to_the_lamps_before_a_backdrop(monkeypatch):
    monkeypatch.setattr(cycles, "WORKER", Path(__file__).with_name("blender_stand_in.py"))
    room = Room(ambient=(0.2, 0.4, 0.6), backdrop=(1.0, 0.5, 0.0))
    with running_cycles([painted(square().triangles, [0.5])], CyclesSettings(), room) as blender:
        image = blender.render(Studio(size=8, lights=2).split_views(0.5)["train"][0])
    assert np.allclose(image[:, :4], 2 * 15 * 0.01 + 0.5 * np.array(room.ambient))
    assert np.allclose(image[:, 4:], room.backdrop)


def test_a_cloth_lies_under_the_object_and_out_of_the_reference(tmp_path, mesh_file, fake_cycles):
    cube = painted(trimesh.creation.box().triangles, [0.5])
    (cloth,) = Room(cloth=(0.3, 0.2, 0.1)).props([cube], seed=0)
    beneath = cloth.corners[(np.abs(cloth.corners[..., :2]) <= 0.5).all(axis=-1), 2]
    assert -0.51 < beneath.min() < beneath.max() <= -0.5
    assert np.allclose(cloth.colours.mean(axis=(0, 1)), (0.3, 0.2, 0.1), rtol=0.1)
    assert cloth.colours[..., 0].std() > 0.02
    written(tmp_path / "scene", mesh_file, "--cloth=0.2")
    assert trimesh.load(tmp_path / "scene/reference.ply").extents.max() == pytest.approx(1)


def test_a_scene_is_replaced_only_on_request_and_when_complete(tmp_path, mesh_file, fake_cycles):
    out = tmp_path / "scene"
    small = (mesh_file, "--out", out, "--size=8")

    def files():
        return {path.relative_to(out).as_posix() for path in out.rglob("*.*")}

    def crash(view):
        raise BetasurfError("Blender stopped.")

    synth(*small, "--format=png", "--omit-lights")
    (out / "notes.txt").write_text("mine")
    before = files()
    assert_refused(synth(*small), str(out), "--overwrite")
    render, fake_cycles.render = fake_cycles.render, crash
    assert_refused(synth(*small, "--overwrite"), "Blender stopped")
    assert files() == before

    fake_cycles.render = render
    assert synth(*small, "--overwrite", "--views=1", "--test-views=0").exit_code == 0
    assert files() == {"notes.txt", "reference.ply", "train/000.exr", "transforms_train.json"}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("missing.ply", None, "no such file"),
        ("model.blend", "BLENDER", "not a known mesh format"),
        ("broken.glb", "not a mesh", "cannot be read"),
        ("points.obj", "v 0 0 0\nv 1 0 0\n", "no triangles"),
        ("line.obj", "v 0 0 0\nv 1 0 0\nv 2 0 0\nf 1 2 3\n", "no triangles"),
        ("nan.obj", "v 0 0 0\nv 1 0 0\nv 0 nan 0\nf 1 2 3\n", "NaN"),
    ],
)
def test_a_bad_mesh_is_refused(tmp_path, name, content, cause):
    if content:
        (tmp_path / name).write_text(content)
    assert_refused(synth(tmp_path / name, "--out", tmp_path / "scene"), name, cause)


@pytest.mark.parametrize(
    "options",
    [
        ["--albedo=2"],
        ["--albedo=red"],
        ["--size=99999"],
        ["--lights=3", "--light-per-view"],
        ["--turntable", "--light-per-view"],
        ["--cloth=0.2", "--backdrop=1"],
        ["--cloth=0.2", "--cameras=around"],
        ["--ambient=-1"],
        ["--noise=nan"],
        ["--pose-error=-1"],
    ],
)
def test_a_bad_option_is_named(tmp_path, mesh_file, options):
    result = synth(mesh_file, "--out", tmp_path / "scene", *options)
    assert result.exit_code != 0 and options[0].partition("=")[0] in result.output


def test_missing_blender_names_the_cure(tmp_path, mesh_file, monkeypatch):
    (tmp_path / "bpy.py").write_text("raise ModuleNotFoundError(\"No module named 'bpy'\")")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    out = tmp_path / "scene"
    assert_refused(synth(mesh_file, "--out", out), "pip install", "bpy==4.5")
    assert_refused(synth(mesh_file, "--out", out, "--bpy-python", out), "cannot be run")
    assert not out.exists()


@needs_bpy
def test_a_textured_square_renders_as_the_closed_form(tmp_path):
    textured_square().export(tmp_path / "square.glb")
    options = "--up=z", "--size=48", "--views=2", "--test-views=0", "--lights=3"
    assert synth(tmp_path / "square.glb", "--out", tmp_path / "scene", *options).exit_code == 0

    for view in load_scene(tmp_path / "scene").views:
        rays, eye = view.camera.pixel_directions(), view.camera.position
        points = eye - rays * eye[2] / rays[..., 2:]
        irradiance = 0
        for light in view.lights:
            distance = np.linalg.norm(light.position - points, axis=-1, keepdims=True)
            irradiance += light.intensity * light.position[2] / distance**3
        colours, clear = quadrant_colours(points)
        expected = from_srgb8(colours) / np.pi * irradiance
        assert clear.sum() > 100 and np.allclose(view.image[clear], expected[clear], rtol=0.005)
        assert not view.image[np.abs(points).max(axis=-1) > 0.6].any()


@needs_bpy
def test_an_open_surface_shows_its_albedo_times_the_ambient_light():
    pose = np.eye(4)
    pose[:3, 3] = 0.5, 0.5, 1
    room = Room(ambient=(0.2, 0.4, 0.6), backdrop=(1.0, 0.5, 0.0))
    with running_cycles([painted(square().triangles, [0.5])], CyclesSettings(), room) as blender:
        image = blender.render(SyntheticView(Camera(16, 16, 8, 8, 8, 8, pose), ()))
    assert np.allclose(image[5:11, 5:11].mean(axis=(0, 1)), (0.1, 0.2, 0.3), rtol=0.01)
    assert np.allclose(image[:3], room.backdrop)


@needs_bpy
def test_each_bounce_inside_a_sphere_adds_one_power_of_the_albedo():
    albedo = np.array([0.9, 0.5, 0.2])
    sphere = painted(trimesh.creation.icosphere(4).triangles, albedo)
    view = SyntheticView(
        Camera(8, 8, 8, 8, 4, 4, np.eye(4)), (PointLight(np.zeros(3), np.ones(3)),)
    )
    with running_cycles([sphere], CyclesSettings(bounces=2, samples=4)) as blender:
        image = blender.render(view)
    assert np.allclose(image, (albedo + albedo**2 + albedo**3) / np.pi, rtol=0.005)


def test_a_room_is_photographs_with_the_truth_in_millimetres(tmp_path, mesh_file, monkeypatch):
    rendered = []

    @contextmanager
    def blender(parts, settings, room):
        rendered.append((parts[0].roughness, settings.bounces, room.environment))
        yield SimpleNamespace(render=lambda x: np.ones((x.camera.height, x.camera.width, 3), "f4"))

    monkeypatch.setattr(room_capture, "running_cycles", blender)
    out, options = tmp_path / "scene", ["--room", "city", "--roughness", 0.2, "--size", 40]
    assert synth(mesh_file, "--out", out, *options).exit_code == 0
    assert rendered == [(0.2, 3, "city")] and len([*out.glob("*.jpg")]) == 16
    bounds = trimesh.load(out / "reference.ply").bounds
    assert np.allclose(bounds, [[-50, -20 / 3, 0], [50, 20 / 3, 20 / 3]], atol=1e-3)
    for frame in json.loads((out / "truth.json").read_text())["frames"]:
        assert Image.open(out / frame["file_path"]).size == (40, 30)  # portraits are turned by EXIF
        assert 260 < np.linalg.norm(np.array(frame["transform_matrix"])[:3, 3]) < 320


def test_the_sheet_lies_on_the_table_at_its_true_size():
    sheet, table = sheet_on_table(DESIGNS["A4"])
    assert np.allclose(np.ptp(sheet.corners, axis=(0, 1)), [210, 297, 0], atol=0.5)
    assert table.corners[..., 2].max() < 0 == sheet.corners[..., 2].min()


@pytest.mark.parametrize(
    ("options", "phrase"),
    [(["--room", "city", "--lights", 2], "leave out --lights"), (["--roughness", 0.2], "--room")],
)
def test_a_room_and_the_studio_do_not_mix(tmp_path, mesh_file, options, phrase):
    result = synth(mesh_file, "--out", tmp_path / "scene", *options)
    assert result.exit_code == 2 and phrase in result.output
