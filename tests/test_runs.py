"""A run is never lost: interruptions, full disks, and folders that are already in use."""

import errno
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from commands import ROOT, SMALL, metrics_of, refusal, run

from sycl_backend.backend import SyclBackend
from sycl_backend.runtime import SyclError
from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting.loop import Fitting
from ti_betasurf.io.runs.checkpoint import load_checkpoint, save_checkpoint
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.runs.settings_file import write_settings
from ti_betasurf.scene.settings import Settings

LONGER = [*SMALL, "--iterations", "400"]


# Fits are chaotic, so one that is stopped at a step that depends on timing has no one result.
SIGNALS_ITSELF = """
import os, sys
from ti_betasurf.commands.main import run
from ti_betasurf.fitting.loop import Fitting

def advance(fitting, advance=Fitting.advance, number=int(sys.argv.pop())):
    if fitting.step == 350:
        os.kill(os.getpid(), number)
    advance(fitting)

Fitting.advance = advance
run()
"""


def stop_midway(scene, out, signal_number, *options):
    """Returns the exit code and what was printed."""
    arguments = ["fit", scene, "--out", out, *LONGER, *options, str(int(signal_number))]
    done = subprocess.run(
        [sys.executable, "-c", SIGNALS_ITSELF, *arguments], capture_output=True, text=True, cwd=ROOT
    )
    return done.returncode, done.stdout + done.stderr


@pytest.fixture(scope="module")
def uninterrupted(scene_folder, tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    run("fit", scene_folder, "--out", out, *LONGER)
    return metrics_of(out)["chamfer"]


@pytest.fixture(scope="module")
def killed_run(scene_folder, tmp_path_factory):
    out = tmp_path_factory.mktemp("killed")
    stop_midway(scene_folder, out, signal.SIGKILL, "--set", "checkpoint_seconds=0.05")
    return out


@pytest.fixture
def unfinished(killed_run, tmp_path):
    return shutil.copytree(killed_run, tmp_path / "run")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_exits(scene_folder, tmp_path, uninterrupted, number):
    code, output = stop_midway(scene_folder, tmp_path, number)
    assert code == 128 + number and "--resume" in output and "Traceback" not in output
    assert not (tmp_path / "mesh.ply").exists()
    assert "resuming at step" in run("fit", scene_folder, "--out", tmp_path, "--resume")
    assert metrics_of(tmp_path)["chamfer"] == pytest.approx(uninterrupted, rel=0.1)


def test_a_killed_run_resumes_on_either_backend(
    backend_name, scene_folder, unfinished, uninterrupted
):
    assert 0 < load_checkpoint(unfinished / "checkpoint.npz")["step"] < 400
    assert (unfinished / "preview.png").exists()
    run("fit", scene_folder, "--out", unfinished, "--resume", "--backend", backend_name)
    assert metrics_of(unfinished)["chamfer"] == pytest.approx(uninterrupted, rel=0.1)


def test_a_device_that_fails_points_to_the_checkpoint(scene_folder, tmp_path, monkeypatch):
    def fail(*_):
        raise SyclError("the device was lost.")

    monkeypatch.setattr(SyclBackend, "descend", fail)
    message = refusal("fit", scene_folder, "--out", tmp_path, *SMALL, "--backend", "sycl")
    assert "the device was lost" in message and "--resume" in message
    assert load_checkpoint(tmp_path / "checkpoint.npz")["step"] == 0


def test_an_unfinished_run_is_kept_unless_told(scene_folder, unfinished, tmp_path):
    assert "--resume" in refusal("fit", scene_folder, "--out", unfinished)
    assert "(seed)" in refusal("fit", scene_folder, "--out", unfinished, "--resume", "--seed", 4)
    assert "fit --resume" in refusal("mesh", unfinished)
    other = shutil.copytree(scene_folder, tmp_path / "other")
    text = (other / "transforms_train.json").read_text()
    (other / "transforms_train.json").write_text(text.replace("3.9", "3.91"))
    assert "other cameras" in refusal("fit", other, "--out", unfinished, "--resume")


def test_a_damaged_checkpoint_is_named(scene_folder, unfinished):
    checkpoint = unfinished / "checkpoint.npz"
    checkpoint.write_bytes(checkpoint.read_bytes()[:2000])
    assert str(checkpoint) in refusal("fit", scene_folder, "--out", unfinished, "--resume")


def test_a_checkpoint_with_a_pickle_is_refused(tmp_path):
    np.savez(tmp_path / "c.npz", version=1, step=np.array([{}], object))
    with pytest.raises(BetasurfError, match="not a readable checkpoint"):
        load_checkpoint(tmp_path / "c.npz")


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    def fill_disk(path, **_):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "checkpoint.npz"
    save_checkpoint({"step": 7}, path)
    monkeypatch.setattr(np, "savez", fill_disk)
    with pytest.raises(BetasurfError, match="No space left"):
        save_checkpoint({"step": 8}, path)
    assert load_checkpoint(path)["step"] == 7 and list(tmp_path.iterdir()) == [path]


def test_a_finished_run_is_replaced_only_on_request(scene_folder, finished_run, tmp_path):
    out = shutil.copytree(finished_run, tmp_path / "run")
    for option in ([], ["--resume"]):
        assert "--overwrite" in refusal("fit", scene_folder, "--out", out, *option)
    run("fit", scene_folder, "--out", out, "--overwrite", *SMALL, "--iterations", 3)
    assert metrics_of(out)["iterations"] == 3


@pytest.fixture
def half_overwritten(finished_run, tmp_path):
    """As `fit --overwrite` leaves a run when it is stopped: new settings beside old results."""
    folder = RunFolder(shutil.copytree(finished_run, tmp_path / "run"))
    write_settings(Settings(detail=True, watertight=False, voxel=0.02), folder.settings)
    save_checkpoint({"step": 7}, folder.checkpoint)
    return folder.path


def test_an_interrupted_overwrite_is_unfinished(scene_folder, half_overwritten):
    assert "--resume" in refusal("fit", scene_folder, "--out", half_overwritten)


def test_an_interrupted_overwrite_still_gives_the_old_mesh(half_overwritten):
    output = run("mesh", half_overwritten)
    assert "the one before" in output and "faces, closed" in output


def test_a_folder_that_cannot_be_used_fails_before_the_fit(scene_folder, tmp_path, monkeypatch):
    monkeypatch.setattr(Fitting, "__init__", lambda *_: pytest.fail("the fit began"))
    (tmp_path / "file").touch()
    assert "cannot be written" in refusal("fit", scene_folder, "--out", tmp_path / "file" / "run")
    with RunFolder(tmp_path).claimed():
        assert "another fit" in refusal("fit", scene_folder, "--out", tmp_path)
    (tmp_path / "mesh.ply").touch()
    assert "already holds mesh.ply" in refusal("fit", scene_folder, "--out", tmp_path)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["absolute_weight=1e300"], "not finite"),
        (["prune_scale=1"], "every surfel was pruned"),
        (["iterations=0", "start=grid", "start_surfels=1"], "surface"),
    ],
)
def test_a_failed_fit_leaves_no_result(scene_folder, tmp_path, settings, cause):
    options = [word for setting in settings for word in ("--set", setting)]
    assert cause in refusal("fit", scene_folder, "--out", tmp_path, *SMALL, *options)
    assert not any(path.exists() for path in RunFolder(tmp_path).results)
