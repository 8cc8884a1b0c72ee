"""The result of the cameras stage."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ti_betasurf.io.scenes.capture import Capture

if TYPE_CHECKING:
    from ti_betasurf.cameras.features.model import SparseSolution
    from ti_betasurf.cameras.markers.solve import MarkerSolution

UNMATCHED = "too little overlap with the others"


@dataclass(frozen=True, eq=False)
class CameraSolution:
    """Where the cameras were solved and not given, `method` says from what, and `skipped` why each
    photograph that has none was left out. `warnings` are reasons to distrust the cameras.

    The records of several `sparse` models share a frame only once the masks have joined them.
    """

    capture: Capture
    method: str | None = None
    skipped: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    markers: "MarkerSolution | None" = None
    sparse: "SparseSolution | None" = None
    has_ruler: bool = False  # our own sheet shows
    cloud: tuple[np.ndarray, np.ndarray] | None = None  # sparse points and their sRGB, to look at

    @property
    def notes(self) -> tuple[str, ...]:
        solved = [f"format: {self.method}, {len(self.capture.records)} views"] * bool(self.method)
        skipped = [f"skipped: {', '.join(sorted(self.skipped))}"] * bool(self.skipped)
        return *solved, *skipped, *self.capture.notes

    def largest_model(self) -> "CameraSolution":
        """Without the photographs of the other sparse models."""
        assert self.sparse
        kept = {self.sparse.paths[index] for index in self.sparse.models[0].cameras}
        records = tuple(record for record in self.capture.records if record.image in kept)
        others = {x.name: UNMATCHED for x in self.capture.records if x.image not in kept}
        capture = replace(self.capture, records=records)
        sparse = replace(self.sparse, models=self.sparse.models[:1])
        return replace(self, capture=capture, skipped=self.skipped | others, sparse=sparse)
