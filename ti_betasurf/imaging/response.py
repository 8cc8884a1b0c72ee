"""A camera's photometric response: its contrast curve, vignetting and gain."""

from dataclasses import dataclass, replace

import numpy as np

from ti_betasurf.scene.srgb import srgb_to_linear
from ti_betasurf.scene.views import View


@dataclass(frozen=True, eq=False)
class Response:
    """`contrast` is 0 for plain sRGB and 1 for a smoothstep upon it. Light at the tangent t off the
    axis is dimmed by exp(−`vignetting`·t²). `gain` is RGB."""

    contrast: float
    vignetting: float
    gain: np.ndarray

    def removed_from(self, view: View) -> View:
        """The view as a plain camera would have taken it, with one exposure for all."""
        camera = view.camera
        x = (np.arange(camera.width) + 0.5 - camera.cx) / camera.fx
        y = (np.arange(camera.height) + 0.5 - camera.cy) / camera.fy
        falloff = np.exp(-self.vignetting * (x * x + y[:, None] ** 2))
        gains = (falloff[..., None] * self.gain).astype(np.float32)
        level = view.white_level
        if np.isfinite(level):
            level = float(without_contrast(np.array(level), self.contrast) / gains.max())
        image = without_contrast(view.image, self.contrast) / gains
        return replace(view, image=image, white_level=level, exposure=None)


def without_contrast(light: np.ndarray, contrast: float) -> np.ndarray:
    """For light that was decoded as plain sRGB."""
    if not contrast:
        return light
    codes = np.linspace(0, 1, 512)
    curved, plain = srgb_to_linear(with_contrast(codes, contrast)), srgb_to_linear(codes)
    return np.interp(light, curved, plain).astype(np.float32)


def with_contrast(codes: np.ndarray, contrast: float) -> np.ndarray:
    return codes + contrast * (codes * codes * (3 - 2 * codes) - codes)
