"""Results are written whole or not at all, and any name can stand in them."""

import errno
import multiprocessing
import re
import shutil
from pathlib import Path

import pytest
from commands import SMALL, refusal, run

from ti_betasurf.commands.table import format_table
from ti_betasurf.errors import BetasurfError
from ti_betasurf.io import files
from ti_betasurf.io.files import clear_up, replacing, writing_together
from ti_betasurf.io.textured_meshes import companions_of

EARLIER = {"a.txt": b"old", "b.txt": b"old", "outdated.txt": b"old"}
LATER = {"a.txt": b"new", "b.txt": b"new"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def rewrite(folder):
    for name, content in EARLIER.items():
        (folder / name).write_bytes(content)
    with writing_together(folder / "outdated.txt"):
        for name, content in LATER.items():
            with replacing(folder / name) as partial:
                partial.write_bytes(content)


def test_a_kill_at_any_rename_leaves_one_whole_version(tmp_path, monkeypatch):
    states, move = [], files._move
    (folder := tmp_path / "run").mkdir()

    def noting(source, target):
        move(source, target)
        states.append(shutil.copytree(folder, tmp_path / str(len(states))))

    monkeypatch.setattr(files, "_move", noting)
    rewrite(folder)
    for state in states:
        clear_up(state)
    assert [*map(contents, states)] == [EARLIER] * 4 + [LATER]
    assert contents(folder) == LATER


@pytest.mark.parametrize("refusals", [2, 10**6])
def test_a_file_that_windows_holds_open_is_waited_for_or_named(tmp_path, monkeypatch, refusals):
    replace, left = Path.replace, iter(range(refusals))

    def refusing(source, target):
        if source.name == "a.txt" and next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(files, "PATIENCE", 0.3)
    if refusals == 2:
        rewrite(tmp_path)
    else:
        with pytest.raises(BetasurfError, match=r"a\.txt: .*Close any program"):
            rewrite(tmp_path)
    assert contents(tmp_path) == (LATER if refusals == 2 else EARLIER)


def test_a_full_disk_leaves_the_earlier_run(scene_folder, finished_run, tmp_path, monkeypatch):
    def full(path, *_):
        with replacing(path):
            raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(out := shutil.copytree(finished_run, tmp_path / "run"))
    fit = "fit", scene_folder, "--out", out
    with monkeypatch.context() as patch:
        patch.setattr("ti_betasurf.pipeline.export.write_report", full)
        assert "report.html" in refusal(*fit, *SMALL, "--iterations", 7, "--overwrite")
    assert contents(out).items() >= before.items()
    assert "in 7 steps" in run(*fit, "--resume")
    assert contents(out).keys() == before.keys()


def test_objs_of_like_names_share_no_file():
    names = "my pot", "my_pot", "my#pot", "-my_pot", "_my_pot"
    paths = [x.name for name in names for x in companions_of(Path(f"{name}.obj")).values()]
    assert len(set(paths)) == len(paths) and all(re.fullmatch(r"\w[\w.-]+", x) for x in paths)


def test_the_longest_name_can_be_written(tmp_path):
    with replacing(path := tmp_path / f"{'é' * 125}.ply") as partial:
        partial.write_text("mesh")
    assert path.read_text() == "mesh"


def test_a_table_shows_any_name_as_text():
    rows = format_table(["scene"], [["a|b\n<i>*c*\udcff"], ["_x_ my_pot"]]).splitlines()
    assert [row.strip("| ") for row in rows[2:]] == [r"a\|b \<i\>\*c\*", r"\_x\_ my_pot"]


def test_a_worker_spares_the_file_that_the_app_is_writing(tmp_path):
    (left := tmp_path / ".mesh.partial-0.ply").touch()
    with files.replacing(tmp_path / "scan.json") as partial:
        partial.write_text("{}")
        worker = multiprocessing.get_context("spawn").Process(
            target=files.clear_up, args=[tmp_path]
        )
        worker.start()
        worker.join()
    assert (tmp_path / "scan.json").read_text() == "{}" and not left.exists()
