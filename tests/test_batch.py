"""Many scenes in one command, and shared among ranks."""

import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from commands import ROOT, SMALL, metrics_of, refusal, run

from ti_betasurf.errors import BetasurfError
from ti_betasurf.pipeline.batch import folder_names

SHORT = [*SMALL, "--iterations", "10"]


def test_a_batch_skips_the_finished_and_outlives_the_bad(scene_folder, finished_run, tmp_path):
    second, out = shutil.copytree(scene_folder, tmp_path / "second"), tmp_path / "out"
    shutil.copytree(finished_run, out / "spheres")
    message = refusal("fit", scene_folder, tmp_path / "absent", second, "--out", out, *SHORT)
    assert "1 of 3 scenes failed" in message and "absent" in message
    assert [metrics_of(out / name)["iterations"] for name in ("spheres", "second")] == [250, 10]
    assert run("fit", scene_folder, second, "--out", out, *SHORT).count("skipped") == 2


def test_scenes_of_one_name_get_folders_of_their_own():
    paths = [Path("a/cup"), Path("b/cup/transforms.json"), Path("a/jug")]
    assert folder_names(paths) == ["a-cup", "b-cup", "jug"]
    with pytest.raises(BetasurfError, match="named twice"):
        folder_names([Path("a/cup"), Path("a/../a/cup")])


def test_two_ranks_share_the_scenes(scene_folder, tmp_path):
    scenes = [shutil.copytree(scene_folder, tmp_path / name) for name in "abc"]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    torchrun = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={port}",
    ]
    command = [*torchrun, ROOT / "cli.py", "fit", *scenes, "--out", tmp_path / "out", *SHORT]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("| fitted") == done.stderr.count("Fitting ") == 3
    assert all(metrics_of(tmp_path / "out" / name)["iterations"] == 10 for name in "abc")
