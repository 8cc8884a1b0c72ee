"""What the command line sets for every scan."""

from dataclasses import dataclass

from ti_betasurf.rendering.backend import Backend
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.scene.settings import Settings

QUALITIES = {"fast": "Quick", "default": "Standard", "best": "Finest"}  # by preset


@dataclass(frozen=True)
class Options:
    settings: dict[str, Settings]  # by preset
    backend: str = "auto"
    device: str | None = None
    max_size: int = 800

    def open_backend(self) -> Backend:
        return open_backend(self.backend, self.device)
