"""Choosing a backend, building SYCL's bridge, and debugging on Taichi."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest
from commands import SMALL, metrics_of, python, refusal, run

from sycl_backend import device, toolchain
from sycl_backend.runtime import SyclError
from ti_betasurf.cache import cache_folder
from ti_betasurf.rendering.choice import open_backend


@pytest.fixture
def without_compilers(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv(toolchain.COMPILER_SETTING, raising=False)
    device.find_devices.cache_clear()
    yield
    device.find_devices.cache_clear()


@pytest.fixture
def mock_compiler(tmp_path):
    """Notes each call, takes its time over the output, and fails halfway while `broken` exists."""
    script = tmp_path / "acpp"
    script.write_text(f"""#!{sys.executable}
import os, sys, time
open("{tmp_path}/calls", "a").write("x")
open(sys.argv[-1], "w").write("half")
time.sleep(0.3)
if os.path.exists("{tmp_path}/broken"):
    sys.exit(1)
open(sys.argv[-1], "w").write("whole")
""")
    script.chmod(0o755)
    return toolchain.Toolchain("acpp", script, ())


def test_auto_prefers_sycl():
    assert open_backend().name == "sycl"


def test_without_a_compiler_auto_falls_back_and_says_why(without_compilers, scene_folder, tmp_path):
    assert "Install it" in refusal("fit", scene_folder, "--out", tmp_path, "--backend", "sycl")
    output = run("fit", scene_folder, "--out", tmp_path, *SMALL, "--iterations", 2)
    assert "Falling back to Taichi, because the compiler g++ was not found" in output
    assert metrics_of(tmp_path)["backend"] == "taichi"


def test_without_the_runtime_the_cure_is_the_extra(without_compilers, monkeypatch):
    monkeypatch.setattr(toolchain, "wheel_prefix", lambda: None)
    assert "Install the `sycl` extra" in refusal("gradcheck", "--backend", "sycl")


def test_an_unknown_device_lists_the_known(backend_name):
    assert "cpu" in refusal("gradcheck", "--backend", backend_name, "--device", "abacus")


def test_an_installed_sycl_compiler_is_picked_up(without_compilers, mock_compiler):
    (found,) = toolchain.find_toolchains()
    assert found.compiler == mock_compiler.compiler and "--acpp-targets=generic" in found.flags


def test_two_builds_at_once_compile_once(mock_compiler, tmp_path):
    messages = []
    with ThreadPoolExecutor() as pool:
        builds = [
            pool.submit(toolchain.build_bridge, mock_compiler, tmp_path / "c", messages.append)
            for _ in range(2)
        ]
    assert [build.result().read_text() for build in builds] == ["whole", "whole"]
    assert (tmp_path / "calls").read_text() == "x" and "Compiling" in messages[0]


def test_an_interrupted_build_leaves_nothing_to_load(mock_compiler, tmp_path):
    (tmp_path / "broken").touch()
    with pytest.raises(SyclError, match=r"build\.log"):
        toolchain.build_bridge(mock_compiler, tmp_path / "c", print)
    (tmp_path / "broken").unlink()
    assert toolchain.build_bridge(mock_compiler, tmp_path / "c", print).read_text() == "whole"


def test_an_upgrade_builds_afresh(mock_compiler, tmp_path, monkeypatch):
    monkeypatch.setattr(toolchain, "SOURCES", tmp_path)
    keys = {mock_compiler.cache_key(), replace(mock_compiler, flags=("-O2",)).cache_key()}
    (tmp_path / "new.hpp").write_text("// changed")
    assert len({*keys, mock_compiler.cache_key()}) == 3


def test_a_read_only_home_gets_a_cache_elsewhere(tmp_path, monkeypatch):
    (tmp_path / "home").touch()  # nothing can be made under a file, even by root
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("BETASURF_CACHE", raising=False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert cache_folder.__wrapped__() == tmp_path / f"betasurf-{os.getuid()}"


def test_sycl_runs_even_if_open3d_was_imported_first():
    code = """
import open3d
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.verify import cases, gradients
print(gradients.image_of(open_backend("sycl"), cases.random_case(0)).sum() > 0)
"""
    assert "True" in python(code)


def test_debug_is_repeatable_and_names_the_surfel_and_the_term():
    """In a process of its own, since Taichi has one runtime."""
    output = python(Path(__file__).with_name("debug_session.py").read_text())
    assert "repeatable: True" in output
    assert "surfel 5 has a non-finite scale" in output
    assert "surfel 1 has a non-finite gradient as an occluder" in output
