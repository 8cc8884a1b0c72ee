"""Whether the lights of one viewpoint are given in its image's axes, which programs differ on."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.ndimage import binary_erosion, gaussian_filter

from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.multiview.photometric_stereo import find_normals, tint_of
from ti_betasurf.scene.lights import moved
from ti_betasurf.scene.viewpoints import combined
from ti_betasurf.scene.views import View

PIXELS, FEWEST_PIXELS = 8_000, 300  # on the object
CLEARLY = 0.6  # of the given axes' curl, under which others are taken
INWARD = -0.3  # the mean of the normals at the outline, along the way out of it
# Each way to take x and y from the given ones. The first leaves them.
_WAYS = [
    np.diag(signs)[order] for order in ([0, 1], [1, 0]) for signs in product((1, -1), repeat=2)
]


def with_light_axes_mended(views: Sequence[View]) -> tuple[tuple[View, ...], tuple[str, ...]]:
    """Also a warning, if the directions had to be mirrored or turned."""
    if (way := _best_axes(views)) is None:
        return tuple(views), ()
    axes, change = views[0].camera.to_world[:3, :3], np.eye(4)
    change[:3, :3] = axes @ way @ axes.T
    read = ", ".join("−" * int(row.sum() < 0) + "xyz"[np.abs(row).argmax()] for row in way)
    warning = (
        "The lights' directions do not fit the photographs with x to the right, y up and z toward "
        f"the camera, so their axes were read as {read}. If the relief is wrong, correct them."
    )
    mended = (replace(x, lights=tuple(moved(y, change) for y in x.lights)) for x in views)
    return tuple(mended), (warning,)


def _best_axes(views: Sequence[View]) -> np.ndarray | None:
    """True normals have no curl. The outline then tells a surface from its cast."""
    shown = foreground(combined(views)[0])
    step = max(1, round(np.sqrt(shown.sum() / PIXELS)))
    shown = shown[::step, ::step]
    if (inside := binary_erosion(shown, iterations=3)).sum() < FEWEST_PIXELS:
        return None
    greys = np.column_stack([x.image[::step, ::step][shown] @ tint_of(x.lights) for x in views])
    found = find_normals(greys, [view.lights for view in views], np.zeros((len(greys), 3)))[0]
    found = found @ views[0].camera.to_world[:3, :3]
    normals = np.zeros((*shown.shape, 3))
    normals[shown] = found / (np.linalg.norm(found, axis=1, keepdims=True) + 1e-30)
    facing = 1 if np.median(found[:, 2]) >= 0 else -1

    def turned(way: np.ndarray) -> np.ndarray:
        return np.dstack([normals[..., :2] @ way.T, facing * normals[..., 2]])

    curls = np.array([_curl(turned(way), inside) for way in _WAYS])
    way = _WAYS[curls.argmin() if curls.min() < CLEARLY * curls[0] else 0]
    if _outwardness(turned(way), shown) < INWARD:
        way = -way
    axes = np.diag([1, 1, facing])
    axes[:2, :2] = way
    return None if (axes == np.eye(3)).all() else axes


def _slopes(plane: np.ndarray, blur: float) -> tuple[np.ndarray, np.ndarray]:
    """To the right, and upward."""
    return gaussian_filter(plane, blur, order=(0, 1)), -gaussian_filter(plane, blur, order=(1, 0))


def _curl(normals: np.ndarray, inside: np.ndarray) -> float:
    x, y, z = np.moveaxis(normals, 2, 0)
    (_, x_up), (y_right, _), (z_right, z_up) = (_slopes(plane, 1) for plane in (x, y, z))
    return float(np.median(np.abs(z * (x_up - y_right) - x * z_up + y * z_right)[inside]))


def _outwardness(normals: np.ndarray, shown: np.ndarray) -> float:
    inward = np.dstack(_slopes(shown.astype(float), 2))[shown]
    length = np.linalg.norm(inward, axis=1).sum()
    return float(-np.sum(inward * normals[shown][:, :2]) / (length + 1))
