"""The part of each photograph that is worth keeping when the object is small in it."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.black import without_lone_pixels
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.multiview.bounds import BoundingSphere, find_bounds, outline
from ti_betasurf.scene.camera import Camera, Window
from ti_betasurf.scene.views import View

MARGIN = 0.06  # of the object's longer side, all round: outlines are found from the border inward
LEAST_GAIN = 1.5  # in resolution, for which the photographs are read a second time


def find_windows(views: Sequence[View], frames: Sequence[Camera]) -> list[Window] | None:
    """Where the object is in the full-size `frames` of downscaled views; None if that gains little.

    Views from one place get one window, so that they still share their camera.
    """
    corners = [_shown_corners(view) for view in views]
    places = [view.camera.position.tobytes() for view in views]
    bounds = None
    if len(set(places)) > 1:
        with suppress(BetasurfError):  # wrong poses are diagnosed later
            bounds = find_bounds(views)

    windows, gains = [], []
    for view, frame, place in zip(views, frames, places, strict=True):
        shown = [own for own, other in zip(corners, places, strict=True) if other == place]
        windows.append(window_around(frame, bounds, np.vstack(shown)))
        longest = max(view.camera.width, view.camera.height)
        gains.append(max(frame.width, frame.height) / max(longest, *map(len, windows[-1])))
    return windows if np.median(gains) >= LEAST_GAIN else None


def window_around(
    frame: Camera, bounds: BoundingSphere | None, points: np.ndarray | None = None
) -> Window:
    """The pixels that show a sphere and some points of the world, with a margin."""
    points = np.empty((0, 3)) if points is None else points
    if bounds:
        square = np.array([*product((-1, 1), repeat=2)]) @ frame.to_world[:3, :2].T
        points = np.vstack([points, bounds.centre + bounds.radius * square])
    x, y, depth = frame.project(points)
    if not len(points) or depth.min() <= 0:
        return range(frame.width), range(frame.height)
    margin = MARGIN * max(np.ptp(x), np.ptp(y)) + 8

    def span(places: np.ndarray, size: int) -> range:
        start = int(np.clip(places.min() - margin, 0, max(0, size - 16)))
        return range(start, min(size, max(int(places.max() + margin), start + 16)))

    return span(x, frame.width), span(y, frame.height)


def _shown_corners(view: View) -> np.ndarray:
    """Points of the world that the view shows at its foreground's outermost corners."""
    pixels, camera = without_lone_pixels(foreground(view)), view.camera
    if not pixels.any():
        return np.empty((0, 3))
    depth = max(1.0, float(np.abs(camera.position).max()))
    return camera.position + depth * camera.directions(*outline(pixels))
