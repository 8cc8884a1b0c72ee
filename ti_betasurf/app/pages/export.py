"""The dialog that exports a model for a purpose."""

from functools import partial

from nicegui import ui

from ti_betasurf.app.addresses import data_of
from ti_betasurf.app.exports import FORMATS, exported
from ti_betasurf.app.model import Model
from ti_betasurf.app.options import Options
from ti_betasurf.app.pages.widgets import attempt, box, button, heading, note, text
from ti_betasurf.app.scan import Scan
from ti_betasurf.pipeline.mesh_export import USUAL_SIZE


def export_dialog(scan: Scan, model: Model, options: Options) -> None:
    async def export(kind: str) -> None:
        buttons[kind].props("loading")
        if await attempt(exported, scan, kind, options):
            ui.download.from_url(data_of(scan, f"export/{kind}"))
        buttons[kind].props(remove="loading")

    buttons = {}
    with ui.context.client.content, ui.dialog(value=True) as dialog, box("card stack"):
        heading("What is it for?")
        if not model.sides(scan.record)[1]:
            note(f"Its size is not set, so its longest side will be {USUAL_SIZE:g} mm.", "warn")
        for kind, own in FORMATS.items():
            with box("line"):
                buttons[kind] = button(own.label, partial(export, kind)).style("width: 84px")
                text(own.use, "grow")
        button("Close", dialog.close).props("flat", remove="outline")
