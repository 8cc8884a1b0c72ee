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
from ti_betasurf.rendering.backend import STEERING_CELLS, Backend, Objective, RayGrid
from ti_betasurf.rendering.ray_grid import INTENSITY, PLACE, brightened, pack_lights, ray_grid
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.transport import Transport
from ti_betasurf.scene.views import DepthPrior, View
from ti_betasurf.segmentation.backdrop.segmenter import mask_of

MEAN_BRIGHTNESS = 0.35  # the object's, once normalised, so that the weights suit any exposure
SMOOTHING = 0.01  # of the absolute error, around zero
NORMAL_GATE = 0.1  # the least cosine at which a step in depth is a slope and not an edge
MOST_PIXELS = 16e6  # of all views, on the device: a fit traces far fewer
SOFTNESS = 0.004  # in object sizes: softened views agree on a surface that is nearly in place
CERTAIN_BELOW = 0.06  # up to this doubt, an outline counts in full
# In room light a misfit is more often glare than a fault of the shape, so stereo is firm.
FIRM_STEREO, FIRM_RETREAT, FIRM_SMOOTHNESS = 0.6, 0.2, 3.0
STEREO_OVER_RETREAT = 4.0  # otherwise stereo only guards against the retreat, and fades with it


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
        settings: Settings,
        exposure: float,
        half_box: np.ndarray,
        stride: int = 1,
    ) -> None:
        self.view, self.backend, self.settings, self.exposure = view, backend, settings, exposure
        self.outline = mask_of(view)
        shown = self.outline.coverage >= 0.5
        window = _window(view, shown, half_box + settings.window_margin)
        self._window = PixelGrid(window.columns[::stride], window.rows[::stride])
        # A view that is nearly all black still has rays to trace.
        window_pixels = len(window.rows) * len(window.columns)
        self.object_pixels = max(int(shown.sum()), window_pixels // 8, 1)
        self._distance = float(np.linalg.norm(view.camera.position))
        self.ignored = view.ignored_pixels
        self.pixels = backend.upload(self._planes())
        self.steering = backend.upload(np.ones((STEERING_CELLS, STEERING_CELLS)))
        self.place(view.camera, brightened(pack_lights(view.lights), exposure))

    def place(self, camera: Camera, lights: np.ndarray) -> None:
        """A fit moves these away from the view's own."""
        self.camera, self.lights = camera, lights
        (ambient, *lamps), places = lights[:, INTENSITY].tolist(), lights[1:, PLACE].tolist()
        pairs = zip(lamps, places, strict=True)
        # The shading of a surface at the object's centre that faced all the lamps.
        self._lamplight = (
            sum(sum(x) / (math.hypot(*at) ** 2 + 1e-9) for x, at in pairs) / 3 / math.pi
        )
        self.ambient_share = sum(ambient) / (sum(ambient) + 3 * self._lamplight + 1e-30)

    def _planes(self) -> np.ndarray:
        """Within the window."""
        view, window = self.view, self._window
        colour, coverage = self.exposure * window.of(view.image), window.of(self.outline.coverage)
        doubt = window.of(self.outline.doubt)
        trust = np.minimum(1, (CERTAIN_BELOW / doubt) ** 2) * (doubt < 1)
        trust = np.where(window.of(self.ignored), -1, trust)
        sounding = view.sounding or DepthPrior(*np.zeros((2, *self.ignored.shape), np.float32))
        depths = window.of(sounding.depth), window.of(sounding.trust)
        return np.dstack([colour, coverage, trust, *depths])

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
        transport = self.settings.transport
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
        shown = (self.outline.coverage >= 0.5).astype(np.float32)
        colour, share = (
            blurred(transferred(x, own, small), min(blur, 0.9)) for x in (self.view.image, shown)
        )
        return self.exposure * colour / (share[..., None] + 0.01)

    def objective(self, pixels: PixelGrid, moment: ScheduleState) -> Objective:
        """Weights that make each loss a mean over the whole image."""
        settings, camera = self.settings, self.view.camera
        share = pixels.area / (camera.width * camera.height)
        is_firm = self.view.sounding and self.view.sounding.is_firm
        normal_weight = settings.normal_weight * (FIRM_SMOOTHNESS if is_firm else 1)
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
            lit_from=settings.shadow_level * self._lamplight * (self.outline.source == "black"),
            absolute=share * settings.absolute_weight,
            squared=share * settings.squared_weight,
            coverage=share * settings.coverage_weight,
            distortion=share * settings.distortion_weight * self._distance**4,  # from 1/z to z
            thickness=share * settings.thickness_weight * moment.smoothness,
            normal=share * normal_weight * moment.smoothness,
            opacity=share * settings.opacity_weight,
            retreat=share * moment.retreat * (FIRM_RETREAT if is_firm else 1),
            stereo=share * (FIRM_STEREO if is_firm else STEREO_OVER_RETREAT * moment.retreat),
        )


def _window(view: View, shown: np.ndarray, half_box: np.ndarray) -> PixelGrid:
    """The pixels that show the box or any of the foreground."""
    columns, rows = view.camera.window_around(half_box * list(product((-1, 1), repeat=3)))

    def widened(span: range, axis: int) -> range:
        ends = np.append(np.flatnonzero(shown.any(axis)), [span[0], span[-1]])
        return range(ends.min(), ends.max() + 1)

    return PixelGrid(widened(columns, axis=0), widened(rows, axis=1))
