"""preview.png, and how the renderer's channels are made fit to look at."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from ti_betasurf.io.images.rasters import write_image
from ti_betasurf.rendering.renderer import Renderer
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.srgb import srgb_to_linear
from ti_betasurf.scene.views import View

PREVIEW_SIDE = 320
PREVIEW_VIEWS = 2


def for_display(
    seen: dict[str, np.ndarray], channel: str, camera: Camera, depths: tuple[float, float] = (0, 1)
) -> np.ndarray:
    """Linear RGB. Normals are in the camera's frame; `depths` are the middle and the span shown."""
    if channel == "normal":
        normal = seen["normal"] @ camera.to_world[:3, :3]
        encoded = (0.5 + 0.5 * normal) * seen["coverage"][..., None]
    elif channel == "depth":
        nearness = np.clip(0.55 + 0.7 * (depths[0] - seen["depth"]) / depths[1], 0.1, 1)
        encoded = np.repeat((nearness * (seen["depth"] > 0))[..., None], 3, axis=2)
    else:
        return seen[channel]
    return srgb_to_linear(encoded)


def shrunk(image: np.ndarray, camera: Camera) -> np.ndarray:
    """A linear image at a smaller camera's size."""
    planes = (Image.fromarray(np.ascontiguousarray(image[..., k])) for k in range(3))
    size = camera.width, camera.height
    return np.dstack([np.asarray(plane.resize(size, Image.Resampling.BOX)) for plane in planes])


def display_exposure(views: Sequence[View]) -> float:
    """Linear images come in any unit. Those that would look black or white are scaled."""
    samples = np.concatenate([view.image[::8, ::8].ravel() for view in views])
    bright = float(np.quantile(samples[samples > 0], 0.98)) if samples.any() else 1.0
    return 1.0 if 0.3 < bright < 1.5 else 0.8 / bright


def write_preview(renderer: Renderer, views: Sequence[View], path: Path) -> None:
    """A row for each of a few views: the photograph, the render and its normals."""
    rows, exposure = [], display_exposure(views)
    for view in views[len(views) // 4 :: -(-len(views) // PREVIEW_VIEWS)]:
        camera = view.camera.at_most(PREVIEW_SIDE)
        seen = renderer.look(camera, view.lights)
        tiles = (
            exposure * shrunk(view.image, camera),
            exposure * seen["colour"],
            for_display(seen, "normal", camera),
        )
        rows.append(np.hstack(tiles))
    width = max(row.shape[1] for row in rows)
    write_image(
        path, np.vstack([np.pad(row, [(0, 0), (0, width - row.shape[1]), (0, 0)]) for row in rows])
    )
