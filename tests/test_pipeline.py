"""Stored stages, corrected masks, the plan and the observer, through whole small jobs."""

import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import captures
import numpy as np
import pytest
from commands import ROOT, SMALL, SMALL_SETTINGS, refusal, run
from PIL import Image, ImageOps

import ti_betasurf as bs
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.io.images.rasters import write_image

BRIEF = SMALL_SETTINGS | {"iterations": 20, "voxel": 0.03}
STORED = ["cameras", "masks", "depth", "plan", "calibration", "start", "fit", "surface"]


class Recorder(bs.Observer):
    """Stops the job in a stage, if it is given one."""

    def __init__(self, stop_in=None):
        self.statuses, self.meshes, self.stop_in = [], [], stop_in

    def on_progress(self, status):
        self.statuses.append(status)

    def on_cameras(self, poses):
        self.poses = poses

    def on_masks(self, scene):
        self.scene = scene

    def on_surfels(self, snapshot):
        self.surfels = snapshot()

    def on_mesh(self, mesh):
        self.meshes.append(mesh)

    def is_cancelled(self):
        status = self.statuses[-1]
        return status.stage == self.stop_in and (status.stage != "fit" or bool(status.note))


def stamps(out):
    return {path.stem: path.stat().st_mtime_ns for path in (out / "stages").glob("*.npz")}


def redone(scene, out, **options):
    """The stages that a job ran, and what it told its observer."""
    before, recorder = stamps(out), Recorder()
    bs.reconstruct(scene, out, observer=recorder, **BRIEF | options)
    return [stage for stage in STORED if stamps(out)[stage] != before.get(stage)], recorder


def views_of(scene, out, whole=False, **options):
    """As far as the masks."""
    recorder = Recorder(stop_in="depth")
    with pytest.raises(bs.Cancelled):
        bs.reconstruct(scene, out, observer=recorder, **options)
    return recorder.scene if whole else recorder.scene.views


def paint(path, rows, columns, code):
    pixels = np.array(Image.open(path))
    pixels[rows, columns] = code
    Image.fromarray(pixels).save(path)


@pytest.fixture(scope="module")
def first(scene_folder, tmp_path_factory):
    out, recorder = tmp_path_factory.mktemp("first"), Recorder()
    return out, bs.reconstruct(scene_folder, out, observer=recorder, **BRIEF), recorder


@pytest.fixture
def job(first, scene_folder, tmp_path):
    """Copies, which shows that both folders may move."""
    scene = shutil.copytree(scene_folder, tmp_path / scene_folder.name)
    return scene, shutil.copytree(first[0], tmp_path / "run")


def test_the_observer_sees_every_stage_and_its_results(first):
    _, result, seen = first
    stages = [*dict.fromkeys(status.stage for status in seen.statuses)]
    assert stages == ["images", *STORED, "export"] == [*result.metrics["stage_seconds"]]
    fractions = [status.fraction for status in seen.statuses if status.note]
    assert fractions == sorted(fractions) and len(fractions) == 20
    assert seen.statuses[0].seconds_left > seen.statuses[-1].seconds_left == 0
    np.testing.assert_allclose(seen.poses["003.exr"], seen.scene.views[3].camera.to_world)
    assert len(seen.surfels) == result.metrics["surfels"]
    np.testing.assert_allclose(seen.meshes[0].bounds, result.mesh.bounds, atol=1e-6)


def test_the_functions_run_the_same_stages(first, scene_folder):
    scene = bs.load_scene(scene_folder)
    mesh = bs.extract_mesh(bs.fit(scene, **BRIEF), scene)
    assert bs.chamfer(mesh, first[1].mesh).surface_chamfer < 1e-3


@pytest.mark.parametrize(
    ("change", "stages"),
    [
        ({}, []),
        ({"voxel": 0.04}, ["plan", "surface"]),
        ({"normal_weight": 0.02}, ["plan", "start", "fit", "surface"]),
        ({"max_size": 80}, STORED[1:]),
    ],
)
def test_a_setting_redoes_only_what_depends_on_it(job, change, stages):
    assert redone(*job, overwrite=True, **change)[0] == stages


def test_a_changed_photograph_is_noticed(job):
    scene, out = job
    write_image(scene / "002.exr", 0.9 * captures.fittable_scene().views[2].image)
    assert redone(scene, out, overwrite=True)[0] == STORED


@pytest.mark.parametrize("damage", [lambda x: x[:-40], lambda x: x[:900] + b"?" + x[901:]])
def test_a_damaged_stage_is_computed_again(job, first, damage):
    path = job[1] / "stages" / "start.npz"
    path.write_bytes(damage(path.read_bytes()))
    assert redone(*job, overwrite=True)[0] == ["start"]
    assert (job[1] / "mesh.ply").read_bytes() == (first[0] / "mesh.ply").read_bytes()


@pytest.mark.parametrize("stage", ["masks", "calibration", "fit", "surface"])
def test_a_cancelled_job_goes_on_without_repeating_a_stage(scene_folder, tmp_path, stage):
    with pytest.raises(bs.Cancelled, match=f"in the {stage} stage.*keeps.*cameras"):
        bs.reconstruct(scene_folder, tmp_path, observer=Recorder(stage), **BRIEF)
    assert redone(scene_folder, tmp_path, resume=True)[0] == STORED[STORED.index(stage) :]


