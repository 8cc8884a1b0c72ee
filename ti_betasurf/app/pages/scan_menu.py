"""Renaming and deleting a scan."""

from nicegui import ui

from ti_betasurf.app.pages.widgets import (
    attempt,
    box,
    button,
    heading,
    icon_button,
    telling_refusals,
    text,
)
from ti_betasurf.app.scan import LONGEST_TITLE, Scan
from ti_betasurf.app.services import Services


def scan_menu(services: Services, scan: Scan) -> ui.button:
    with icon_button("more_horiz", f"Rename or delete {scan.title}") as opener, ui.menu():
        ui.menu_item("Rename", lambda: _ask_name(scan))
        ui.menu_item("Delete", lambda: _ask_to_delete(services, scan))
    return opener


def _ask_name(scan: Scan) -> None:
    def rename() -> None:
        with telling_refusals():
            scan.rename(field.value or "")
            ui.navigate.reload()

    with ui.context.client.content, ui.dialog(value=True) as dialog, box("card stack"):
        heading("Rename this scan")
        field = ui.input("Name", value=scan.title).on("keydown.enter", rename)
        field.props(f"outlined autofocus maxlength={LONGEST_TITLE}")
        with box("line"):
            button("Rename", rename, is_next=True)
            button("Cancel", dialog.close)


def _ask_to_delete(services: Services, scan: Scan) -> None:
    def delete() -> bool:
        services.jobs.cancel(scan)
        scan.delete()
        return True

    async def confirm() -> None:
        if await attempt(delete):
            ui.navigate.to("/")

    with ui.context.client.content, ui.dialog(value=True) as dialog, box("card stack"):
        heading(f"Delete “{scan.title}”?")
        lost = "Its model and its copies of the photographs" if scan.has_photos else "Its results"
        text(f"{lost} are deleted for good. Your own photographs and exported files stay.")
        with box("line"):
            button("Keep it", dialog.close).props("autofocus")
            button("Delete for good", confirm, is_next=True).props("color=negative")
