"""The result of the start stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.views import DepthPrior, View


@dataclass(frozen=True, eq=False)
class Start:
    """The normalised frame, and in it half the sides of the object's box, the calibration and the
    (14, N) surfels. A fit that is resumed needs no surfels."""

    frame: Frame
    half_box: np.ndarray
    calibration: Calibration
    surfels: np.ndarray | None = None

    def views(self, views: Sequence[View]) -> tuple[View, ...]:
        """Those of a scene's that are used, as calibrated, in the normalised frame."""
        return self.calibration.applied_to([*map(self.frame.view, views)])

    def depths(self, depths: Sequence[DepthPrior]) -> list[DepthPrior]:
        """The same for their depths, if they have any."""
        used = (x for x, is_used in zip(depths, self.calibration.used, strict=False) if is_used)
        return [replace(prior, depth=prior.depth / self.frame.size) for prior in used]
