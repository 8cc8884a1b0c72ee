"""report.html in a real browser."""

import os
import re
import shutil
import subprocess

import captures
import numpy as np
import pytest
from commands import SMALL, run
from PIL import Image

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
HOSTILE = "<img src=x onerror=document.title='run'>$x"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / HOSTILE
    scene = captures.with_names(captures.fittable_scene(), "</script>" + HOSTILE + "{}")
    captures.save(folder, captures.write_images(folder, scene))
    captures.true_mesh().export(folder / "reference.ply")
    out = folder.parent / "run"
    run("fit", folder, "--out", out, *SMALL, "--iterations", 40)
    return out / "report.html"


def test_names_stay_text_and_nothing_is_fetched(report):
    page = report.read_text()
    assert "<img src=x" not in page and page.count("</script>") == 3
    assert page.count("<figure>") == 8
    markup = re.sub(r"<script.*?</script>", "", page, flags=re.DOTALL)
    assert not re.search(r"""(src|href)=["'](?!data:)""", markup)


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium, which .ci/run installs")
def test_the_report_draws_in_chromium(report, tmp_path):
    flags = [
        *("--headless", "--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--no-first-run"),
        *(
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--disable-quic",
        ),
        *(f"--user-data-dir={tmp_path}", "--window-size=1200,900", "--virtual-time-budget=5000"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]
    command = [
        CHROMIUM,
        *flags,
        "--dump-dom",
        f"--screenshot={tmp_path / 'shot.png'}",
        report.as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "<title>run</title>" not in page and page.count('class="js-line"') == 2

    screenshot = np.asarray(Image.open(tmp_path / "shot.png").convert("RGB")).astype(int)
    red, _, blue = screenshot[350:750].transpose(2, 0, 1)
    assert (red > blue + 30).sum() > 3000  # the orange sphere
