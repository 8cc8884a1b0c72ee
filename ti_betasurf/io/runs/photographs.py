"""photographs.npz: the object's part of some photographs, from which textures are baked."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import foreground, window_around
from ti_betasurf.io.npz_file import load_arrays, save_arrays
from ti_betasurf.scene.views import Setup, View

VERSION = 1
OBJECT, IGNORED = 1, 2  # the marks of pixels
_DAMAGED = "is not readable. Restore it, or remove it to bake the mesh's vertex colours instead."


def save_photographs(views: Mapping[int, View], path: Path) -> None:
    """The keys are the views' places in run.json."""
    arrays, rows = {}, []
    for index, view in views.items():
        shown = foreground(view)
        window = window_around(shown)
        image = view.image[window] * shown[window][..., None]
        scale = float(image.max()) / 1000 or 1.0  # half floats have little range
        arrays[f"image_{index}"] = (image / scale).astype(np.float16)
        arrays[f"marks_{index}"] = np.where(view.ignored_pixels, IGNORED, shown)[window].astype(
            "u1"
        )
        rows.append((index, window[1].start, window[0].start, scale, view.white_level))
    save_arrays({"views": np.array(rows), **arrays}, VERSION, path)


def load_photographs(path: Path, setups: Sequence[Setup]) -> list[View]:
    arrays = load_arrays(path, VERSION, _DAMAGED)

    def view(index: float, left: float, top: float, scale: float, white_level: float) -> View:
        setup, marks = setups[int(index)], arrays[f"marks_{int(index)}"]
        image = arrays[f"image_{int(index)}"].astype(np.float32) * np.float32(scale)
        if image.shape != (*marks.shape, 3) or not np.isfinite(image).all():
            raise ValueError("not an image")
        (height, width), x, y = marks.shape, int(left), int(top)
        camera = setup.camera.cropped(range(x, x + width), range(y, y + height))
        mask, ignored = (marks == OBJECT).astype(np.float32), marks == IGNORED
        view = View(camera, setup.lights, image, mask, white_level, setup.name, ignored=ignored)
        return replace(view, pass_index=setup.pass_index)

    try:
        return [view(*row) for row in arrays["views"].tolist()]
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise BetasurfError(f"{path}: {_DAMAGED}") from error
