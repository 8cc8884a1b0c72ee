"""The screen where outlines are fixed."""

import asyncio
from functools import partial

from nicegui import ui
from nicegui.events import KeyEventArguments

from ti_betasurf.app.addresses import picture_of, screen_of, veil_of
from ti_betasurf.app.mask_editor import MaskEditor, pick_object
from ti_betasurf.app.pages.photographs import go_on_to_check
from ti_betasurf.app.pages.widgets import (
    Stateful,
    attempt,
    box,
    button,
    choice,
    counted,
    heading,
    icon_button,
    note,
    slider,
    text,
)
from ti_betasurf.app.review_file import read_review
from ti_betasurf.app.scan import Scan, as_text, key_of
from ti_betasurf.app.services import Services
from ti_betasurf.segmentation.editing.regions import WHOLE

TOOLS = {"click": "Click", "add": "Paint in", "erase": "Paint out"}
HINTS = {
    "click": "Click a dim part to add it, or a bright part to remove it. The others follow.",
    "add": "Paint over what belongs to the object, in this photograph.",
    "erase": "Paint over what does not belong to the object, in this photograph.",
    "pick": "Click the object that you want. Every outline is found anew, without your fixes.",
}
RADIUS = 0.02  # of the photograph's longer side


def show(services: Services, scan: Scan) -> None:
    if services.jobs.job_of(scan):
        note("This scan is being worked on. Stop that first, or wait for it.", "warn")
        button("See how far it is", lambda: ui.navigate.to(screen_of(scan)), is_next=True)
    elif scan.photographs():
        _Screen(services, scan)
    else:
        ui.navigate.to(screen_of(scan, "photographs"))


class _Screen:
    """Until a check has succeeded there are no outlines, and the object can only be pointed out."""

    def __init__(self, services: Services, scan: Scan) -> None:
        self._services, self._scan, review = services, scan, read_review(scan)
        every = [path.name for path in scan.photographs()]
        outlined = [
            x for x in every if review and x in review.used and review.used[x].mask.exists()
        ]
        self._names = outlined or every
        self._editor = MaskEditor(scan, review) if review and outlined else None
        wanted = ui.context.client.request.query_params.get("photo")
        self._name = next((name for name in self._names if key_of(name) == wanted), self._names[0])
        self._tool, self._radius = "click" if self._editor else "pick", RADIUS
        self._working, self._carrying = asyncio.Lock(), asyncio.Lock()
        with box("split"):
            with box("stack"):
                with box("easel"):
                    self._canvas = Stateful("mask-canvas", picture=picture_of(scan, self._name))
                    self._canvas.hear("stroke", self._on_stroke)
                with box("line"):
                    icon_button("chevron_left", "Previous photograph", partial(self._step, -1))
                    icon_button("chevron_right", "Next photograph", partial(self._step, 1))
                    self._caption = text("", "faint grow")
                    self._close_up = ui.switch("Close up", value=True, on_change=self._refresh)
            self._panel()
        ui.keyboard(self._on_key, ignore=["input"])
        self._refresh()
        ui.timer(0, partial(self._step, 0), once=True)

    def _panel(self) -> None:
        with box("card stack"):
            heading("Fix the outlines" if self._editor else "Point out the object")
            self._tools = choice(TOOLS, "click", self._use)
            self._hint = text("")
            self._brush = slider("Brush size", 0.004, 0.084, RADIUS, self._resize)
            self._status = text("", "faint").props("role=status")
            with box("line"):
                button("Done", self._done, is_next=True)
                self._undoing = button("Undo", self._undo)
            picking = button("It is the wrong object", lambda: self._tools.set_value(None))
            text("Keys: N and P for the next and previous photograph, and Ctrl-Z to undo.", "faint")
        for part in (self._tools, self._undoing, self._close_up, picking):
            part.set_visibility(bool(self._editor))

    def _refresh(self) -> None:
        scan, name = self._scan, self._name
        is_close = self._close_up.value and self._tool != "pick"
        self._canvas.set(
            picture=picture_of(scan, name),
            veil=veil_of(scan, name) if self._tool != "pick" else None,
            window=self._editor.picture(name).window if self._editor and is_close else WHOLE,
            tool=self._tool,
            radius=self._radius,
            isBusy=self._working.locked(),
        )
        place = f"{self._names.index(name) + 1} of {len(self._names)}"
        self._caption.text, self._hint.text = f"{place} · {as_text(name)}", HINTS[self._tool]
        self._brush.set_visibility(self._tool in ("add", "erase"))
        self._undoing.set_enabled(bool(self._editor and self._editor.can_undo))

    def _use(self, tool: str | None) -> None:
        self._tool = tool or "pick"
        self._refresh()

    def _resize(self, radius: float) -> None:
        self._radius = radius
        self._refresh()

    async def _step(self, by: int) -> None:
        self._name = self._names[(self._names.index(self._name) + by) % len(self._names)]
        self._refresh()
        if self._editor:
            await attempt(self._editor.prepare, self._name)

    async def _on_key(self, event: KeyEventArguments) -> None:
        key, is_command = event.key.name.lower(), event.modifiers.ctrl or event.modifiers.meta
        if event.action.keydown and is_command and key == "z":
            await self._undo()
        elif event.action.keydown and not is_command and key in ("n", "p"):
            await self._step(1 if key == "n" else -1)

    async def _on_stroke(self, points: list[list[float]]) -> None:
        x, y = points[0]
        if not self._editor or self._tool == "pick":
            await attempt(pick_object, self._scan, self._name, x, y)
            await go_on_to_check(self._services, self._scan)
        elif self._tool == "click":
            await self._click(self._editor, x, y)
        else:
            async with self._working:
                await attempt(
                    self._editor.paint, self._name, points, self._radius, self._tool == "add"
                )
            self._say("")

    async def _click(self, editor: MaskEditor, x: float, y: float) -> None:
        async with self._working:
            self._say("Finding that part…")
            click = await attempt(editor.click, self._name, x, y)
        if not click:
            self._say("No part was found there. Try the brush.")
            return
        self._say("Changed here. Doing the same in the other photographs…")
        async with self._carrying:
            count = await attempt(editor.carry_over, click)
        self._say(f"Changed here, and in {counted(count or 0, 'other photograph')}.")

    async def _undo(self) -> None:
        if self._editor and self._editor.can_undo:
            async with self._working:
                await attempt(self._editor.undo)
            async with self._carrying:
                self._say("Undone.")

    async def _done(self) -> None:
        async with self._working, self._carrying:
            await go_on_to_check(self._services, self._scan)

    def _say(self, words: str) -> None:
        self._status.text = words
        self._refresh()
