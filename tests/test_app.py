"""What lies beneath the app's pages."""

import io
import json
import os
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from commands import ROOT, run
from PIL import Image
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Route, WebSocketRoute
from starlette.testclient import TestClient
from starlette.websockets import WebSocketDisconnect

from ti_betasurf.app import jobs, uploads
from ti_betasurf.app.assets import EXAMPLE
from ti_betasurf.app.guard import Guard
from ti_betasurf.app.intake import staging, take_in
from ti_betasurf.app.library import Library
from ti_betasurf.app.messages import plainly
from ti_betasurf.app.model import model_of
from ti_betasurf.app.options import Options
from ti_betasurf.app.phone import Phone
from ti_betasurf.app.scan_file import ScanRecord, read_scan, write_scan
from ti_betasurf.app.thumbnails import thumbnail_of
from ti_betasurf.app.worker import Worker
from ti_betasurf.errors import BetasurfError
from ti_betasurf.limits import LIMITS
from ti_betasurf.pipeline.observer import Cancelled

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture
def library(tmp_path):
    (tmp_path / "library").mkdir()
    return Library(tmp_path / "library")


def jpeg(seed):
    codes = np.random.default_rng(seed).integers(0, 255, (24, 32, 3), np.uint8)
    Image.fromarray(codes).save(file := io.BytesIO(), "JPEG")
    return file.getvalue()


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def upload(scan, name, data):
    with staging(scan, name) as path:
        path.write_bytes(data)
        return {
            outcome.name: outcome.added or outcome.problem for outcome in take_in(scan, path, name)
        }


def test_a_zip_is_unpacked_into_the_scan_alone_and_a_bad_file_costs_only_itself(library, tmp_path):
    scan, link = library.new_scan(), zipfile.ZipInfo("link.jpg")
    link.external_attr = 0o120777 << 16
    names = (
        "../../up.jpg",
        "/root.jpg",
        "C:\\far\\con.jpg",
        "a/x.jpg",
        "b/X.JPG",
        "é" * 200 + ".jpg",
    )
    files = {name: jpeg(seed) for seed, name in enumerate(names)}
    others = {"again.jpg": jpeg(0), "torn.jpg": jpeg(9)[:90], "masks/up.png": jpeg(8), "a.txt": ""}
    unseen = {"__MACOSX/._x.jpg": "", ".DS_Store": "", link: "elsewhere"}
    outcomes = upload(scan, "all.zip", zipped(files | others | unseen))

    assert len(scan.photographs()) == [*outcomes.values()].count(1) == 6 and len(outcomes) == 10
    assert outcomes["all.zip/torn.jpg"].startswith("Cannot be read")
    assert "not a photograph" in outcomes["all.zip/a.txt"]
    assert "Is in this scan already." in outcomes.values()
    assert (scan.photos / "masks" / "up.png").exists() and not [*scan.uploads.iterdir()]
    assert all(path.is_relative_to(scan.path) for path in tmp_path.rglob("*.*"))
    assert all(scan.picture(path.name).exists() for path in scan.photographs())


@pytest.mark.parametrize("limit", ["files in a zip", "bytes in a zip, unpacked"])
def test_a_zip_over_a_limit_is_refused_before_it_is_unpacked(library, monkeypatch, limit):
    monkeypatch.setitem(LIMITS, limit, 1)
    scan = library.new_scan()
    (problem,) = upload(scan, "big.zip", zipped({"a.jpg": jpeg(0), "b.jpg": jpeg(1)})).values()
    assert "more than the limit" in problem and not scan.photographs()


def test_damaged_zips_get_a_message(library):
    scan, whole = library.new_scan(), zipped({"a.jpg": jpeg(0), "b.jpg": jpeg(1)})
    assert "not a whole zip" in upload(scan, "cut.zip", whole[:-30])["cut.zip"]
    generator = np.random.default_rng(0)
    for place in [*generator.integers(0, len(whole), 20), *range(len(whole) - 75, len(whole), 2)]:
        assert upload(scan, "a.zip", whole[:place] + b"\xf7" + whole[place + 1 :])


def test_the_phone_fills_one_scan_and_refuses_a_file_by_its_stated_length(library, monkeypatch):
    client = TestClient(Phone(library, "").app)
    for seed in range(2):
        assert client.put("/upload?name=image.jpg", content=jpeg(seed)).json()[0]["added"] == 1
    monkeypatch.setattr(uploads, "LARGEST", 100)
    assert client.put("/upload?name=a.jpg", content=jpeg(2)).status_code == 413
    assert client.put("/upload?name=a.jpg", content=iter([jpeg(2)])).status_code == 411
    (scan,) = library.scans()
    assert [path.name for path in scan.photographs()] == ["image.jpg", "more02-image.jpg"]


