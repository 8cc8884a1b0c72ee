"""What the paper tells of the camera and the light, since it is equally white all over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.optimize import least_squares

from ti_betasurf.cameras.markers.solve import MarkerSolution
from ti_betasurf.imaging.response import Response, with_contrast, without_contrast
from ti_betasurf.photographs.previews import Preview
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.srgb import srgb_to_linear

PAPER = 0.7  # the linear value that white paper is given, beside the object
PAPER_ALBEDO = 0.8  # of office paper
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


def _shades(picture: np.ndarray, corners: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The codes of a marker's white and black, from the cells that blur has mixed least."""
    square = len(cells) * np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32) + 0.5
    to_cells = cv2.getPerspectiveTransform(corners.astype(np.float32) - 0.5, square)
    seen = cv2.warpPerspective(picture, to_cells, (len(cells) + 2,) * 2) / 255
    printed = np.pad(cells, 1, constant_values=2)
    white, black = seen[printed == 1], seen[printed == 0]
    return np.array([np.quantile(white, 0.75, axis=0), np.quantile(black, 0.25, axis=0)])


def measure_responses(
    previews: Sequence[Preview], markers: MarkerSolution
) -> tuple[list[Response], float]:
    """For each posed photograph, and the share of the paper's light that comes from the camera."""
    layout, cameras, swatches = markers.bundle.layout, markers.bundle.cameras, []
    centres = markers.bundle.paper.lifted(layout.quads.mean(axis=1))
    for index, posed in cameras.items():
        own, seen = previews[index], layout.seen[index]
        codes = [
            _shades(own.codes, x.corners, markers.family.cells(x.number)) for x in seen.values()
        ]
        indices, exposure = np.array([*seen]), own.exposure and own.exposure * own.boost
        swatches.append(
            Swatches(posed.camera, indices, centres[indices], np.array(codes), exposure, own.flash)
        )
    is_curved = not any(previews[index].is_linear for index in cameras)
    responses, flash = _fitted(swatches, is_curved)
    pairs = zip(responses, cameras, strict=True)
    return [replace(one, gain=one.gain / previews[index].boost) for one, index in pairs], flash


def _fitted(swatches: Sequence[Swatches], is_curved: bool) -> tuple[list[Response], float]:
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
        misses = (
            usable * (with_contrast(plain.clip(0, 1), contrast * is_curved) - grey) / CODE_ERROR
        )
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
    colours = without_contrast(srgb_to_linear(codes[:, 0]), contrast) + 1e-4
    tints = colours / colours.mean(axis=1, keepdims=True)
    tints = np.array([np.median(tints[view == index], axis=0) for index in range(count)])
    return [Response(contrast, vignetting, gain) for gain in levels[:, None] * tints], flash


def _geometry(swatches: Swatches) -> np.ndarray:
    """For each marker, the squared tangent off the axis, and what light a flash gives it."""
    camera = swatches.camera
    rays = swatches.points - camera.position
    distances = np.linalg.norm(rays, axis=1)
    flashed = -rays[:, 2] / distances**3
    return np.array([(distances / (rays @ camera.forward)) ** 2 - 1, flashed])
