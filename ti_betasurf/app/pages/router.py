"""Which screen each address shows, and what surrounds them all."""

from collections.abc import Iterator
from contextlib import contextmanager

from fastapi.responses import RedirectResponse, Response
from nicegui import ui

from ti_betasurf.app.addresses import screen_of
from ti_betasurf.app.jobs import BUILD
from ti_betasurf.app.pages import check, home, masks, model, photographs
from ti_betasurf.app.pages.scan_menu import scan_menu
from ti_betasurf.app.pages.widgets import element, heading
from ti_betasurf.app.scan import Scan
from ti_betasurf.app.services import Services

SCREENS = {
    "photographs": photographs.show,
    "check": check.show,
    "masks": masks.show,
    "model": model.show,
}
STEPS = {"photographs": "1 Photographs", "check": "2 Check", "model": "3 Model"}
HEAD = "".join(
    [f'<link rel="stylesheet" href="/assets/{name}.css">' for name in ("style", "app")]
    + [
        f'<script type="module" src="/assets/{name}.js"></script>'
        for name in ("upload-box", "model-view", "mask-canvas")
    ]
)


def add_pages(services: Services) -> None:
    ui.add_head_html(HEAD, shared=True)

    @ui.page("/")
    def library() -> None:
        with _page():
            home.show(services)

    @ui.page("/scan/{key}")
    def next_step(key: str) -> Response:
        scan = services.library.find(key)
        return RedirectResponse(screen_of(scan, _next_screen(scan)) if scan else "/")

    @ui.page("/scan/{key}/{screen}")
    def scan_screen(key: str, screen: str) -> Response | None:
        if not (scan := services.library.find(key)):
            return RedirectResponse("/")
        if screen not in SCREENS or (screen != "model" and not scan.has_photos):
            return RedirectResponse(screen_of(scan))
        with _page():
            _top(services, scan, screen)
            SCREENS[screen](services, scan)
        return None


@contextmanager
def _page() -> Iterator[None]:
    ui.colors(primary="#1f5fc4", dark="#22201c", negative="#a31b2c")
    with element("div", "page"):
        yield


def _top(services: Services, scan: Scan, screen: str) -> None:
    with element("header", "top"):
        ui.link("← Scans", "/").classes("brand")
        heading(scan.title, 1)
        with element("nav", "steps", aria_label="Steps"):
            for step, label in STEPS.items() if scan.has_photos else ():
                link = ui.link(label, screen_of(scan, step))
                if step == ("check" if screen == "masks" else screen):
                    link.props("aria-current=step")
        scan_menu(services, scan)


def _next_screen(scan: Scan) -> str:
    record = scan.record
    if not scan.has_photos or scan.is_built or record.wanted == BUILD:
        return "model"
    is_past_photographs = record.wanted or record.error or scan.is_checked or scan.undo.exists()
    return "check" if is_past_photographs else "photographs"
