"""Small fits through the command line, and what they leave behind."""

import json
import re
from dataclasses import replace

import captures
import numpy as np
import pytest
import trimesh
from commands import SMALL, SMALL_SETTINGS, metrics_of, python, refusal, run
from conftest import DEVICE
from PIL import Image

import ti_betasurf as bs
from ti_betasurf.fitting.steering import steer
from ti_betasurf.initialisation.initialise import discs_at
from ti_betasurf.multiview.visual_hull import carve_box, find_frame
from ti_betasurf.pipeline.stages import plain_fit
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.rendering.tree import place_surfels
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.parameters import ROWS

GOOD = 0.012  # Chamfer distance; the spheres' undersides are never seen


def distance(scene, to_user=lambda points: points, scale=1.0, **changes):
    """Over three seeds, since one small fit differs from the next by several percent."""
    fits = (bs.fit(scene, seed=n, **SMALL_SETTINGS | changes) for n in range(3))
    truth = captures.true_mesh()
    truth.vertices = to_user(truth.vertices)
    found = (bs.chamfer(bs.extract_mesh(x, scene), truth, to_surface=False) for x in fits)
    return np.mean([one.chamfer for one in found]) / scale


@pytest.fixture(scope="module")
def clean_distance():
    return distance(captures.fittable_scene())


def test_a_fit_recovers_the_shape_and_the_colours(backend_name, scene_folder, tmp_path):
    device = ["--device", DEVICE] if DEVICE else []
    output = run("fit", scene_folder, "--out", tmp_path, "--backend", backend_name, *device, *SMALL)
    assert re.search(r"step 250/250, loss [\d.e-]+, \d+ surfels, \d\d:\d\d left", output)
    metrics = metrics_of(tmp_path)
    assert (metrics["backend"], metrics["iterations"], metrics["gain"]) == (backend_name, 250, 1)
    assert metrics["chamfer"] < GOOD and metrics["psnr"] > 25 and metrics["seconds"] > 0
    assert len(bs.load_surfels(tmp_path / "surfels.ply")) == metrics["surfels"]
    assert np.asarray(Image.open(tmp_path / "preview.png")).any()
    assert not (tmp_path / "checkpoint.npz").exists()

    mesh = trimesh.load(tmp_path / "mesh.ply")
    assert mesh.is_watertight and mesh.volume > 0
    top_of_green = np.linalg.norm(mesh.vertices - [0.36, 0.1, 0.38], axis=1).argmin()
    red, green, blue, _ = mesh.visual.vertex_colors[top_of_green]
    assert green > blue > red


def test_a_fit_improves_on_its_start(clean_distance):
    assert clean_distance < 0.8 * distance(captures.fittable_scene(), iterations=0)


def test_the_surfels_are_painted_before_they_move():
    fitting = plain_fit(captures.fittable_scene(), bs.Settings(), open_backend("sycl"))
    start = fitting.backend.parameters()
    for _ in range(5):
        fitting.advance()
    change = np.abs(fitting.backend.parameters() - start)
    assert change[ROWS["position"]].max() < 1e-4
    assert change[ROWS["albedo"]].mean() > 0.01


def test_the_papers_start_finds_the_object():
    scene = captures.fittable_scene()
    fit = bs.fit(
        scene,
        "paper",
        iterations=1500,
        densify_rounds=20,
        clone_gradient=2e-4,
        position_rate=4e-3,
        scale_rate=3e-3,
        opacity_rate=1e-2,
        voxel=0.02,
    )
    assert fit.history[0, 2] == 25 < len(fit.surfels)
    assert fit.history[-1, 1] < 0.2 * fit.history[0, 1]
    assert bs.chamfer(bs.extract_mesh(fit, scene), captures.true_mesh()).surface_accuracy < 0.04


def test_a_scene_in_millimetres_far_away_and_y_up_gives_the_same_mesh(clean_distance):
    turn = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0.0]])
    away = Frame(np.array([-700.0, 20, 3000]), 1e-3)

    def moved(view):
        to_world = view.camera.to_world.copy()
        to_world[:3] = turn @ to_world[:3]
        lights = tuple(replace(light, position=turn @ light.position) for light in view.lights)
        return away.view(
            replace(view, camera=replace(view.camera, to_world=to_world), lights=lights)
        )

    scene = captures.with_views(captures.fittable_scene(), moved)
    found = distance(scene, lambda points: away.points(points @ turn.T), scale=1000)
    assert found < 1.1 * clean_distance


def test_an_off_centre_lens_with_unequal_focal_lengths_gives_the_same_mesh(clean_distance):
    rig = [
        replace(c, cx=c.cx + 9.3, cy=c.cy - 3.6, fx=1.1 * c.fx)
        for c in captures.cameras(8, width=110, height=80, zoom=0.9)
    ]
    assert distance(captures.photograph(rig)) < 1.1 * clean_distance


