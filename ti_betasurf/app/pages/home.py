"""The first screen: a new scan, and the earlier ones."""

import shutil
import time

from nicegui import ui

from ti_betasurf.app.addresses import data_of, screen_of
from ti_betasurf.app.assets import EXAMPLE
from ti_betasurf.app.intake import staging, take_in
from ti_betasurf.app.jobs import BUILD, CHECK
from ti_betasurf.app.pages.guide import guide, phone_card
from ti_betasurf.app.pages.scan_menu import scan_menu
from ti_betasurf.app.pages.widgets import (
    attempt,
    box,
    button,
    counted,
    element,
    heading,
    image,
    text,
    watching,
)
from ti_betasurf.app.scan import Scan
from ti_betasurf.app.services import Services
from ti_betasurf.app.uploads import LARGEST


def show(services: Services) -> None:
    async def try_example() -> None:
        example.props("loading")
        if scan := await attempt(_example, services):
            ui.navigate.to(screen_of(scan, "check"))
        example.props(remove="loading")

    def listed() -> tuple[tuple[str, str, str], ...]:
        return tuple((x.key, x.title, _state(services, x)) for x in services.library.scans())

    if services.phone:
        services.phone.target = None
    with box("stack"):
        heading("betasurf", 1)
        text("Turn photographs of an object into a 3D model, on your own computer.", "faint")
    with box("split"):
        element("upload-box", "urgent", create="/data/new", largest=LARGEST)
        with box("stack"):
            with box("card stack"):
                heading("No photographs yet?", 3)
                text("See the whole way with twelve pictures of a teapot.", "faint")
                example = button("Try the example", try_example)
            phone_card(services)
    watching(listed, lambda: _library(services))
    guide()


def _example(services: Services) -> Scan:
    scan = services.library.new_scan("Example")
    for path in sorted(EXAMPLE.iterdir()):
        with staging(scan, path.name) as copy:
            take_in(scan, shutil.copyfile(path, copy), path.name)
    services.jobs.ask(scan, CHECK)
    return scan


def _library(services: Services) -> None:
    if not (scans := services.library.scans()):
        return
    heading("Your scans")
    with box("tiles large"):
        for scan in scans:
            with box("tile"):
                with element("a", "tile", href=screen_of(scan)):
                    with box("photo"):
                        if scan.photographs() or scan.run.preview.exists():
                            image(data_of(scan, "thumbnail"))
                    heading(scan.title, 3)
                    day = time.strftime("%d %b %Y", time.localtime(scan.changed_at)).lstrip("0")
                    text(f"{_state(services, scan)} · {day}", "faint")
                scan_menu(services, scan).classes("corner")


def _state(services: Services, scan: Scan) -> str:
    record = scan.record
    if job := services.jobs.job_of(scan):
        return "Waiting" if not job.worker else "Building" if job.task == BUILD else "Checking"
    if record.error:
        return "Needs your help"
    if scan.is_built:
        return "Finished"
    if record.is_paused or not scan.has_photos:
        return "Stopped"
    return "Ready to build" if scan.is_checked else counted(len(scan.photographs()), "photograph")
