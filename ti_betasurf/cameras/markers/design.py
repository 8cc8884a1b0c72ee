"""Our own sheet: a ring of markers around a dotted ground. Lengths are millimetres.

Markers of few, large cells can be read at low angles. The ground is of middle brightness and a hue
that few things have, and its dots show where it is hidden even if it was printed in grey.
"""

from dataclasses import dataclass

import numpy as np

from ti_betasurf.cameras.markers.detection import Family
from ti_betasurf.cameras.markers.layout import MARKER, Layout

FAMILY = Family("4×4 ArUco")
COLUMNS, ROWS = 6, 8
PITCH, CLEARANCE = 1.4, 0.25  # in marker sides
GROUND, DOT = "#7396b4", "#47657f"
DOT_PITCH, DOT_RADIUS = 6.0, 1.6
TOLERANCE = 0.1  # marker sides by which a printed marker may be out of place


@dataclass(frozen=True)
class Design:
    """The origin is the centre of the markers, with y up the page."""

    page: tuple[float, float]
    marker: float
    first_number: int

    def quads(self) -> dict[int, np.ndarray]:
        """Each marker's corners, by its number."""
        grid = np.indices((COLUMNS, ROWS)).reshape(2, -1).T
        ring = grid[((grid == 0) | (grid == [COLUMNS - 1, ROWS - 1])).any(axis=1)]
        centres = PITCH * (ring - grid.mean(axis=0))
        return dict(enumerate(self.marker * (centres[:, None] + MARKER), self.first_number))

    @property
    def half_ground(self) -> np.ndarray:
        return self.marker * (PITCH * (np.array([COLUMNS, ROWS]) - 1) / 2 - 0.5 - CLEARANCE)

    def dots(self) -> np.ndarray:
        """Their centres, off any grid, so that no shift makes the ground look the same."""
        counts = (2 * self.half_ground / DOT_PITCH).astype(int)
        cells = np.indices(tuple(counts)).reshape(2, -1).T - (counts - 1) / 2
        jitter = np.random.default_rng(0).uniform(-1, 1, cells.shape)
        return DOT_PITCH * cells + (DOT_PITCH / 2 - DOT_RADIUS) * jitter


# Printed sheets outlive releases: a change to a design needs numbers of its own.
DESIGNS = {
    "A4": Design((210, 297), 22, 140),
    "Letter": Design((215.9, 279.4), 22, 140),
    "A3": Design((297, 420), 32, 170),
}


def recognised(family: Family, layout: Layout) -> tuple[Design, complex, complex] | None:
    """Our design, if the layout is one, with a and b such that a·(x + iy) + b is in its frame.

    If the page was stretched, lengths along the ruler are the ones that come out as designed.
    """
    for design in DESIGNS.values() if family == FAMILY else ():
        printed = design.quads()
        ours = np.isin(layout.numbers, [*printed])
        if ours.sum() >= max(6, 0.8 * len(ours)):
            found = (layout.quads[ours] @ [1, 1j]).ravel()
            wanted = np.ravel([printed[number] @ [1, 1j] for number in layout.numbers[ours]])
            terms = np.column_stack([wanted, wanted.conj(), np.ones_like(wanted)])
            affine = np.linalg.lstsq(terms, found, rcond=None)[0]
            turn = 1 / (affine[0] + affine[1])
            if np.median(np.abs(turn * (terms @ affine - found))) < TOLERANCE * design.marker:
                return design, turn, -turn * affine[2]
    return None
