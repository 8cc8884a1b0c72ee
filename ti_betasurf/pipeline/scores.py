"""How good a result is, by what the scene holds back from the fit."""

from collections.abc import Sequence

import numpy as np

from ti_betasurf.rendering.renderer import Renderer
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.scene.views import View


def mean_psnr(renderer: Renderer, views: Sequence[View]) -> float:
    """Over whole images, as 8-bit sRGB."""

    def psnr(view: View) -> float:
        rendered = to_srgb8(renderer.look(view.camera, view.lights)["colour"])
        squared_error = np.square(rendered.astype(np.float32) - to_srgb8(view.image)).mean()
        return float(10 * np.log10(255**2 / max(squared_error, 1e-6)))

    return float(np.mean([psnr(view) for view in views]))
