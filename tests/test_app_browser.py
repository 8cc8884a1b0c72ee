"""The app as a person uses it: in a real browser, through a real, small fit."""

import re
import shutil
import signal
import subprocess
import sys
import zipfile
from contextlib import contextmanager

import pytest
import trimesh
from browsers import HOSTILE, browser_page, colours_of, needs_chromium
from commands import ROOT, SMALL, metrics_of
from playwright.sync_api import expect

PHOTOS = sorted((ROOT / "scenes" / "phone").iterdir())
LOOPBACK = "http://127.0.0.1:"

pytestmark = needs_chromium
expect.set_options(timeout=120_000)


@contextmanager
def running_app(library):
    """Yields its address and the phone's. It must stop on Ctrl-C, having complained of nothing."""
    flags = "--no-browser", "--phone-address", "127.0.0.1", "--max-size", "96", *SMALL
    command = [sys.executable, ROOT / "cli.py", "app", library, *flags]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as app:
        try:
            yield [app.stdout.readline().split()[1] for _ in range(2)]
        finally:
            app.send_signal(signal.SIGINT)
            complaints = app.communicate(timeout=60)[1]
    assert app.returncode == 0 and "Traceback" not in complaints, complaints


def press(page, name):
    page.get_by_role("button", name=name).first.click()


def see(page, text):
    expect(page.get_by_text(text).first).to_be_visible()


def download(page, name):
    with page.expect_download() as started:
        press(page, name)
    return started.value.path()


def test_from_photographs_to_a_printable_model(tmp_path):
    library, archive = tmp_path / "library", tmp_path / "teapot.zip"
    with zipfile.ZipFile(archive, "w") as file:
        for photo in PHOTOS[:5]:
            file.write(photo, f"DCIM/{photo.name}")
        file.writestr(f"{HOSTILE}.jpg", "no picture")

    with browser_page(LOOPBACK) as page:
        with running_app(library) as (url, phone_url):
            page.goto(url)
            page.locator("input[multiple]").set_input_files(archive)
            see(page, "Check the photographs")
            see(page, re.compile(f"{re.escape(HOSTILE)}.jpg Cannot be read"))
            phone = page.context.new_page()
            phone.goto(phone_url)
            phone.locator("input[multiple]").set_input_files(PHOTOS[5:8])
            see(page, "8 photographs")
            press(page, "Check the photographs")
            see(page, "8 of 8 photographs can be used")
            page.get_by_label("The ruler's true length").fill("9.4")
            press(page, "Use this length")
            see(page, "give the unit")
            (folder,) = library.glob("scan-*")
            paint_and_undo(page, folder / "found-masks" / "IMG_0001.png")

            press(page, "Build the model")
            see(page, "left.")
            press(page, "Stop")
            see(page, "What was done is kept")
            press(page, "Resume")
            see(page, "left.")
        assert not (folder / "metrics.json").exists()

        with running_app(library) as (url, _):  # it goes on unasked
            page.goto(url)
            page.get_by_role("link", name="teapot").click()
            see(page, "Click two points")
            assert turns_green(page) and page.title() != "run"
            finish_and_export(page)
    metrics = metrics_of(folder)
    assert len(metrics["warning_places"]) == len(metrics["warnings"]) > 0


def turns_green(page):
    """The browser decodes the texture a moment after it first draws the model."""
    for _ in range(20):
        red, green, _ = colours_of(page.locator("[data-shows]"))
        if (green > red + 25).sum() > 5000:
            return True
        page.wait_for_timeout(500)
    return False


def paint_and_undo(page, mask):
    found = mask.read_bytes()
    press(page, "Fix the outlines")
    press(page, "Paint out")
    page.locator("mask-canvas canvas").press("Enter")
    expect(page.get_by_role("button", name="Undo")).to_be_enabled()
    assert mask.read_bytes() != found
    page.keyboard.press("Control+z")
    see(page, "Undone")
    assert mask.read_bytes() == found
    page.get_by_role("link", name="3 Model").click()


def finish_and_export(page):
    view = page.locator("model-view canvas")
    view.press("Enter")
    see(page, "Click a second point")
    view.press("ArrowLeft")
    view.press("Enter")
    see(page, "mm apart")
    press(page, "Cut base")
    page.get_by_role("slider", name="Height of the cut").click(position={"x": 50, "y": 10})
    see(page, re.compile(r"^[1-9][\d.]* mm is cut off"))
    press(page, "Measure")
    page.get_by_label("True longest side").fill("20 cm")
    press(page, "Set size")
    see(page, "200")
    press(page, "Export")
    mesh = trimesh.load(download(page, "STL"), file_type="stl")
    assert mesh.is_watertight and mesh.extents.max() == pytest.approx(200, rel=1e-3)
    assert mesh.area_faces[mesh.triangles[..., 2].max(axis=1) == 0].sum() > 1000


def test_earlier_runs_are_listed_renamed_and_deleted_behind_the_token(tmp_path, finished_run):
    shutil.copytree(finished_run, tmp_path / HOSTILE)
    (tmp_path / HOSTILE / "notes.txt").write_text("mine")
    with running_app(tmp_path) as (url, phone_url), browser_page(LOOPBACK) as page:
        (base, token), (phone_base, phone_token) = url.split("?"), phone_url.split("?")
        get = page.context.request.get
        assert get(f"{base}?{phone_token}").status == get(f"{phone_base}?{token}").status == 403
        assert get(phone_url).status == 200 and get(f"{phone_base}sheet/A4.pdf").status == 404
        assert get(f"{base}sheet/A4.pdf").status == 403
        assert get(f"{base}sheet/A4.pdf?{token}").body().startswith(b"%PDF")

        page.set_viewport_size({"width": 375, "height": 700})
        page.goto(url)
        page.get_by_role("link", name=HOSTILE).click()
        see(page, "Size unknown")
        page.get_by_label("Lay it over a photograph").click()
        page.get_by_role("option").first.click()
        expect(page.get_by_role("slider", name="How much of the model")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 375

        press(page, "Rename or delete")
        page.get_by_text("Rename", exact=True).click()
        page.get_by_label("Name", exact=True).fill("../Two spheres")
        page.keyboard.press("Enter")
        expect(page.get_by_role("heading", name="../Two spheres")).to_be_visible()
        press(page, "Rename or delete")
        page.get_by_text("Delete", exact=True).click()
        assert (tmp_path / HOSTILE / "mesh.ply").exists() and page.title() != "run"
        press(page, "Delete for good")
        see(page, "Try the example")
    assert [path.name for path in (tmp_path / HOSTILE).iterdir()] == ["notes.txt"]
