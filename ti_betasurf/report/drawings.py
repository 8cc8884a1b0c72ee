"""Saving a drawing whose labels hold a user's names, in any script or code page."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.text import Text

from ti_betasurf.io.files import replacing
from ti_betasurf.threads import ignoring_warnings


def save_figure(figure: Figure, path: Path, dpi: int) -> None:
    for label in figure.findobj(Text):  # a file's name need not be valid Unicode
        label.set_text(label.get_text().encode(errors="replace").decode())
        label.set_parse_math(False)
    with replacing(path) as partial, ignoring_warnings:  # on glyphs that the font lacks
        figure.savefig(partial, dpi=dpi)