@pytest.mark.parametrize(("factor", "known"), [(1e-3, True), (300, True), (1 / 15, False)])
def test_lights_that_are_off_by_a_factor_get_one_gain(clean_distance, factor, known):
    def dimmed(view):
        return replace(
            view, lights=tuple(replace(x, intensity=factor * x.intensity) for x in view.lights)
        )

    scene = replace(captures.with_views(captures.fittable_scene(), dimmed), intensity_known=known)
    assert bs.fit(scene, **SMALL_SETTINGS).gain * factor == pytest.approx(1, rel=0.25)
    assert distance(scene) < 1.1 * clean_distance


def test_clipped_highlights_do_not_darken_the_fit():
    def albedo(white_level):
        def clipped(view):
            return replace(view, image=np.minimum(view.image, 0.3), white_level=white_level)

        scene = captures.with_views(captures.fittable_scene(), clipped)
        return float(bs.fit(scene, **SMALL_SETTINGS).surfels.albedo[:, 0].quantile(0.7))

    assert abs(albedo(0.3) - 0.8) < 0.1 < abs(albedo(np.inf) - 0.8)


def test_the_hull_keeps_the_lit_surface_when_half_of_the_object_is_black():
    light = captures.LIGHTS[:1]
    views = captures.photograph(
        captures.cameras(10, width=96, height=72), light, captures.BALL
    ).views
    frame, half_box = find_frame(views)
    hull = carve_box([frame.view(view) for view in views], half_box)
    points = trimesh.creation.icosphere(3, 0.47).vertices
    lit = points[points @ light[0].position > 0.5]
    cells = np.rint((frame.points(lit) - hull.low) / hull.voxel).astype(int)
    assert hull.inside[tuple(cells.clip(0, np.array(hull.inside.shape) - 1).T)].mean() > 0.9


@pytest.mark.parametrize(("radius", "least", "most"), [(0.55, 1.2, 2), (0.5, -1, 0.5)])
def test_the_retreat_is_steered_on_before_a_painted_ball_and_stopped_on_it(radius, least, most):
    def painted(view):
        rays, eye = view.camera.pixel_directions(), view.camera.position
        rays /= np.linalg.norm(rays, axis=2, keepdims=True)
        depth = -rays @ eye - np.sqrt(((rays @ eye) ** 2 - eye @ eye + 0.25).clip(0))
        paint = 0.55 + 0.45 * np.sin(25 * (eye + depth[..., None] * rays))
        return replace(view, image=np.float32(paint * view.image))

    scene = captures.photograph(captures.cameras(10, width=160, height=120), spheres=captures.BALL)
    fitting = plain_fit(captures.with_views(scene, painted), bs.Settings(), open_backend("sycl"))
    normals = trimesh.creation.icosphere(4).vertices
    shell = discs_at(fitting.frame.points(radius * normals), normals, 0.05, 1.0, -1.0)
    place_surfels(fitting.backend, shell)
    steer(fitting.targets)
    assert least <= fitting.targets[0].steering.read((80, 80))[30:50, 30:50].mean() < most


def test_a_command_fits_without_importing_torch(scene_folder, tmp_path):
    words = ["fit", str(scene_folder), "--out", str(tmp_path), *SMALL, "--detail"]
    code = f"""
import sys
from ti_betasurf.commands.main import main
main({words}, standalone_mode=False)
print("torch:", "torch" in sys.modules)
"""
    assert "torch: False" in python(code)


def test_a_fit_with_bounces_runs(backend_name):
    changes = SMALL_SETTINGS | {"iterations": 40, "bounces": 1}
    fit = bs.fit(captures.fittable_scene(), backend=backend_name, device=DEVICE, **changes)
    assert fit.history[-1, 1] < fit.history[0, 1]


def test_a_fit_reads_neither_the_reference_nor_the_test_views(finished_run, tmp_path):
    bare = captures.save(tmp_path, captures.write_images(tmp_path, captures.fittable_scene()))
    (bare / "reference.ply").write_text("not a mesh")
    output = run("fit", bare, "--out", tmp_path / "run", *SMALL)
    assert "no Chamfer distance" in output and not {"chamfer", "psnr"} & set(
        metrics_of(tmp_path / "run")
    )
    assert (tmp_path / "run/mesh.ply").read_bytes() == (finished_run / "mesh.ply").read_bytes()


def test_a_missing_or_malformed_scene_is_one_paragraph(tmp_path):
    assert "no such file or folder" in refusal("fit", tmp_path / "absent")
    (tmp_path / "transforms.json").write_text(json.dumps({"frames": 3}))
    assert "transforms.json" in refusal("fit", tmp_path, "--out", tmp_path / "run")
    assert not (tmp_path / "run").exists()
