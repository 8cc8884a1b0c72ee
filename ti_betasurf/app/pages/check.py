"""The screen before the long part: the cameras, the missing sides and the outlines."""

from functools import partial

from nicegui import ui

from ti_betasurf.app.addresses import data_of, picture_of, screen_of, veil_of
from ti_betasurf.app.jobs import BUILD, CHECK
from ti_betasurf.app.options import QUALITIES
from ti_betasurf.app.pages.photographs import go_on_to_check, remove_button
from ti_betasurf.app.pages.progress import show_progress
from ti_betasurf.app.pages.widgets import (
    attempt,
    box,
    button,
    choice,
    counted,
    element,
    heading,
    image,
    model_view,
    note,
    telling_refusals,
    text,
    watching,
)
from ti_betasurf.app.review_file import StoredReview, read_review
from ti_betasurf.app.scan import Scan, as_text, key_of
from ti_betasurf.app.services import Services
from ti_betasurf.scene.sheet_scale import RULER, SheetScale

KEY = {"A photograph": "#2563c9", "Blurred": "#d98a00", "Missing": "#d7263d"}  # as in viewer.js


def show(services: Services, scan: Scan) -> None:
    def draw() -> None:
        job, review = services.jobs.job_of(scan), read_review(scan)
        if review and scan.is_checked and not (job and job.task == CHECK):
            with box("split"):
                _cameras(scan)
                _findings(services, scan, review)
            _outlines(services, scan, review)
        elif job:
            show_progress(services, job)
        else:
            _unchecked(services, scan)

    watching(lambda: (services.jobs.job_of(scan), scan.is_checked, scan.record.error), draw)


async def go_on_to_build(services: Services, scan: Scan) -> None:
    if not scan.is_built:
        await attempt(services.jobs.ask, scan, BUILD)
    ui.navigate.to(screen_of(scan, "model"))


def _unchecked(services: Services, scan: Scan) -> None:
    add = partial(ui.navigate.to, screen_of(scan, "photographs"))
    error = scan.record.error
    with box("card stack"):
        state = "Changed since the last check" if scan.review.exists() else "Not checked yet"
        heading("The check found a problem" if error else state)
        if error:
            note(error, "bad")
        else:
            text("The check finds where each photograph was taken, and outlines the object.")
        with box("line"):
            button("Check the photographs", partial(go_on_to_check, services, scan), not error)
            button("Add photographs", add, bool(error))
            if error and scan.photographs():
                button("Point out the object", lambda: ui.navigate.to(screen_of(scan, "masks")))


def _cameras(scan: Scan) -> None:
    with box("stack"):
        model_view(data_of(scan, "review"), rig=True)
        with box("line faint"):
            for label, colour in KEY.items():
                box("key").style(f"background: {colour}")
                text(label)
            text("The shape is a rough one, from the outlines alone.")


def _findings(services: Services, scan: Scan, review: StoredReview) -> None:
    faults = [
        f"There are {', and '.join(review.gaps)}. Add some where the red cameras are."
    ] * bool(review.gaps)
    if count := len(review.left_out):
        faults.append(f"{counted(count, 'photograph')} left out. The reasons are below.")
    if count := sum(used.is_blurred for used in review.used.values()):
        faults.append(
            f"{counted(count, 'blurred photograph')}, marked below. Replace or remove them."
        )
    faults += review.warnings
    with box("stack"):
        heading(
            f"{len(review.used)} of {counted(len(scan.photographs()), 'photograph')} can be used"
        )
        if error := review.refusal or scan.record.error:
            note(error, "bad")
        for fault in faults:
            note(fault, "warn")
        if not (faults or error):
            note("They are sharp, and show the object from all round.", "good")
        if review.has_ruler:
            _ruler(services, scan)
        if not review.refusal:
            text("Quality", "faint")
            choice(
                QUALITIES, scan.record.preset, lambda x: attempt(_set_quality, services, scan, x)
            )
            is_under_way = scan.is_built or services.jobs.job_of(scan)
            label = "Go to the model" if is_under_way else "Build the model"
            button(label, partial(go_on_to_build, services, scan), is_next=True)
        add = partial(ui.navigate.to, screen_of(scan, "photographs"))
        button("Add photographs", add, is_next=bool(review.refusal))
        button("Fix the outlines", lambda: ui.navigate.to(screen_of(scan, "masks")))


def _ruler(services: Services, scan: Scan) -> None:
    async def use() -> None:
        with telling_refusals():
            length = SheetScale.of(None, field.value or None).ruler
            await attempt(services.jobs.cancel, scan)
            scan.revise(can_undo=True, ruler=length)
            await go_on_to_check(services, scan)

    text(f"Printers often shrink a page. Is the sheet's ruler {RULER} mm long?", "faint")
    with box("line"):
        given = f"{scan.record.ruler:g} mm" if scan.record.ruler else ""
        field = ui.input("The ruler's true length", placeholder=f"{RULER} mm", value=given)
        field.props("outlined dense stack-label").classes("grow").on("keydown.enter", use)
        button("Use this length", use)


def _set_quality(services: Services, scan: Scan, preset: str) -> None:
    services.jobs.cancel(scan)
    scan.set_preset(preset)


def _outlines(services: Services, scan: Scan, review: StoredReview) -> None:
    heading("Outlines")
    text(
        "Each should hold the whole object, and nothing else. Click one to fix it.",
        "faint",
    )
    with box("tiles"):
        for name in (path.name for path in scan.photographs()):
            used, editor = review.used.get(name), screen_of(scan, f"masks?photo={key_of(name)}")
            with box("tile"):
                with element("a", "photo", href=editor) if used else box("photo"):
                    url = (veil_of if used else picture_of)(scan, name, is_small=True)
                    image(url, f"Outline in {as_text(name)}")
                text(as_text(name), "faint")
                if not used or used.is_blurred:
                    why = review.left_out.get(name, "It fits none of the others")
                    text("Blurred" if used else f"Left out. {why}.", "flag")
                    remove_button(services, scan, name)
