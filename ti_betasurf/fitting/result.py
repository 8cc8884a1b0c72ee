"""What a fit returns."""

from dataclasses import dataclass

import numpy as np

from ti_betasurf.fitting.settings import Settings
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.rendering.stage import Stage
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.surfels import Surfels


@dataclass(frozen=True, eq=False)
class Fit:
    """`surfels` are in the user's frame and units. Render them with the lights times `gain`."""

    surfels: Surfels
    gain: float
    settings: Settings
    frame: Frame
    history: np.ndarray  # rows of step, mean loss, surfels and seconds
    seconds: float

    def staged_on(self, backend: Backend) -> Stage:
        return Stage(backend, self.surfels, self.frame, self.settings.transport, self.gain)
