"""What a user should know, before the fit, of the passes that were found."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ti_betasurf.cameras import coverage
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging import colour_model
from ti_betasurf.multiview.silhouettes import Silhouette, tangent_error
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.consensus import Consensus
from ti_betasurf.segmentation.prompted.joining import Pass

LEAST_LIKENESS = 0.5  # of two passes' colours, by Bhattacharyya's coefficient
POOR_OUTLINES = 0.015  # the tangency error, as a share of the object's size
FEW_LEFT, TOO_FEW_LEFT = 0.75, 0.4  # of the photographs that were searched


def require_one_object(
    passes: Sequence[Pass],
    apart: Sequence[Pass],
    pictures: Mapping[int, Picture],
    names: Mapping[int, str],
    where: Path,
) -> None:
    def colours(own: Pass) -> np.ndarray:
        shown = (pictures[k].codes_for(x.camera)[x.shown][::9] for k, x in own.outlines.items())
        return colour_model.density([*map(colour_model.to_bins, shown)], colour_model.ALIKE)

    if not passes:
        raise BetasurfError(
            f"{where}: no one object shows in these photographs. Keep it still, whole and near the "
            "middle of each. If it is there, say where with clicks.json (docs/capture.md)."
        )
    for other in apart:
        if np.sqrt(colours(passes[0]) * colours(other)).sum() < LEAST_LIKENESS:
            raise BetasurfError(
                f"{where}: shows two different objects, one in {_span(passes[0], names)} and one "
                f"in {_span(other, names)}. Put each object's photographs in a folder of its own."
            )


def warnings_on(
    passes: Sequence[Pass],
    apart: Sequence[Pass],
    hull: Consensus,
    names: Mapping[int, str],
    skipped: Mapping[str, str],
) -> Iterator[str]:
    for other in apart:
        yield (
            f"{_span(other, names)} could not be joined to the other photographs, and are left "
            "out. If the object was turned over there, add a round with it lying on its side. If "
            "not, add photographs between those and the others. Keep all of it in the frame."
        )
    eyes = np.vstack([one.model.positions for one in passes])
    bearings = coverage.bearings(eyes, hull.box.mean(axis=0))
    yield from coverage.warning_of_gaps(*bearings, names[min(passes[0].outlines)])
    outlines = (x for one in passes for x in one.outlines.values() if not x.is_cut_off)
    silhouettes = [Silhouette.of(x.camera, x.shown) for x in outlines]
    if len(silhouettes) > 2 and tangent_error(silhouettes) > POOR_OUTLINES:
        yield (
            "The mesh cannot be trusted: the photographs disagree on the object's outline. Look at "
            "the run's masks, and correct them. If they are right, take sharper photographs, a "
            "smaller step apart."
        )


def _span(own: Pass, names: Mapping[int, str]) -> str:
    return f"{names[min(own.outlines)]} to {names[max(own.outlines)]}"
