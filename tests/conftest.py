"""Fixtures. A backend that cannot run is a failure here, never a skip.

BETASURF_TEST_DEVICE runs the backends' tests on another device, as `--device` would.
"""

import os

import captures
import pytest
from commands import SMALL, run
from devices import launched_as_gpu

from ti_betasurf.cache import CACHE_SETTING, cache_folder
from ti_betasurf.rendering.choice import open_backend

DEVICE = os.environ.get("BETASURF_TEST_DEVICE")


def pytest_addoption(parser):
    parser.addoption("--core-each", action="store_true", help="Keep each worker on its own core.")


def pytest_configure(config):
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if config.getoption("--core-each") and worker and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})


@pytest.fixture(params=["sycl", "taichi"])
def backend_name(request):
    return request.param


@pytest.fixture(params=["sycl", "cpp", "taichi", "sycl as a GPU"])
def backend(request):
    if request.param == "sycl as a GPU":
        return launched_as_gpu(open_backend("sycl", DEVICE))
    return open_backend(request.param, None if request.param == "cpp" else DEVICE)


@pytest.fixture(scope="session")
def scene_folder(tmp_path_factory):
    """Three spheres, with test views and a reference."""
    folder = tmp_path_factory.mktemp("scenes") / "spheres"
    captures.save(folder, captures.write_images(folder, captures.fittable_scene()))
    held_out = captures.photograph(captures.cameras(2, arc=100, width=96, height=72))
    held_out = captures.with_names(held_out, "test/{}")
    captures.save(folder, captures.write_images(folder, held_out), "transforms_test.json")
    captures.true_mesh().export(folder / "reference.ply")
    return folder


@pytest.fixture(scope="session")
def finished_run(scene_folder, tmp_path_factory):
    """Shared by many tests, so none may change it."""
    out = tmp_path_factory.mktemp("runs") / "spheres"
    run("fit", scene_folder, "--out", out, *SMALL)
    return out


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv(CACHE_SETTING, str(tmp_path / "cache"))
    cache_folder.cache_clear()
    yield
    cache_folder.cache_clear()