def test_the_guard_needs_the_token_the_host_and_the_origin():
    async def greet(socket):
        await socket.accept()
        await socket.close()

    routes = [Route("/", lambda _: PlainTextResponse("in")), WebSocketRoute("/socket", greet)]
    guard = Guard(Starlette(routes=routes), "secret", ["localhost"], 81, "")
    client, socket = TestClient(guard, "http://localhost:81"), "ws://localhost:81/socket"
    assert [client.get(path).status_code for path in ("/", "/?token=é", "/?token=")] == [403] * 3
    page = client.get("/?token=secret")
    assert page.text == "in" and "token" not in str(page.url)
    assert "default-src 'self'" in page.headers["content-security-policy"]
    with client.websocket_connect(socket, headers={"origin": "http://localhost:81"}):
        pass
    for headers in (
        {"host": "rebound.test:81"},
        {"origin": "http://localhost:82"},
        {"origin": "null"},
    ):
        assert client.get("/", headers=headers).status_code == 403
        with pytest.raises(WebSocketDisconnect), client.websocket_connect(socket, headers=headers):
            pass


def test_scan_files_of_version_1_open_and_later_ones_are_left_alone(library, tmp_path):
    record = read_scan(FIXTURES / "scan_v1.json")
    assert (record.title, record.between[1], record.cut_base) == (
        "Grandmother's teapot",
        (40, 0, 1),
        0.05,
    )
    write_scan(record, tmp_path / "again.json")
    assert read_scan(tmp_path / "again.json") == record

    scan = library.new_scan()
    for stored in ({"version": 2}, {"version": 1, "up": [1]}, {"version": 1, "title": 3}, []):
        scan.file.write_text(json.dumps(stored))
        assert "scan.json" in scan.record.error and library.scans()
        with pytest.raises(BetasurfError):
            scan.rename("lost")
        assert json.loads(scan.file.read_text()) == stored


@pytest.mark.parametrize("name", ["run_v1", "run_v2"])
def test_runs_of_earlier_releases_are_shown_and_measured(library, tmp_path, name):
    folder = shutil.copytree(FIXTURES / name, library.path / name)
    run("mesh", folder, "--out", folder / "mesh.ply", "--voxel", 0.04)
    shutil.copy(FIXTURES / "run_v1" / "metrics.json", folder)
    (library.path / "link").symlink_to(folder)
    (library.path / "other").mkdir()
    before = sorted(folder.rglob("*"))
    (scan,) = library.scans()
    model, record = model_of(scan), ScanRecord(size=50.0)
    assert scan.is_built and model.drawing()["surface"]["faces"]
    assert bool(thumbnail_of(scan)) == scan.run.preview.exists()
    sides, scale = model.sides(record)
    assert scale * sides.max() == pytest.approx(50)
    assert model.sides(replace(record, cut_base=0.25))[0][2] == pytest.approx(0.75 * sides[2])
    lowest = model.mesh.vertices[model.mesh.vertices[:, 0].argmin()]
    assert model.up_when_resting_on(lowest)[0] > 0.5
    assert sorted(folder.rglob("*")) == before


def test_one_app_at_a_time_has_a_library(library):
    with library.claimed(), pytest.raises(BetasurfError, match="already running"):
        Library(library.path).claimed().__enter__()


def crash(_):
    os._exit(9)


def wait_to_be_cancelled(channel):
    channel.send("begun")
    while not channel.is_cancelled():
        pass
    raise Cancelled


def test_a_worker_can_crash_or_be_cancelled(tmp_path):
    with pytest.raises(BetasurfError, match="stopped without warning"):
        Worker(tmp_path / "log.txt", crash).result()
    worker = Worker(tmp_path / "log.txt", wait_to_be_cancelled)
    with pytest.raises(Cancelled):
        worker.result(lambda _: worker.cancel())


def test_scans_queue_with_checks_first_and_a_failure_is_kept_as_a_message(library):
    first, second, third = (library.new_scan() for _ in range(3))
    queue = jobs.Jobs(library, Options({"default": None}))
    for scan, task in ((first, jobs.CHECK), (second, jobs.BUILD), (third, jobs.CHECK)):
        queue.ask(scan, task)
    assert [queue.ahead_of(queue.job_of(scan)) for scan in (first, third, second)] == [0, 1, 2]
    queue.cancel(second)
    queue.cancel(third)
    while queue.job_of(first):
        os.sched_yield()
    queue.stop()
    assert second.record.is_paused and not third.record.wanted
    assert first.record.error and str(library.path) not in first.record.error


def test_messages_lose_their_paths_and_flags(tmp_path):
    message = f"{tmp_path}/a.jpg: is dark. Add light, or pass --gain. Run `betasurf check` on it."
    assert plainly(message, tmp_path) == "a.jpg: is dark. Add light."


def test_the_example_is_the_sample_scene():
    sample = ROOT / "scenes" / "phone"
    assert {x.name: x.read_bytes() for x in EXAMPLE.iterdir()} == {
        x.name: x.read_bytes() for x in sample.iterdir()
    }
