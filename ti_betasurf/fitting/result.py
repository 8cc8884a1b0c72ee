"""What a fit returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from ti_betasurf.rendering.backend import Backend
from ti_betasurf.rendering.renderer import Renderer
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.views import Scene, View

if TYPE_CHECKING:
    from ti_betasurf.scene.surfels import Surfels  # noqa: F401

Form = TypeVar("Form")


@dataclass(frozen=True, eq=False)
class _Result(Generic[Form]):
    surfels: Form
    gain: float
    settings: Settings
    frame: Frame
    history: np.ndarray  # rows of step, mean loss, surfels and seconds
    seconds: float
    warnings: tuple[str, ...] = ()
    scene: Scene | None = None  # as it was given
    calibration: Calibration | None = None
    in_room: bool = False  # or under lamps alone

    @property
    def views(self) -> tuple[View, ...]:
        """Those that were fitted, with their cameras and lights as they were found."""
        return (
            self.calibration.applied_to(self.scene.views) if self.calibration and self.scene else ()
        )

    def is_of(self, scene: Scene) -> bool:
        """Whether this is the scene that was fitted, even if it has been loaded again."""

        def poses(of: Scene | None) -> list[list[float]]:
            return [view.camera.to_world.tolist() for view in of.views] if of else []

        return poses(scene) == poses(self.scene)


class Fit(_Result["Surfels"]):
    """`surfels` are in the user's frame and units. Render them with the lights times `gain`."""


class Solution(_Result[np.ndarray]):
    """A `Fit` whose surfels are (14, N) parameters, so that a command need not import torch."""

    def renderer_on(self, backend: Backend) -> Renderer:
        return Renderer(backend, self.surfels, self.frame, self.settings.transport, self.gain)
