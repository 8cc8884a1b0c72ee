"""The system's Chromium, driven by Playwright."""

import io
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
HOSTILE = "<img src=x onerror=document.title='run'>$x{{7*7}}"

needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium, which .ci/run installs")


@contextmanager
def browser_page(*origins):
    """Fails if a script does, or if anything is asked of an address outside the `origins`."""
    faults, allowed = [], ("data:", "blob:", *origins)
    with sync_playwright() as playwright:
        flags = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        context = browser.new_context(viewport={"width": 1000, "height": 700})
        context.set_default_timeout(60_000)
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("request", lambda x: x.url.startswith(allowed) or faults.append(x.url))
        yield context.new_page()
        browser.close()
    assert not faults


def colours_of(locator):
    """The red, green and blue planes of an element as it is drawn."""
    picture = Image.open(io.BytesIO(locator.screenshot())).convert("RGB")
    return np.asarray(picture).astype(int).transpose(2, 0, 1)
