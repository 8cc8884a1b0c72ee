"""The verdict, as the report words it."""

from collections.abc import Sequence
from html import escape

SOUND = "No fault was found. Turn the model round, and compare it with the object."


def verdict_of(warnings: Sequence[str], places: Sequence[object]) -> str:
    """HTML, with a button for each warning that has a place."""
    notes = (
        f'<p class="note warn">{escape(text)}'
        + f' <button data-place="{index}">Show me where</button>' * bool(places[index])
        + "</p>"
        for index, text in enumerate(warnings)
    )
    return "".join(notes) or f'<p class="note good">{SOUND}</p>'
