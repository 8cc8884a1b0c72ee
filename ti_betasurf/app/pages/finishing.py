"""The panel that measures a model, sizes it, stands it upright and cuts its base."""

from typing import Any

import numpy as np
from nicegui import ui

from ti_betasurf.app.model import Model
from ti_betasurf.app.pages.widgets import (
    Stateful,
    attempt,
    box,
    button,
    choice,
    heading,
    slider,
    telling_refusals,
    text,
)
from ti_betasurf.app.scan import Scan
from ti_betasurf.scene.units import millimetres_in, sides_in

TOOLS = {"measure": "Measure", "stand": "Stand up", "cut": "Cut base"}
MOST_CUT = 0.5  # of the height


class Finishing:
    """Each change is stored with the scan, and holds for every export."""

    def __init__(self, scan: Scan, model: Model, view: Stateful) -> None:
        self._scan, self._model, self._view, self._tool = scan, model, view, "measure"
        self._points: list[np.ndarray] = []
        self._panels = {}
        with box("card stack"):
            self._size = heading("")
            choice(TOOLS, self._tool, self._use)
            with box("stack") as self._panels["measure"]:
                self._distance = text("").props("role=status")
                with box("line"):
                    self._length = ui.input(placeholder="a number and mm, cm or in").props(
                        "outlined dense stack-label"
                    )
                    self._length.classes("grow").on("keydown.enter", self._set_size)
                    button("Set size", self._set_size)
            with box("stack") as self._panels["stand"]:
                text("Click the side that it should rest on.")
            with box("stack") as self._panels["cut"]:
                self._depth = text("")
                self._cut = slider(
                    "Height of the cut", 0, MOST_CUT, scan.record.cut_base, self._set_cut
                )
            self._resetting = button("Undo all of these", self._reset)
        view.hear("pick", self._pick)
        self._refresh()

    def _use(self, tool: str) -> None:
        self._tool, self._points = tool, []
        self._refresh()

    async def _pick(self, point: list[float]) -> None:
        own = self._model.frame.inverse().points(np.array(point))
        if self._tool == "measure":
            self._points = [*self._points, own] if len(self._points) < 2 else [own]
            self._refresh()
        elif (
            self._tool == "stand"
            and (up := await attempt(self._model.up_when_resting_on, own)) is not None
        ):
            self._change(up=up.tolist())

    async def _set_size(self) -> None:
        if size := await attempt(millimetres_in, self._length.value or ""):
            self._length.value = ""
            between = [point.tolist() for point in self._points] if self._span() else None
            self._change(size=size, between=between)

    def _set_cut(self, share: float) -> None:
        self._change(cut_base=float(share))

    def _reset(self) -> None:
        self._change(size=None, between=None, up=None, cut_base=0.0)
        self._cut.value = 0

    def _change(self, **changes: Any) -> None:
        with telling_refusals():
            self._scan.change(**changes)
        self._refresh()

    def _span(self) -> float:
        return float(np.linalg.norm(np.subtract(*self._points))) if len(self._points) == 2 else 0.0

    def _refresh(self) -> None:
        record, span = self._scan.record, self._span()
        sides, scale = self._model.sides(record)
        self._size.text = sides_in(scale * sides, "mm") if scale else "Size unknown"
        if span and scale:
            self._distance.text = f"The points are {scale * span:.1f} mm apart."
        elif span:
            self._distance.text = (
                f"The points are {span / sides.max():.0%} of the longest side apart."
            )
        else:
            self._distance.text = (
                "Click a second point."
                if self._points
                else "Click two points to measure between them."
            )
        self._length.props["label"] = "Their true distance" if span else "True longest side"
        cut = record.cut_base * sides[2] / (1 - record.cut_base)
        amount = f"{scale * cut:.1f} mm" if scale else f"{record.cut_base:.0%} of the height"
        self._depth.text = f"{amount} is cut off, for a flat base."
        self._resetting.set_visibility(bool(record.size or record.up or record.cut_base))
        for tool, panel in self._panels.items():
            panel.set_visibility(tool == self._tool)
        marks = [self._model.frame.points(point).tolist() for point in self._points]
        self._view.set(up=record.up, cut=record.cut_base, marks=marks)
