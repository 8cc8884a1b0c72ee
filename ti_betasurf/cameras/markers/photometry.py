"""What the paper tells of the camera and the light, since it is equally white all over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.optimize import least_squares

from ti_betasurf.cameras.markers.snapshot import Preview
from ti_betasurf.cameras.markers.solve import MarkerSolution
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.srgb import srgb_to_linear
from ti_betasurf.scene.views import View

PAPER = 0.7  # the linear value that white paper is given, beside the object
CODE_ERROR = (0.008, 0.025)  # on white, and on black, which has glare
EXIF_ERROR = 0.03
CLIPPED = 0.97


@dataclass(frozen=True, eq=False)
class Swatches:
    """One photograph's markers: their indices, places, and the codes of their white and black."""

    camera: Camera
    markers: np.ndarray
    points: np.ndarray
    codes: np.ndarray  # (markers, 2, 3), sRGB from 0 to 1
    exposure: float | None
    flash: bool


@dataclass(frozen=True, eq=False)
class Response:
    """`contrast` is 0 for plain sRGB and 1 for a smoothstep upon it. Light at the tangent t off the
    axis is dimmed by exp(−`vignetting`·t²). `gains` are RGB, for each photograph. `flash` is the
    share of the paper's light that comes from the camera."""

    contrast: float
    vignetting: float
    gains: np.ndarray
    flash: float

    def undone(self, index: int, view: View) -> View:
        """A photograph's view as a plain camera would have taken it, with one exposure for all."""
        camera = view.camera
        x = (np.arange(camera.width) + 0.5 - camera.cx) / camera.fx
        y = (np.arange(camera.height) + 0.5 - camera.cy) / camera.fy
        falloff = np.exp(-self.vignetting * (x * x + y[:, None] ** 2))
        gains = (falloff[..., None] * self.gains[index]).astype(np.float32)
        level = view.white_level
        if np.isfinite(level):
            level = float(_straightened(np.array(level), self.contrast) / gains.max())
        image = _straightened(view.image, self.contrast) / gains
        return replace(view, image=image, white_level=level, exposure=None)


def _shades(picture: np.ndarray, corners: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The codes of a marker's white and black, from the cells that blur has mixed least."""
    square = len(cells) * np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32) + 0.5
    to_cells = cv2.getPerspectiveTransform(corners.astype(np.float32) - 0.5, square)
    seen = cv2.warpPerspective(picture, to_cells, (len(cells) + 2,) * 2) / 255
    printed = np.pad(cells, 1, constant_values=2)
    white, black = seen[printed == 1], seen[printed == 0]
    return np.array([np.quantile(white, 0.75, axis=0), np.quantile(black, 0.25, axis=0)])


def measure(previews: Sequence[Preview], survey: MarkerSolution) -> Response:
    """For the photographs that have a posed."""
    layout, cameras, swatches = survey.bundle.layout, survey.bundle.cameras, []
    centres = survey.bundle.paper.lifted(layout.quads.mean(axis=1))
    for index, posed in cameras.items():
        own, seen = previews[index], layout.seen[index]
        codes = [
            _shades(own.codes, x.corners, survey.family.cells(x.number)) for x in seen.values()
        ]
        markers, exposure = np.array([*seen]), own.exposure and own.exposure * own.boost
        swatches.append(
            Swatches(posed.camera, markers, centres[markers], np.array(codes), exposure, own.flash)
        )
    response = _fitted(swatches, not any(previews[index].is_linear for index in cameras))
    return replace(response, gains=response.gains / [[previews[k].boost] for k in cameras])


def _fitted(swatches: Sequence[Swatches], is_curved: bool) -> Response:
    """Each marker has a light of its own that stays put, and may have more from a flash."""
    count = len(swatches)
    view = np.repeat(np.arange(count), [len(one.markers) for one in swatches])
    marker = np.unique(np.concatenate([one.markers for one in swatches]), return_inverse=True)[1]
    codes = np.concatenate([one.codes for one in swatches])
    grey, usable = codes.mean(axis=2), codes.max(axis=2) < CLIPPED
    off_axis, flashed = np.concatenate([_geometry(one) for one in swatches], axis=1)
    flashed /= np.median(flashed)
    stated = np.log([one.exposure or 1 for one in swatches])
    is_stated = np.array([one.exposure is not None for one in swatches])

    def residuals(values: np.ndarray) -> np.ndarray:
        contrast, vignetting, flash, black, unit = values[:5]
        gains, lamps = values[5 : 5 + count], values[5 + count :]
        light = (1 - flash) * np.exp(lamps[marker]) + flash * flashed
        white = light * np.exp(gains[view] - vignetting * off_axis)
        plain = 1.055 * np.outer(white, [1, np.exp(black)]) ** (1 / 2.4) - 0.055
        misses = usable * (_curved(plain.clip(0, 1), contrast * is_curved) - grey) / CODE_ERROR
        by_exif = is_stated * (gains - stated - unit) / EXIF_ERROR
        priors = [contrast / 0.1, vignetting / 0.2, lamps.mean() / 0.01, flash / 0.2]
        return np.concatenate([misses.ravel(), by_exif, lamps / 0.5, priors])

    whites = np.log(np.bincount(view, srgb_to_linear(grey[:, 0])) / np.bincount(view))
    flash = 0.05 + 0.8 * np.mean([one.flash for one in swatches])
    unit = np.mean(whites - stated)
    start = np.concatenate([[0.1, 0.1, flash, -3, unit], whites, np.zeros(marker.max() + 1)])
    bounds = np.outer([-1, 1], np.full(len(start), np.inf))
    bounds[:, :3] = [[0, 0, 0], [0.9, 2, 1]]
    values = least_squares(
        residuals, start, bounds=bounds, loss="soft_l1", ftol=1e-4, max_nfev=25
    ).x

    contrast, vignetting, flash = (values[:3] * [is_curved, 1, 1]).tolist()
    levels = np.exp(values[5 : 5 + count]) / PAPER
    colours = _straightened(srgb_to_linear(codes[:, 0]), contrast) + 1e-4
    tints = colours / colours.mean(axis=1, keepdims=True)
    tints = np.array([np.median(tints[view == index], axis=0) for index in range(count)])
    return Response(contrast, vignetting, levels[:, None] * tints, flash)


def _geometry(swatches: Swatches) -> np.ndarray:
    """For each marker, the squared tangent off the axis, and what light a flash gives it."""
    camera = swatches.camera
    rays = swatches.points - camera.position
    distances = np.linalg.norm(rays, axis=1)
    flashed = -rays[:, 2] / distances**3
    return np.array([(distances / (rays @ camera.forward)) ** 2 - 1, flashed])


def _straightened(light: np.ndarray, contrast: float) -> np.ndarray:
    """Without the contrast curve, for light that was decoded as plain sRGB."""
    if not contrast:
        return light
    codes = np.linspace(0, 1, 512)
    curved, plain = srgb_to_linear(_curved(codes, contrast)), srgb_to_linear(codes)
    return np.interp(light, curved, plain).astype(np.float32)


def _curved(codes: np.ndarray, contrast: float) -> np.ndarray:
    return codes + contrast * (codes * codes * (3 - 2 * codes) - codes)
