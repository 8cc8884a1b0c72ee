"""The result of the cameras stage."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ti_betasurf.io.scenes.capture import Capture

if TYPE_CHECKING:
    from ti_betasurf.cameras.markers.solve import MarkerSolution


@dataclass(frozen=True, eq=False)
class CameraSolution:
    """Where the cameras were solved and not given, `method` says from what, and `skipped` why each
    photograph that has none was left out. `warnings` are reasons to distrust the cameras."""

    capture: Capture
    method: str | None = None
    skipped: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    markers: "MarkerSolution | None" = None

    @property
    def notes(self) -> tuple[str, ...]:
        solved = [f"format: {self.method}, {len(self.capture.records)} views"] * bool(self.method)
        skipped = [f"skipped: {', '.join(sorted(self.skipped))}"] * bool(self.skipped)
        return *solved, *skipped, *self.capture.notes
