"""A scan while it waits, is checked or is built."""

from nicegui import ui

from ti_betasurf.app.addresses import data_of
from ti_betasurf.app.jobs import BUILD, Job
from ti_betasurf.app.pages.widgets import (
    POLL,
    attempt,
    box,
    button,
    counted,
    heading,
    model_view,
    text,
)
from ti_betasurf.app.services import Services

STAGES = {
    "images": "Reading the photographs",
    "cameras": "Finding where each was taken",
    "masks": "Outlining the object",
    "depth": "Measuring distances",
    "plan": "Measuring distances",
    "calibration": "Finding the light",
    "start": "Finding the light",
    "fit": "Fitting the shape",
    "surface": "Making the surface",
    "refinement": "Adding fine detail",
    "export": "Saving the model",
}


def show_progress(services: Services, job: Job) -> None:
    scan, builds = job.scan, job.task == BUILD

    def update() -> None:
        if not job.worker:
            stage.text = "Waiting"
            left.text = f"{counted(services.jobs.ahead_of(job), 'scan')} to go before this one."
        elif status := job.status:
            stage.text = STAGES[status.stage]
            whole = status.seconds / max(status.seconds + status.seconds_left, 1e-3)
            bar.value = max(bar.value, whole) if builds else status.fraction
            left.text = time_left(status.seconds_left) * builds
        has_review = builds and scan.review.exists()
        urls = [data_of(scan, f"review?checked={scan.record.checked}")] * has_review
        view.set(urls=urls + [data_of(scan, f"live?at={job.drawings}")] * bool(job.drawings))

    async def cancel() -> None:
        stop.props("loading")
        await attempt(services.jobs.cancel, scan)

    with box("split"):
        view = model_view()
        with box("card stack"):
            stage = heading("Starting").props("role=status")
            bar = ui.linear_progress(show_value=False, size="10px").props("rounded")
            left = text("")
            text("You can close this tab, or start another scan. The work goes on.", "faint")
            with box("line"):
                stop = button("Stop", cancel)
    ui.timer(POLL, update)


def time_left(seconds: float) -> str:
    if seconds < 7.5:
        return "A few seconds left."
    if seconds < 90:
        return f"About {5 * round(seconds / 5)} seconds left."
    return f"About {round(seconds / 60)} minutes left."
