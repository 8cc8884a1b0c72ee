"""`betasurf check`, as a user runs it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from captures import clean_scene, save, with_poses, write_images
from click.testing import CliRunner
from commands import ROOT
from PIL import Image

from ti_betasurf.commands.main import main


def check(*arguments):
    return CliRunner().invoke(main, ["check", *map(str, arguments)], catch_exceptions=False)


def test_sound_scene_is_described_and_drawn(tmp_path, monkeypatch):
    folder = tmp_path / "spheres"
    description = write_images(folder, clean_scene())
    description["lights"].append({"direction": [0, 0, 1], "intensity": 0.1})
    before = sorted(save(folder, description).iterdir())
    monkeypatch.chdir(tmp_path)
    result = check(folder, "--max-size", 32, "--color-space", "linear")
    assert result.exit_code == 0
    for fact in ("6 views", "read as linear", "32×24", "4 a view", "object: within", "be fitted"):
        assert fact in result.output
    with Image.open(tmp_path / "runs" / "spheres-check.png") as drawing:
        assert np.asarray(drawing).std() > 10
    assert sorted(folder.iterdir()) == before


def test_wrong_poses_fail_and_are_still_drawn(tmp_path):
    save(tmp_path, write_images(tmp_path, with_poses(clean_scene(), np.linalg.inv)))
    result = check(tmp_path, "--out", tmp_path / "rig.png")
    assert result.exit_code == 1
    assert '"world_to_camera": true' in result.output
    assert (tmp_path / "rig.png").is_file()


def test_missing_scene(tmp_path):
    result = check(tmp_path / "nowhere")
    assert result.exit_code == 1
    assert "nowhere: no such file or folder" in result.output


def test_clean_exr_scene_needs_no_slow_import(tmp_path):
    save(tmp_path, write_images(tmp_path, clean_scene()))
    script = """
import sys
import ti_betasurf.commands.check
assert "numpy" not in sys.modules
from ti_betasurf.pipeline.loading import load_scene
from ti_betasurf.multiview.checks import require_fittable
require_fittable(load_scene(sys.argv[1]))
print(sorted({"cv2", "PIL", "scipy", "matplotlib", "torch"} & set(sys.modules)))
"""
    command = [sys.executable, "-c", script, tmp_path]
    assert subprocess.check_output(command, cwd=Path(__file__).parents[1]).strip() == b"[]"


@pytest.mark.parametrize("name", ["写真", os.fsdecode(b"caf\xe9")], ids=["CJK", "Latin-1"])
def test_a_name_in_any_script_or_code_page(tmp_path, name):
    folder = save(tmp_path / name, write_images(tmp_path / name, clean_scene()))
    output = subprocess.check_output(
        [sys.executable, ROOT / "cli.py", "check", folder, "--out", tmp_path / "a.png"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        stderr=subprocess.STDOUT,
        encoding="cp1252",
    )
    assert output.endswith("The scene can be fitted.\n") and "Warning" not in output
