"""Choosing a backend, building SYCL's bridge, and debugging on Taichi."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import captures
import numpy as np
import pytest
from commands import SMALL, SMALL_SETTINGS, metrics_of, python, refusal, run
from devices import launched_as_gpu

from sycl_backend import device, toolchain
from sycl_backend.plain_target import plain_device
from sycl_backend.runtime import SyclError
from ti_betasurf.cache import cache_folder
from ti_betasurf.pipeline.stages import plain_fit
from ti_betasurf.rendering import choice
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.rendering.ray_grid import pack_lights, ray_grid
from ti_betasurf.rendering.tree import place_surfels
from ti_betasurf.scene.settings import Settings
from ti_betasurf.taichi_backend import runtime
from ti_betasurf.verify.cases import random_case, random_room, term_cases
from ti_betasurf.verify.checks import run_checks


@pytest.fixture
def without_compilers(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv(toolchain.COMPILER_SETTING, raising=False)
    monkeypatch.setenv(toolchain.PLAIN_SETTING, "g++")
    for cached in (caches := (device.find_devices, plain_device)):
        cached.cache_clear()
    yield
    for cached in caches:
        cached.cache_clear()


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


def test_a_new_tree_clears_the_room_and_keeps_the_gloss(backend):
    case = random_case(0)

    def colour(one, place=True):
        if place:
            place_surfels(one, case.parameters.numpy())
        one.trace(ray_grid(case.camera, case.transport), pack_lights(case.lights))
        return one.image()[:3]

    matte = colour(backend)
    backend.set_gloss(0.3, 1.0)
    glossy = colour(backend)
    backend.set_room(random_room(12))
    assert matte.sum() < glossy.sum() < colour(backend, place=False).sum()
    assert np.array_equal(colour(backend.sibling()), matte)
    assert np.array_equal(colour(backend), glossy)
    with pytest.raises(ValueError, match="not those of 12 surfels"):
        backend.set_room(random_room(11))
    with pytest.raises(ValueError, match="reflections are not"):
        backend.set_room(random_room(12)._replace(reflections=np.ones((3, 4, 4))))


def test_without_a_compiler_auto_falls_back_and_says_why(without_compilers, scene_folder, tmp_path):
    assert "Install it" in refusal("fit", scene_folder, "--out", tmp_path, "--backend", "sycl")
    output = run("fit", scene_folder, "--out", tmp_path, *SMALL, "--iterations", 2)
    assert "Falling back to Taichi, because the compiler g++ was not found" in output
    assert metrics_of(tmp_path)["backend"] == "taichi"


@pytest.mark.parametrize(("system", "machine"), [("darwin", "arm64"), ("win32", "AMD64")])
def test_a_laptop_gets_plain_cpp_and_no_advice_for_linux(system, machine, monkeypatch, caplog):
    open_backend("cpp")
    monkeypatch.setattr(choice, "sycl_devices", toolchain.find_toolchains)
    monkeypatch.setattr(toolchain, "wheel_prefix", lambda: None)
    monkeypatch.setattr(toolchain, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(toolchain.platform, "machine", lambda: machine)
    assert open_backend().name == "cpp" and "Falling back" not in caplog.text
    assert "Use --backend cpp" in refusal("gradcheck", "--backend", "sycl")


def test_without_the_runtime_the_cure_is_the_extra(without_compilers, monkeypatch):
    monkeypatch.setattr(toolchain, "wheel_prefix", lambda: None)
    assert "Install the `sycl` extra" in refusal("gradcheck", "--backend", "sycl")


def test_an_unknown_device_lists_the_known(backend_name):
    assert "cpu" in refusal("gradcheck", "--backend", backend_name, "--device", "abacus")


def test_gradcheck_gives_a_sycl_devices_number_to_sycl_alone(monkeypatch):
    monkeypatch.setattr("ti_betasurf.verify.checks.direct_cases", lambda: term_cases()[:1])
    titles = [title for title, _ in islice(run_checks(["sycl", "taichi"], "0"), 4)]
    assert titles[-1] == "sycl / taichi"


def test_a_discrete_gpu_comes_first_and_one_that_fails_gives_way(monkeypatch):
    cpu = open_backend("sycl")._opened_with[0]
    card, chip = (
        replace(cpu, kind="gpu", name=name, shares_memory=name == "chip")
        for name in ("card", "chip")
    )
    monkeypatch.setattr(device, "_devices_of", lambda *_: [chip, cpu, card])
    ranked = device.find_devices.__wrapped__(Path(), print)[:: len(toolchain.find_toolchains())]
    assert ranked == (card, cpu, chip)

    def open_all_but_gpus(one, _announce):
        if one.kind == "gpu":
            raise SyclError(f"no kernels for the {one.name}")
        return one

    monkeypatch.setattr(choice, "sycl_devices", lambda: ranked)
    monkeypatch.setattr(choice, "SyclBackend", open_all_but_gpus)
    assert open_backend("sycl") == cpu
    assert "no kernels for the chip" in refusal("gradcheck", "--backend", "sycl", "--device", "gpu")


@pytest.mark.parametrize(("visible", "own"), [(None, "1"), ("4,6", "6"), ("5", "5")])
def test_each_rank_of_torchrun_sees_its_own_gpu(monkeypatch, visible, own):
    given = {"LOCAL_RANK": "1"} | ({"CUDA_VISIBLE_DEVICES": visible} if visible else {})
    monkeypatch.setattr(os, "environ", given)
    runtime._keep_to_own_gpu.__wrapped__()
    assert (given["CUDA_VISIBLE_DEVICES"], given["TI_VISIBLE_DEVICE"]) == (own, "1")


def test_vulkan_in_software_is_no_gpu(monkeypatch):
    monkeypatch.setattr(runtime, "GPU_NODES", ())
    monkeypatch.setattr(runtime, "is_available", lambda target: target == "vulkan")
    assert "no gpu device" in refusal("gradcheck", "--backend", "taichi", "--device", "gpu")
    assert runtime._choose_target("vulkan") == "vulkan"


def test_a_fit_launched_for_a_large_gpu_is_the_same_fit_on_a_small_tape():
    scene = captures.photograph(captures.cameras(8, width=256, height=192))
    settings = Settings(**SMALL_SETTINGS | {"iterations": 48, "last_rays": 5000})
    cpu, gpu = open_backend("sycl"), launched_as_gpu(open_backend("sycl"))
    fittings = [plain_fit(scene, settings, backend) for backend in (cpu, gpu)]
    for fitting in fittings:
        while not fitting.is_done:
            fitting.advance()
    expected, found = (fitting.result().history[:, 1] for fitting in fittings)
    assert found[0] == pytest.approx(expected[0], rel=0.01) and found[-1] < 1.5 * expected[-1]
    assert 4 * gpu._buffers["tape"].size < 100e6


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
