"""Meshes from a few photographs, by fitting beta surfels.

The names in `__all__` are the public API; see docs/python.md. Each is imported on first use, so
importing the package costs nothing and starts no runtime.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ti_betasurf.api import (
        Progress,
        Reconstruction,
        export,
        extract_mesh,
        fit,
        load_surfels,
        reconstruct,
        save_surfels,
    )
    from ti_betasurf.errors import BetasurfError
    from ti_betasurf.fitting.result import Fit
    from ti_betasurf.mesh.chamfer import Distances, chamfer
    from ti_betasurf.pipeline.from_arrays import scene_from_arrays
    from ti_betasurf.pipeline.loading import load_scene
    from ti_betasurf.pipeline.observer import Cancelled, Observer, Status
    from ti_betasurf.rendering.api import Rendering, render
    from ti_betasurf.scene.camera import Camera
    from ti_betasurf.scene.lights import AmbientLight, DistantLight, PointLight, SpotLight
    from ti_betasurf.scene.settings import Settings
    from ti_betasurf.scene.surfels import Surfels
    from ti_betasurf.scene.views import Scene, View

_MODULES = {
    "api": (
        "Progress",
        "Reconstruction",
        "export",
        "extract_mesh",
        "fit",
        "load_surfels",
        "reconstruct",
        "save_surfels",
    ),
    "pipeline.observer": ("Cancelled", "Observer", "Status"),
    "errors": ("BetasurfError",),
    "fitting.result": ("Fit",),
    "scene.settings": ("Settings",),
    "pipeline.loading": ("load_scene",),
    "rendering.api": ("Rendering", "render"),
    "pipeline.from_arrays": ("scene_from_arrays",),
    "scene.camera": ("Camera",),
    "scene.lights": ("AmbientLight", "DistantLight", "PointLight", "SpotLight"),
    "scene.surfels": ("Surfels",),
    "scene.views": ("Scene", "View"),
    "mesh.chamfer": ("Distances", "chamfer"),
}

__all__ = [
    "AmbientLight",
    "BetasurfError",
    "Camera",
    "Cancelled",
    "Distances",
    "DistantLight",
    "Fit",
    "Observer",
    "PointLight",
    "Progress",
    "Reconstruction",
    "Rendering",
    "Scene",
    "Settings",
    "SpotLight",
    "Status",
    "Surfels",
    "View",
    "chamfer",
    "export",
    "extract_mesh",
    "fit",
    "load_scene",
    "load_surfels",
    "reconstruct",
    "render",
    "save_surfels",
    "scene_from_arrays",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
