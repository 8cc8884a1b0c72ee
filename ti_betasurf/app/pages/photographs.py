"""The screen where photographs are added and removed."""

from functools import partial

from nicegui import ui

from ti_betasurf.app.addresses import data_of, picture_of, screen_of
from ti_betasurf.app.jobs import CHECK
from ti_betasurf.app.pages.guide import guide, phone_card
from ti_betasurf.app.pages.widgets import (
    attempt,
    box,
    button,
    counted,
    element,
    heading,
    icon_button,
    image,
    text,
    watching,
)
from ti_betasurf.app.scan import Scan, as_text
from ti_betasurf.app.services import Services
from ti_betasurf.app.uploads import LARGEST
from ti_betasurf.io.scenes.listing import FEWEST_LEFT


def show(services: Services, scan: Scan) -> None:
    is_sending = False

    def set_sending(is_so: bool) -> None:
        nonlocal is_sending
        is_sending = is_so

    def next_step() -> None:
        count = len(scan.photographs())
        heading(counted(count, "photograph"))
        text(
            "Next, see what is missing before the model is built."
            if count >= FEWEST_LEFT
            else "Add about 30 from all round the object, or 10 on the marker sheet.",
            "faint",
        )
        check = button("Check the photographs", partial(go_on_to_check, services, scan), True)
        check.set_enabled(count >= FEWEST_LEFT and not is_sending)

    def tiles() -> None:
        with box("tiles"):
            for path in scan.photographs():
                with box("tile"):
                    with box("photo"):
                        image(picture_of(scan, path.name, is_small=True))
                    text(as_text(path.name), "faint")
                    remove_button(services, scan, path.name)

    if services.phone:
        services.phone.target = scan
    with box("split"):
        uploads = element("upload-box", url=data_of(scan, "upload"), largest=LARGEST)
        uploads.on("sending", lambda: set_sending(True), []).on(
            "sent", lambda: set_sending(False), []
        )
        with box("stack"):
            with box("card"):
                watching(lambda: (scan.record.revision, is_sending), next_step)
            phone_card(services)
    watching(lambda: scan.record.revision, tiles)
    guide()


async def go_on_to_check(services: Services, scan: Scan) -> None:
    if not scan.is_checked:
        await attempt(services.jobs.cancel, scan)  # it would be of the photographs as they were
        await attempt(services.jobs.ask, scan, CHECK)
    ui.navigate.to(screen_of(scan, "check"))


def remove_button(services: Services, scan: Scan, name: str) -> None:
    def remove() -> None:
        services.jobs.cancel(scan)
        scan.remove_photograph(name)

    icon_button("close", f"Remove {as_text(name)}", lambda: attempt(remove)).classes("corner")
