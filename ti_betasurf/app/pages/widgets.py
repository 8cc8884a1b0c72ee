"""The pieces that the screens are made of. A name only ever enters a page as text."""

import json
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

from nicegui import run, ui
from nicegui.elements.mixins.text_element import TextElement

from ti_betasurf.app.messages import plainly
from ti_betasurf.errors import BetasurfError

POLL = 0.4  # seconds

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def element(tag: str, classes: str = "", **attributes: object) -> ui.element:
    made = ui.element(tag).classes(classes)
    made.props.update({name.replace("_", "-"): value for name, value in attributes.items()})
    return made


def box(classes: str) -> ui.element:
    return element("div", classes)


def text(words: str, classes: str = "", tag: str = "p") -> TextElement:
    return TextElement(tag=tag, text=words).classes(classes)


def heading(words: str, level: int = 2) -> TextElement:
    return text(words, tag=f"h{level}")


def note(words: str, kind: str) -> TextElement:
    """`kind` is good, warn or bad."""
    return text(words, f"note {kind}").props("role=alert" * (kind == "bad"))


def button(label: str, on_click: Callable[..., Any], is_next: bool = False) -> ui.button:
    """One button on a screen `is_next`: the step that most people take."""
    style = "unelevated" if is_next else "outline"
    return ui.button(label, on_click=on_click).props(f"no-caps {style}")


def icon_button(icon: str, label: str, on_click: Callable[..., Any] | None = None) -> ui.button:
    made = ui.button(icon=icon, on_click=on_click, color=None).props("flat round")
    made.props.update({"aria-label": label, "title": label})
    return made


def choice(options: dict[Any, str], value: object, on_change: Callable[[Any], Any]) -> ui.toggle:
    toggle = ui.toggle(options, value=value, on_change=lambda event: on_change(event.value))
    return toggle.props("no-caps unelevated no-wrap toggle-color=dark")


def slider(
    label: str, low: float, high: float, value: float, on_change: Callable[[float], Any]
) -> ui.slider:
    made = ui.slider(min=low, max=high, step=(high - low) / 100, value=value)
    made.props["aria-label"] = label
    return made.on_value_change(lambda event: on_change(event.value))


def image(url: str, alt: str = "") -> ui.element:
    return element("img", src=url, alt=alt, loading="lazy")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


class Stateful(ui.element):
    """One of the elements in static/, which follows the JSON in its data-state attribute."""

    def __init__(self, tag: str, **state: object) -> None:
        super().__init__(tag)
        self._state: dict[str, object] = {}
        self.set(**state)

    def set(self, **changes: object) -> None:
        self._state |= changes
        self.props["data-state"] = json.dumps(self._state)

    def hear(self, name: str, handler: Callable[[Any], Any]) -> None:
        self.on(name, lambda event: handler(event.args.get("detail")), ["detail"])


def model_view(*urls: str, **state: object) -> Stateful:
    usual = {"mode": "colour", "rig": False, "cut": 0, "marks": [], "fade": 0.6}
    return Stateful("model-view", urls=urls, **usual | state).classes("viewer")


def watching(state: Callable[[], Hashable], draw: Callable[[], None]) -> None:
    """Draws now, and again whenever the state is another. Scans change behind a page's back."""
    holder, shown = box("stack"), [object()]

    def look() -> None:
        if [now := state()] != shown:
            shown[:] = [now]
            holder.clear()
            with holder:
                draw()

    look()
    ui.timer(POLL, look)


async def attempt(
    function: Callable[Arguments, Result], *arguments: Arguments.args, **named: Arguments.kwargs
) -> Result | None:
    """Runs it beside the page. If it is refused, that is shown, and the result is None."""
    with telling_refusals():
        return await run.io_bound(function, *arguments, **named)
    return None


@contextmanager
def telling_refusals() -> Iterator[None]:
    try:
        yield
    except (BetasurfError, OSError) as error:
        words = plainly(str(error))
        ui.notify(words, type="negative", multi_line=True, close_button="OK", timeout=20_000)
