"""The photographs as the kernels score them, and which of their pixels a step looks at."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from ti_betasurf.fitting.schedule import ScheduleState
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.imaging.resampling import blurred, transferred
from ti_betasurf.multiview.masks import mask_of
from ti_betasurf.rendering.backend import STEERING_CELLS, Backend, Objective, RayGrid
from ti_betasurf.rendering.ray_grid import (
    brightened,
    pack_lights,
    ray_grid,
    unpack_lights,
)
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import beam_at, lamps_among
from ti_betasurf.scene.plan import FitPlan
from ti_betasurf.scene.transport import Transport
from ti_betasurf.scene.views import DepthPrior, View

MEAN_BRIGHTNESS = 0.35  # the object's, once normalised, so that the weights suit any exposure
SMOOTHING = 0.01  # of the absolute error, around zero
NORMAL_GATE = 0.1  # the least cosine at which a step in depth is a slope and not an edge
MOST_PIXELS = 16e6  # of all views, on the device: a fit traces far fewer
SOFTNESS = 0.004  # in object sizes: softened views agree on a surface that is nearly in place
CERTAIN_BELOW = 0.06  # up to this uncertainty, a mask counts in full
_CENTRE = np.zeros(3)


@dataclass(frozen=True)
class PixelGrid:
    """Evenly spaced pixels of an image."""

    columns: range
    rows: range

    @property
    def area(self) -> int:
        """How many pixels each stands for."""
        return self.columns.step * self.rows.step

    def of(self, image: np.ndarray) -> np.ndarray:
        return image[tuple(slice(r.start, r.stop, r.step) for r in (self.rows, self.columns))]


def find_exposure(views: Sequence[View]) -> float:
    shown = np.concatenate([view.image[foreground(view)][::4] for view in views])
    return MEAN_BRIGHTNESS / float(shown.mean())


def find_stride(views: Sequence[View]) -> int:
    pixels = sum(view.camera.width * view.camera.height for view in views)
    return math.ceil(math.sqrt(pixels / MOST_PIXELS))


class Target:
    """One view in the normalised frame, on a backend's device: each `stride`th row and column."""

    def __init__(
        self,
        view: View,
        backend: Backend,
        plan: FitPlan,
        exposure: float,
        half_box: np.ndarray,
        stride: int = 1,
        depth: DepthPrior | None = None,
    ) -> None:
        self.view, self.backend, self.plan, self.exposure = view, backend, plan, exposure
        self.mask = mask_of(view)
        shown = self.mask.coverage >= 0.5
        window = _window(view, shown, half_box + plan.settings.window_margin)
        self._window = PixelGrid(window.columns[::stride], window.rows[::stride])
        # A view that is nearly all black still has rays to trace.
        window_pixels = len(window.rows) * len(window.columns)
        self.object_pixels = max(int(shown.sum()), window_pixels // 8, 1)
        self._distance = float(np.linalg.norm(view.camera.position))
        self.ignored = view.ignored_pixels
        self.pixels = backend.upload(self._planes(depth))
        self.steering = backend.upload(np.ones((STEERING_CELLS, STEERING_CELLS)))
        self.place(view.camera, brightened(pack_lights(view.lights), exposure))

    def place(self, camera: Camera, lights: np.ndarray) -> None:
        """A fit moves these away from the view's own."""
        self.camera, self.lights = camera, lights
        lamps = lamps_among(unpack_lights(lights))
        # The shading of a surface at the object's centre that faced all the lamps.
        facing = (math.hypot(*beam_at(lamp, _CENTRE)) * lamp.intensity.sum() for lamp in lamps)
        self._lamplight = float(sum(facing)) / 3

    def _planes(self, depth: DepthPrior | None) -> np.ndarray:
        """Within the window."""
        view, window = self.view, self._window
        colour, coverage = self.exposure * window.of(view.image), window.of(self.mask.coverage)
        uncertainty = window.of(self.mask.uncertainty)
        confidence = np.minimum(1, (CERTAIN_BELOW / uncertainty) ** 2) * (uncertainty < 1)
        confidence = np.where(window.of(self.ignored), -1, confidence)
        depth = depth or DepthPrior(*np.zeros((2, *self.ignored.shape), np.float32))
        depths = window.of(depth.depth), window.of(depth.confidence)
        return np.dstack([colour, coverage, confidence, *depths])

    def pixel_grid(self, rays: float, offset: Sequence[float] = (0.5, 0.5)) -> PixelGrid:
        """About `rays` pixels on the object. A uniform `offset` makes every pixel as likely."""
        area = max(self.object_pixels / self._window.area / rays, 1)
        row_step = round(area**0.5)
        column_step = max(round(area / row_step), 1)

        def every(step: int, span: range, shift: float) -> range:
            return span[min(int(shift * step), len(span) - 1) :: step]

        return PixelGrid(
            every(column_step, self._window.columns, offset[0]),
            every(row_step, self._window.rows, offset[1]),
        )

    def transport(self, with_bounces: bool) -> Transport:
        transport = self.plan.settings.transport
        return (
            replace(transport, bounces=0) if transport.bounces and not with_bounces else transport
        )

    def rays(self, pixels: PixelGrid, with_bounces: bool = False, seed: int = 0) -> RayGrid:
        transport = self.transport(with_bounces)
        return ray_grid(self.camera, transport, seed, pixels.columns, pixels.rows)

    def window_camera(self) -> Camera:
        """For the part of the frame that every pixel grid spans."""
        return self.camera.cropped(*(range(x.start, x.stop) for x in vars(self._window).values()))

    @cached_property
    def softened(self) -> np.ndarray:
        """That part of the photograph, blurred within the outline, on fewer pixels."""
        own, window = self.camera, self.window_camera()
        blur = SOFTNESS * own.fx / self._distance
        small = window.at_most(round(max(window.width, window.height) / blur))
        shown = (self.mask.coverage >= 0.5).astype(np.float32)
        colour, share = (
            blurred(transferred(x, own, small), min(blur, 0.9)) for x in (self.view.image, shown)
        )
        return self.exposure * colour / (share[..., None] + 0.01)

    def objective(self, pixels: PixelGrid, schedule: ScheduleState) -> Objective:
        """Weights that make each loss a mean over the whole image."""
        settings, camera = self.plan.settings, self.view.camera
        share = pixels.area / (camera.width * camera.height)
        rows, columns = self._window.rows, self._window.columns
        first_row = rows.index(pixels.rows.start)
        return Objective(
            first=first_row * len(columns) + columns.index(pixels.columns.start),
            column_step=pixels.columns.step // columns.step,
            row_step=pixels.rows.step // rows.step * len(columns),
            white_level=min(self.view.white_level * self.exposure * (1 - 1e-6), 1e30),
            smoothing=SMOOTHING,
            normal_gate=NORMAL_GATE,
            normal_bend=settings.normal_bend * pixels.columns.step / camera.fx,
            lit_from=settings.shadow_level * self._lamplight * (self.mask.source == "black"),
            absolute=share * settings.absolute_weight,
            squared=share * settings.squared_weight,
            coverage=share * settings.coverage_weight,
            distortion=share * settings.distortion_weight * self._distance**4,  # from 1/z to z
            thickness=share * settings.thickness_weight * schedule.smoothness,
            normal=share * settings.normal_weight * schedule.smoothness,
            opacity=share * settings.opacity_weight,
            retreat=share * schedule.push,
            stereo=share * (self.plan.depth_weight + self.plan.depth_per_push * schedule.push),
        )


def _window(view: View, shown: np.ndarray, half_box: np.ndarray) -> PixelGrid:
    """The pixels that show the box or any of the foreground."""
    columns, rows = view.camera.window_around(half_box * list(product((-1, 1), repeat=3)))

    def widened(span: range, axis: int) -> range:
        ends = np.append(np.flatnonzero(shown.any(axis)), [span[0], span[-1]])
        return range(ends.min(), ends.max() + 1)

    return PixelGrid(widened(columns, axis=0), widened(rows, axis=1))
