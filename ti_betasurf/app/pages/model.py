"""The last screen: the model as it is built, and then to be inspected, finished and exported."""

import itertools
from functools import partial

from nicegui import run, ui

from ti_betasurf.app.addresses import data_of, screen_of
from ti_betasurf.app.model import Model, model_of
from ti_betasurf.app.options import Options
from ti_betasurf.app.pages.check import go_on_to_build
from ti_betasurf.app.pages.export import export_dialog
from ti_betasurf.app.pages.finishing import Finishing
from ti_betasurf.app.pages.progress import show_progress
from ti_betasurf.app.pages.widgets import (
    Stateful,
    box,
    button,
    choice,
    heading,
    model_view,
    note,
    slider,
    text,
    watching,
)
from ti_betasurf.app.scan import Scan, as_text
from ti_betasurf.app.services import Services
from ti_betasurf.errors import BetasurfError
from ti_betasurf.report.verdict import SOUND
from ti_betasurf.report.viewer_data import Data


def show(services: Services, scan: Scan) -> None:
    def draw() -> None:
        if job := services.jobs.job_of(scan):
            show_progress(services, job)
            return
        if not scan.is_built:
            _unbuilt(services, scan)
        if scan.run.is_finished:
            ui.timer(0, partial(_open, scan, box("stack"), services.jobs.options), once=True)

    watching(lambda: (services.jobs.job_of(scan), scan.is_built, scan.record.error), draw)


def _unbuilt(services: Services, scan: Scan) -> None:
    record = scan.record
    with box("card stack"):
        if not scan.has_photos:
            heading("This run is unfinished")
            text("It was begun on the command line. Finish it there, by adding --resume.")
            return
        if record.error:
            heading("The model could not be built")
            note(record.error, "bad")
        elif record.is_paused:
            heading("Stopped")
            text("What was done is kept.")
        elif scan.run.is_finished:
            heading("This model is from before your changes")
        else:
            heading("There is no model yet")
        with box("line"):
            if scan.photographs():
                label = (
                    "Try again"
                    if record.error
                    else "Resume"
                    if record.is_paused
                    else "Build the model"
                )
                button(label, partial(go_on_to_build, services, scan), is_next=True)
            back = partial(ui.navigate.to, screen_of(scan, "check"))
            button("Back to the check", back)


async def _open(scan: Scan, holder: ui.element, options: Options) -> None:
    with holder:
        try:
            model = await run.io_bound(model_of, scan)
        except BetasurfError as error:
            note(str(error), "bad")
            return
        if not model:  # the app is stopping
            return
        with box("split"):
            view = _inspection(scan, model)
            with box("stack"):
                _verdict(model, view)
                export = partial(export_dialog, scan, model, options)
                button("Export", export, is_next=scan.is_built)
                Finishing(scan, model, view)


def _inspection(scan: Scan, model: Model) -> Stateful:
    def set_mode(mode: str) -> None:
        view.set(mode=mode)
        key.set_visibility(mode == "doubt")

    def lay_over(index: int | None) -> None:
        url = data_of(scan, f"view/{index}")
        view.set(photograph=None if index is None else model.frustum(index) | {"url": url})
        fading.set_visibility(index is not None)

    modes = {"colour": "Textured", "bare": "Bare"} | (
        {"doubt": "Confidence"} if model.has_confidence else {}
    )
    names = {index: as_text(name) for index, name in model.photographs.items()}
    with box("stack"):
        view = model_view(data_of(scan, "model"), data_of(scan, "texture"))
        with box("line"):
            choice(modes, "colour", set_mode)
            photograph = ui.select(names, label="Lay it over a photograph", clearable=True)
            photograph.props("outlined dense bg-color=white").classes("grow").style(
                "min-width: 230px"
            )
            photograph.on_value_change(lambda event: lay_over(event.value)).set_visibility(
                bool(names)
            )
        with box("line faint") as fading:
            text("Photograph")
            slider("How much of the model shows", 0, 1, 0.6, lambda x: view.set(fade=x)).classes(
                "grow"
            )
            text("Model")
        with box("line faint") as key:
            text("Sure")
            box("ramp")
            text("A guess: not seen, not lit, or the photographs disagree")
        baking = text("The texture is being sharpened…", "faint")
    for part in (fading, key):
        part.set_visibility(False)
    view.hear("leave", lambda _: photograph.set_value(None))
    view.hear("loaded", lambda url: baking.set_visibility(not url.endswith("texture")))
    return view


def _verdict(model: Model, view: Stateful) -> None:
    showings = itertools.count()  # so that a second press moves the view again

    def point_to(place: Data) -> None:
        view.set(place=place | {"showing": next(showings)})

    for warning, place in zip(model.warnings, model.places, strict=False):
        with box("note warn stack"):
            text(warning)
            if place:
                button("Show me where", partial(point_to, place))
    if model.is_judged and not model.warnings:
        note(SOUND, "good")
