"""`mesh`, `render`, `bench` and `doctor`."""

import json
import shutil
from dataclasses import replace

import captures
import numpy as np
import pytest
import trimesh
from commands import SMALL, metrics_of, refusal, run
from discs import OVERHEAD, UP, channels, lamp
from PIL import Image

from ti_betasurf.bench.baseline import hull_mesh
from ti_betasurf.bench.mitsuba_peer import fit_with_mitsuba
from ti_betasurf.bench.race import draw_race, time_to_reach
from ti_betasurf.bench.steps import time_against_bare_loop, time_steps
from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.io.runs.record import read_record
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.report.pictures import turntable
from ti_betasurf.scene.lights import AmbientLight, SpotLight
from ti_betasurf.verify.cases import disc


def exr(path):
    return np.dstack(read_raster(path).channels).astype(float)


def rendered(run_folder, out, *options):
    run("render", run_folder, "--out", out, "--format", "exr", *options)
    return exr(sorted(out.glob("*_000.exr"))[0])


def test_mesh_repeats_the_fits_own(finished_run, tmp_path):
    run("mesh", finished_run, "--out", tmp_path / "again.ply")
    again, first = (
        trimesh.load(path) for path in (tmp_path / "again.ply", finished_run / "mesh.ply")
    )
    assert again.volume == pytest.approx(first.volume, rel=1e-3)
    assert "--overwrite" in refusal("mesh", finished_run, "--out", finished_run / "mesh.ply")


@pytest.mark.parametrize("suffix", ["ply", "obj", "glb", "stl"])
def test_mesh_simplifies_into_each_format(finished_run, tmp_path, suffix):
    assert "closed" in run("mesh", finished_run, "--out", tmp_path / f"m.{suffix}", "--faces", 800)
    assert 700 < len(trimesh.load(tmp_path / f"m.{suffix}", force="mesh").faces) <= 800


def test_a_run_with_detail_keeps_it_and_beats_the_surfels_mesh(
    finished_run, scene_folder, tmp_path
):
    run("fit", scene_folder, "--out", tmp_path, *SMALL, "--detail")
    assert metrics_of(tmp_path)["chamfer"] < metrics_of(finished_run)["chamfer"]
    for flags, same in (([], tmp_path), (["--no-detail"], finished_run)):
        run("mesh", tmp_path, *flags)
        again, fitted = trimesh.load(tmp_path / "remeshed.ply"), trimesh.load(same / "mesh.ply")
        assert again.area == pytest.approx(fitted.area, rel=1e-4)
    assert "lacks the run's detail" in run("mesh", tmp_path, "--voxel", 0.05)
    assert "needs the photographs" in refusal("mesh", finished_run, "--detail")
    (tmp_path / "detail.npz").write_bytes(b"PK")
    assert "--no-detail" in refusal("mesh", tmp_path)


def test_an_open_mesh_holds_only_what_was_seen(finished_run, tmp_path):
    assert "open" in run("mesh", finished_run, "--out", tmp_path / "m.ply", "--no-watertight")
    assert trimesh.load(tmp_path / "m.ply").area < trimesh.load(finished_run / "mesh.ply").area


def test_render_matches_the_photographs(finished_run, scene_folder, tmp_path):
    for views, photograph in (("input", "000.exr"), ("test", "test/000.exr")):
        image = rendered(finished_run, tmp_path / views, "--views", views)
        assert np.abs(image - exr(scene_folder / photograph)).mean() < 0.1 * image.mean()


def test_render_gives_depth_and_normals_in_the_scenes_frame(finished_run, tmp_path):
    toward_camera = captures.fittable_scene().views[0].camera.position / 4
    depth, normal = (
        rendered(finished_run, tmp_path / name, "--channel", name) for name in ("depth", "normal")
    )
    assert depth[40, 44, 0] == pytest.approx(3.72, abs=0.03) and depth[0, 0, 0] == 0
    assert normal[40, 44] @ toward_camera > 0.85


def test_relighting_and_bounces(finished_run, tmp_path):
    doubled = [light | {"intensity": 30} for light in captures.describe_lights(captures.LIGHTS)]
    (tmp_path / "lights.json").write_text(json.dumps({"lights": doubled}))
    plain = rendered(finished_run, tmp_path / "plain")
    relit = rendered(finished_run, tmp_path / "relit", "--lights", tmp_path / "lights.json")
    np.testing.assert_allclose(relit, 2 * plain, atol=2e-3)
    bounced = rendered(finished_run, tmp_path / "bounced", "--bounces", 1, "--samples", 2)
    assert (bounced >= plain).all() and bounced.sum() > 1.005 * plain.sum()


