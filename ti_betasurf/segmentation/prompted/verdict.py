"""What a user should know, before the fit, of the passes that were found."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ti_betasurf.cameras import coverage
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging import colour_model
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.assembly import Assembly
from ti_betasurf.segmentation.prompted.joining import Pass

LEAST_LIKENESS = 0.5  # of two passes' colours, by Bhattacharyya's coefficient
POOR_OUTLINES = 0.02  # the tangency error, as a share of the object's size
MOST_LOST = 0.25  # of the photographs


def require_one_object(
    found: Assembly | None, pictures: Mapping[int, Picture], names: Mapping[int, str], where: Path
) -> Assembly:
    def colours(own: Pass) -> np.ndarray:
        shown = (pictures[k].codes_for(x.camera)[x.shown][::9] for k, x in own.outlines.items())
        return colour_model.density([*map(colour_model.to_bins, shown)], colour_model.ALIKE)

    if not found:
        raise BetasurfError(
            f"{where}: no one object shows in these photographs. Keep it still, whole and near the "
            "middle of each. If it is there, say where with clicks.json (docs/capture.md)."
        )
    first = found.passes[0]
    for other in found.apart:
        if np.sqrt(colours(first) * colours(other)).sum() < LEAST_LIKENESS:
            raise BetasurfError(
                f"{where}: shows two different objects, one in {_span(first, names)} and one "
                f"in {_span(other, names)}. Put each object's photographs in a folder of its own."
            )
    return found


def warnings_on(found: Assembly, names: Mapping[int, str], total: int) -> Iterator[str]:
    """`total` counts the photographs whose cameras were sought."""
    passes, apart = found.passes, found.apart
    if (lost := total - sum(len(x.outlines) for x in (*passes, *apart))) > MOST_LOST * total:
        yield (
            f"The mesh cannot be trusted: {lost} of the {total} photographs had to be left out. "
            "Take them sharp and a smaller step apart, with the whole object in each."
        )
    for other in apart:
        yield (
            f"{_span(other, names)} could not be joined to the other photographs, and are left "
            "out. If the object was turned over there, add a round with it lying on its side. If "
            "not, add photographs between those and the others. Keep all of it in the frame."
        )
    eyes = np.vstack([one.model.positions for one in passes])
    bearings = coverage.bearings(eyes, found.hull.box.mean(axis=0))
    yield from coverage.warning_of_gaps(*bearings, names[min(passes[0].outlines)])
    if found.error > POOR_OUTLINES:
        yield (
            "The mesh cannot be trusted: the photographs disagree on the object's outline. Look at "
            "the run's masks, and correct them. If they are right, take sharper photographs, a "
            "smaller step apart."
        )


def _span(own: Pass, names: Mapping[int, str]) -> str:
    return f"{names[min(own.outlines)]} to {names[max(own.outlines)]}"
