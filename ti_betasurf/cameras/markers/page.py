"""Drawing our sheet as a page to print."""

from os import PathLike
from typing import Any, BinaryIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import Name, PdfPages
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch, Rectangle
from matplotlib.path import Path

from ti_betasurf.cameras.markers.design import DESIGNS, DOT, DOT_RADIUS, FAMILY, GROUND, Design
from ti_betasurf.io.ownership import MARK
from ti_betasurf.scene.sheet_scale import RULER

INCH = 25.4
FOOT = 23.0  # millimetres below the markers, for the ruler and the instructions
INSTRUCTIONS = (
    "1. Print at 100%, on matte paper. Tape the sheet flat, and stand the object on the dots.",
    "2. Walk round it and take 12 to 20 photographs, high and low, with the flash on and the "
    "markers in view.",
    "3. Run:  betasurf fit FOLDER      If the ruler is not 100 mm long, add its length, as in "
    "--ruler 94mm",
)


def page_bounds(design: Design) -> np.ndarray:
    """The page's lower left and upper right corners, in the design's frame."""
    return np.outer([-0.5, 0.5], design.page) - [0, FOOT / 2]


def write_page(paper: str, pdf: PathLike[str] | BinaryIO) -> None:
    about = {"Title": f"betasurf sheet, {paper}", "Creator": MARK, "CreationDate": None}
    with PdfPages(pdf, metadata=about) as pages:
        pages.savefig(draw_page(DESIGNS[paper]))
        # Viewers shrink a page to the printer's margins unless it says not to. Matplotlib has no
        # option for that, so its catalogue is written again with one more entry.
        file: Any = pages._file
        catalogue = {"Type": Name("Catalog"), "Pages": file.pagesObject}
        unscaled = {"ViewerPreferences": {"PrintScaling": Name("None")}}
        file.writeObject(file.rootObject, catalogue | unscaled)


def draw_page(design: Design) -> Figure:
    figure = Figure(figsize=(design.page[0] / INCH, design.page[1] / INCH))
    axes = figure.add_axes(
        (0, 0, 1, 1), xlim=page_bounds(design)[:, 0], ylim=page_bounds(design)[:, 1]
    )
    axes.set_axis_off()

    x, y = design.half_ground
    axes.add_patch(Rectangle((-x, -y), 2 * x, 2 * y, color=GROUND, linewidth=0))
    dots = [Circle(centre, DOT_RADIUS) for centre in design.dots()]
    axes.add_collection(PatchCollection(dots, color=DOT, linewidth=0))
    quads = design.quads()
    for number, quad in quads.items():
        axes.add_patch(_marker(FAMILY.cells(number), quad))

    left, bottom = np.min([*quads.values()], axis=(0, 1))
    _draw_ruler(axes, left, bottom - 6)
    axes.text(
        left + RULER + 8, bottom - 9, f"betasurf sheet, markers of {design.marker:g} mm", size=8
    )
    for line, text in enumerate(INSTRUCTIONS):
        axes.text(left, bottom - 16 - 3.6 * line, text, size=8)
    return figure


def _marker(cells: np.ndarray, quad: np.ndarray) -> PathPatch:
    """One path, so that no seam shows between its cells."""
    unit = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    axes = (quad[[3, 1]] - quad[0]) / len(cells)
    squares = (
        Path(quad[0] + (cell + unit) @ axes, closed=True) for cell in np.argwhere(cells == 0)
    )
    return PathPatch(Path.make_compound_path(*squares), color="black", linewidth=0, snap=False)


def _draw_ruler(axes: Axes, left: float, top: float) -> None:
    marks = np.arange(RULER + 1)
    lengths = 1.2 + 0.7 * (marks % 5 == 0) + 0.7 * (marks % 10 == 0)
    axes.vlines(left + marks, top - lengths, top, color="black", linewidth=0.4)
    for mark in marks[::10]:
        axes.text(left + mark, top - 3.2, str(mark), size=5.5, ha="center", va="top")