def test_found_lights_hold_the_gain_already(finished_run, tmp_path):
    brighter = shutil.copytree(finished_run, tmp_path / "run")
    record = json.loads((brighter / "run.json").read_text())
    (brighter / "run.json").write_text(json.dumps(record | {"gain": 3}))
    plain = rendered(finished_run, tmp_path / "plain", "--views", "test")
    relit = rendered(brighter, tmp_path, "--views", "test", "--lights", brighter / "lights.json")
    assert relit.sum() == pytest.approx(plain.sum(), rel=0.1)


def test_a_turntable_is_an_animation(finished_run, tmp_path):
    run(
        "render",
        finished_run,
        "--views",
        "turntable",
        "--frames",
        5,
        "--channel",
        "normal",
        "--out",
        tmp_path,
    )
    assert Image.open(tmp_path / "normal.gif").n_frames == 5


def test_a_turntable_carries_its_lights(finished_run):
    record = read_record(finished_run / "run.json")
    setups = [record.views[0], *turntable(record, 3)]
    for places in ([x.camera.position for x in setups], record.frame.centre):
        distances = np.linalg.norm(
            np.array([x.lights[0].position for x in setups]) - places, axis=1
        )
        np.testing.assert_allclose(distances, distances[0], rtol=1e-5)


def test_a_folder_that_is_no_run_is_refused(tmp_path, finished_run):
    assert "not a finished run" in refusal("render", tmp_path)
    damaged = shutil.copytree(finished_run, tmp_path / "run")
    (damaged / "run.json").write_text('{"version": 1}')
    assert "run.json: is damaged" in refusal("mesh", damaged)


def test_bench_accuracy_scores_the_fit_beside_the_hull(scene_folder, tmp_path):
    table = run("bench", "accuracy", scene_folder, "--out", tmp_path, *SMALL)
    rows = {
        cells[1].strip(): cells[2:]
        for line in table.splitlines()
        if len(cells := line.split("|")) > 3
    }
    size = captures.true_mesh().extents.max()
    assert float(rows["spheres"][0]) == pytest.approx(
        100 * metrics_of(tmp_path / "spheres")["chamfer"] / size, abs=1e-3
    )
    assert float(rows["mean"][0]) < float(rows["visual hull"][0])


def test_the_parts_of_bench_speed(tmp_path):
    scene = captures.fittable_scene()
    step = time_steps(open_backend("sycl"), scene, hull_mesh(scene), surfels=50, rays=100)
    assert 0 < step.in_backend < step.milliseconds
    curve = [(1.0, 2.0), (3.0, 0.9), (9.0, 0.7)]
    assert (time_to_reach(curve, 1.0), time_to_reach(curve, 0.5)) == (3.0, None)
    draw_race({"spheres": {"betasurf": curve}}, tmp_path / "race.png")
    assert Image.open(tmp_path / "race.png").width > 300


def test_mitsuba_names_the_lights_that_it_cannot_render():
    scene, ones = captures.fittable_scene(), np.ones(3)
    for name, light in (("LEDs", SpotLight(ones, ones, -ones, 1)), ("ambient", AmbientLight(ones))):
        lit = replace(scene, views=(replace(scene.views[0], lights=(light,)),))
        with pytest.raises(BetasurfError, match=f"with {name}"):
            fit_with_mitsuba(lit, trimesh.creation.box(), seconds=0)


def test_the_bare_loop_repeats_the_tests_of_the_latest_trace():
    backend = open_backend("sycl")
    discs = [disc((0, 0, 0), UP, radius=5.0), disc((0, 0, 0.3), UP, radius=0.1)]
    channels(backend, discs)
    camera_rays = backend.repeat_bare_tests()
    channels(backend, discs, [lamp(1, 0, 1)])
    assert backend.repeat_bare_tests() > camera_rays >= 8 * OVERHEAD.width * OVERHEAD.height
    scene = captures.fittable_scene()
    assert min(time_against_bare_loop(backend, scene, hull_mesh(scene), surfels=50)) > 0


def test_doctor_lists_both_backends():
    output = run("doctor")
    assert "--device 0: " in output and "--device cpu" in output