def test_a_signal_stops_a_stage_before_the_fit(scene_folder, tmp_path):
    code = (
        "import os, time; from ti_betasurf.pipeline import reconstruct as r\n"
        f"r.calibrate = lambda *_: (os.kill(os.getpid(), {int(signal.SIGTERM)}), time.sleep(99))\n"
        "from ti_betasurf.commands.main import run; run()"
    )
    command = [sys.executable, "-c", code, "fit", scene_folder, "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=60)
    assert done.returncode == 128 + signal.SIGTERM and "Traceback" not in done.stderr
    assert "calibration stage" in done.stderr and "same command again" in done.stderr


def test_a_corrected_mask_is_used_kept_and_can_be_taken_back(job):
    scene, out = job
    path = out / "masks" / "002.png"
    found = path.read_bytes()
    paint(path, slice(30, 40), slice(40, 50), 0)
    corrected = path.read_bytes()
    stages, seen = redone(scene, out)
    assert stages == STORED[2:] and not foreground(seen.scene.views[2])[30:40, 40:50].any()
    assert "--overwrite" in refusal("fit", scene, "--out", out)
    assert not redone(scene, out, overwrite=True)[0] and path.read_bytes() == corrected
    path.unlink()
    assert "has been corrected" in run("fit", scene, "--out", out)
    assert path.read_bytes() == found


def test_a_mask_from_another_run_is_a_correction(job):
    scene, out = job
    shutil.copy(out / "masks" / "003.png", out / "masks" / "002.png")
    assert "mask of 002.exr: as you corrected it" in views_of(scene, out, whole=True).notes


def test_a_checkpoint_is_not_resumed_under_other_lights(job):
    scene, out = job
    with pytest.raises(bs.Cancelled):
        bs.reconstruct(scene, out, observer=Recorder("fit"), overwrite=True, **BRIEF | {"seed": 1})
    file = scene / "transforms_train.json"
    file.write_text(file.read_text().replace("15.0", "16.0"))
    assert "light has changed" in refusal("fit", scene, "--out", out, "--resume")


def test_the_correction_of_a_replaced_photograph_is_put_aside(job):
    scene, out = job
    paint(out / "masks" / "002.png", slice(None), slice(None), 0)
    write_image(scene / "002.exr", 0.9 * captures.fittable_scene().views[2].image)
    assert foreground(views_of(scene, out, overwrite=True)[2]).any()
    assert len([*(out / "masks").glob("002.*png")]) == 2


def with_given_mask(folder, view):
    write_image(folder / "masks" / f"{view.name[:3]}.png", np.dstack([foreground(view)] * 3) * 1.0)
    return view


def on_cloth(_, view):
    bare = captures.render(view.camera)[1][..., None] == 0
    return replace(view, image=view.image + np.float32([0.02, 0.05, 0.3]) * bare)


@pytest.mark.parametrize("kind", [lambda _, view: view, with_given_mask, on_cloth])
def test_masks_of_any_origin_can_be_corrected_even_in_the_scenes_folder(tmp_path, kind):
    scene = captures.with_views(captures.fittable_scene(), lambda view: kind(tmp_path, view))
    captures.save(tmp_path, captures.write_images(tmp_path, scene))
    before, path = views_of(tmp_path, tmp_path), tmp_path / "found-masks" / "001.png"
    np.testing.assert_array_equal(np.array(Image.open(path)) > 127, foreground(before[1]))
    paint(path, slice(30, 40), slice(40, 50), 0)
    paint(path, slice(2, 6), slice(2, 6), 255)
    after = views_of(tmp_path, tmp_path)
    np.testing.assert_array_equal(np.array(Image.open(path)) > 127, foreground(after[1]))
    np.testing.assert_array_equal(after[0].image, before[0].image)


def test_a_phones_masks_are_like_its_photographs_and_spare_its_cameras(tmp_path):
    photos, out = ROOT / "scenes" / "phone", tmp_path
    before = views_of(photos, out)
    for photo in photos.glob("*.JPG"):
        upright = ImageOps.exif_transpose(Image.open(photo))
        assert Image.open(out / "masks" / f"{photo.stem}.png").size == upright.size
    path, stored = out / "masks" / "IMG_0001.png", stamps(out)
    paint(path, slice(0, 0), slice(0, 0), 0)  # saved again as it was
    Image.open(out / "masks" / "IMG_0002.png").transpose(Image.FLIP_TOP_BOTTOM).save(
        out / "masks" / "IMG_0002.png"
    )
    after = views_of(photos, out)
    assert stamps(out) == stored

    def directions(view):
        return view.camera.pixel_directions()[foreground(view)]

    assert len(directions(after[0])) == pytest.approx(len(directions(before[0])), rel=0.01)
    moved = [
        np.abs(directions(a).mean(0) - directions(b).mean(0)).max()
        for a, b in zip(after, before, strict=True)
    ]
    assert moved[0] < 2e-4 and moved[1] > 5e-3 and not any(moved[2:])


def test_the_plan_is_written_with_its_reasons(tmp_path):
    description = captures.write_images(tmp_path, captures.fittable_scene())
    captures.save(tmp_path, captures.without(description, "lights") | {"on_ground": False})
    said = run("fit", tmp_path, "--out", tmp_path / "run", *SMALL, "--iterations", 10)
    plan = json.loads((tmp_path / "run" / "plan.json").read_text())
    assert {"values": {"estimate_lights": True}, "reason": "The scene gives no lights."} in plan[
        "decisions"
    ]
    assert plan["fit"]["settings"]["iterations"] == 10 and "estimate_lights true" in said
