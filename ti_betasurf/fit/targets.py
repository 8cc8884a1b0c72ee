"""The photographs as the kernels score them, and which of their pixels a step looks at."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from ti_betasurf.fit.hull import black_means_empty
from ti_betasurf.fit.settings import Settings
from ti_betasurf.render.backend import Backend, Objective, Shot
from ti_betasurf.render.shot import make_shot, pack_lights
from ti_betasurf.scene.foreground import foreground
from ti_betasurf.scene.views import View

# Exposure is scaled so that the object's mean is this, and so the weights suit any exposure.
MEAN_BRIGHTNESS = 0.35
WINDOW_MARGIN = 0.04


@dataclass(frozen=True)
class Lattice:
    """Evenly spaced pixels of an image."""

    columns: range
    rows: range

    def of(self, image: np.ndarray) -> np.ndarray:
        return image[tuple(slice(r.start, r.stop, r.step) for r in (self.rows, self.columns))]


def find_exposure(views: Sequence[View]) -> float:
    shown = [view.image[::2, ::2][foreground(view)[::2, ::2]] for view in views]
    return MEAN_BRIGHTNESS / float(np.concatenate(shown).mean())


class Target:
    """One view in the normalised frame, on a backend's device."""

    def __init__(
        self, view: View, backend: Backend, settings: Settings, exposure: float, half_box: np.ndarray
    ) -> None:
        self.view, self.backend, self.settings, self.exposure = view, backend, settings, exposure
        self.window = _window(view, half_box)
        self.object_pixels = max(int(foreground(view).sum()), len(self.window.rows) * len(self.window.columns) // 8, 1)
        self.distance = float(np.linalg.norm(view.camera.position))
        self.pixels = backend.upload(np.dstack([exposure * view.image, *self._wanted_coverage()]))
        self.set_gain(1.0)

    def set_gain(self, gain: float) -> None:
        lights = pack_lights(self.view.lights)
        lights[:, 3:] *= gain * self.exposure
        self.lights = self.backend.upload(lights)

    def lattice(self, rays: float, offset: Sequence[float] = (0.5, 0.5)) -> Lattice:
        """About `rays` pixels on the object. A uniform `offset` makes every pixel as likely."""
        area = max(self.object_pixels / rays, 1)
        row_step = round(area**0.5)
        steps = (max(round(area / row_step), 1), row_step)
        spans = (self.window.columns, self.window.rows)
        return Lattice(*(span[min(int(shift * step), len(span) - 1) :: step] for span, step, shift in zip(spans, steps, offset, strict=True)))

    def shot(self, lattice: Lattice, seed: int) -> Shot:
        view, transport = self.view, self.settings.transport
        return make_shot(view.camera, len(view.lights), transport, seed, lattice.columns, lattice.rows)

    def objective(self, lattice: Lattice) -> Objective:
        """Weights that make each loss a mean over the whole image."""
        settings, camera = self.settings, self.view.camera
        share = lattice.columns.step * lattice.rows.step / (camera.width * camera.height)
        return Objective(
            first=lattice.rows.start * camera.width + lattice.columns.start,
            column_step=lattice.columns.step,
            row_step=lattice.rows.step * camera.width,
            white_level=min(self.view.white_level * self.exposure * (1 - 1e-6), 1e30),
            smoothing=settings.smoothing,
            normal_gate=settings.normal_gate,
            absolute=share * settings.absolute_weight,
            squared=share * settings.squared_weight,
            coverage=share * settings.coverage_weight,
            distortion=share * settings.distortion_weight * self.distance**4,  # from 1/z to z
            thickness=share * settings.thickness_weight,
            normal=share * settings.normal_weight,
            opacity=share * settings.opacity_weight,
        )

    def _wanted_coverage(self) -> tuple[np.ndarray, np.ndarray]:
        """The coverage that each pixel asks for, and how far to trust it."""
        if self.view.mask is not None:
            return self.view.mask, np.ones_like(self.view.mask)
        shown = foreground(self.view)
        # A pixel on the outline is partly covered, by a share that only its colour tells.
        solid = ndimage.binary_erosion(shown, np.ones((3, 3)))
        trust = self.settings.background_trust * black_means_empty(self.view)
        return np.float32(shown), np.where(shown, solid, np.float32(trust))


def _window(view: View, half_box: np.ndarray) -> Lattice:
    """The pixels that show the object's box or any of the foreground."""
    camera, shown = view.camera, foreground(view)
    x, y, depth = camera.project((half_box + WINDOW_MARGIN) * list(product((-1, 1), repeat=3)))
    if depth.min() <= 0:
        return Lattice(range(camera.width), range(camera.height))

    def span(corners: np.ndarray, lit: np.ndarray) -> range:
        reach = np.clip(np.append(corners, np.flatnonzero(lit)), 0, len(lit) - 1)
        return range(int(reach.min()), int(reach.max()) + 1)

    return Lattice(span(x, shown.any(axis=0)), span(y, shown.any(axis=1)))
