"""Watching a job, and cancelling it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from trimesh import Trimesh

    from ti_betasurf.scene.surfels import Surfels
    from ti_betasurf.scene.views import Scene


class Cancelled(BaseException):
    """A job was stopped. As with KeyboardInterrupt, no `except Exception` swallows it."""


@dataclass(frozen=True)
class Status:
    """`fraction` is the share of the stage that is done, and `seconds_left` an estimate for the
    whole job. During the fit, `note` gives the step, the loss and the number of surfels."""

    scene: str
    stage: str
    fraction: float
    seconds: float
    seconds_left: float
    note: str = ""


class Observer:
    """Override what you need. Each method is called from the thread that runs the job."""

    def on_progress(self, status: Status) -> None:
        """When a stage begins or ends, and often in between."""

    def on_cameras(self, poses: "dict[str, np.ndarray]") -> None:
        """Each photograph's camera-to-world matrix, by its name."""

    def on_points(self, points: "np.ndarray", colours: "np.ndarray") -> None:
        """The sparse points and their sRGB bytes, both (n, 3), if features gave the cameras."""

    def on_masks(self, scene: "Scene") -> None:
        """The views as they will be fitted."""

    def on_surfels(self, snapshot: "Callable[[], Surfels]") -> None:
        """After each step of the fit. `snapshot()` copies them, and only works during this call."""

    def on_mesh(self, mesh: "Trimesh") -> None:
        """The surfels' mesh, and then the refined one."""

    def is_cancelled(self) -> bool:
        """Asked as often as `on_progress` is called. True stops the job, with `Cancelled`."""
        return False
