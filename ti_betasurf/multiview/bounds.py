"""Where the object is and how large, from the cameras and the foregrounds alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.black import without_lone_pixels
from ti_betasurf.imaging.foreground import foreground, is_cut_off, touches_border
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import Lamp, PointLight, lamps_among
from ti_betasurf.scene.viewpoints import combined, is_one_viewpoint
from ti_betasurf.scene.views import View

_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_COMPASS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])

# How much larger than it looks an object may be: always, and at most for each way of hiding.
_MARGIN = 1.12
_IF_END_ON = 1.8
_IF_UNLIT = 1.4
_IF_CUT_OFF = 1.8


@dataclass(frozen=True, eq=False)
class BoundingSphere:
    """A sphere that holds the object, in the user's frame and units."""

    centre: np.ndarray
    radius: float


def find_bounds(views: Sequence[View], distance: float | None = None) -> BoundingSphere:
    """The smallest sphere that every foreground ray meets, widened for what the views may miss.

    For a single viewpoint it holds the relief, whose `distance` may be known.
    """
    if is_one_viewpoint(views):
        from ti_betasurf.multiview.relief import find_relief  # slow to import

        relief = find_relief(views, distance)
        return BoundingSphere(
            relief.centre, np.linalg.norm(relief.points - relief.centre, axis=1).max()
        )
    views = combined(views)
    seen, origins, directions, cut_off = [], [], [], []
    for view in views:
        pixels = without_lone_pixels(foreground(view))
        if pixels.any():
            rays = view.camera.directions(*outline(pixels))
            seen.append(view)
            directions.append(rays / np.linalg.norm(rays, axis=1, keepdims=True))
            origins.append(np.broadcast_to(view.camera.position, rays.shape))
            cut_off.append(touches_border(pixels) if view.ignored is None else is_cut_off(view))
    if len(seen) < 2:
        raise BetasurfError(
            "The object shows in fewer than two views, so it cannot be located. Add views, and "
            "check that the images and masks are not black."
        )
    centre, radius = _smallest_sphere(np.concatenate(origins), np.concatenate(directions))
    if np.median([view.camera.project(centre)[2] for view in seen]) <= 1e-3 * radius or not radius:
        raise BetasurfError(
            "The views do not meet in front of the cameras, so the object cannot be located. "
            "Run `betasurf check` on the scene to learn what is wrong with its poses."
        )
    factors = (
        _end_on_factor(seen, centre),
        _IF_UNLIT if any(_is_half_dark(view, centre) for view in views) else 1.0,
        1 + (_IF_CUT_OFF - 1) * float(np.mean(cut_off)) ** 2,
    )
    hidden = float(np.linalg.norm(np.array(factors) - 1))  # Independent, so added in squares.
    return BoundingSphere(centre, radius * _MARGIN * (1 + hidden))


def nearest_point(origins: np.ndarray, directions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The point with the least weighted squared distance to lines of unit direction."""
    middle = origins.mean(axis=0)
    weighted = directions * weights[:, None]
    normal = weights.sum() * np.eye(3) - weighted.T @ directions
    offsets = origins - middle
    target = weights @ offsets - weighted.T @ np.sum(offsets * directions, axis=1)
    return middle + np.linalg.lstsq(normal, target, rcond=1e-10)[0]


def robust_nearest_point(origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """`nearest_point`, reweighted so that one stray line does not move it."""
    weights = np.ones(len(origins))
    for _ in range(8):
        centre = nearest_point(origins, directions, weights)
        misses = np.linalg.norm(np.cross(centre - origins, directions), axis=1)
        weights = 1 / np.maximum(misses, np.median(misses) or 1.0)
    return centre


def common_aim(cameras: Sequence[Camera]) -> np.ndarray:
    """The point that most of the cameras look at."""
    axes = np.array([(camera.position, camera.forward) for camera in cameras])
    return robust_nearest_point(axes[:, 0], axes[:, 1])


def cosine_to_nearest_light(view: View, point: np.ndarray) -> float:
    """Seen from `point`, the cosine of the angle between the camera and its closest light."""

    def toward(light: Lamp) -> np.ndarray:
        return light.position - point if isinstance(light, PointLight) else light.direction

    eye = _unit(view.camera.position - point)
    lamps = lamps_among(view.lights)
    return max((float(eye @ _unit(toward(lamp))) for lamp in lamps), default=1.0)


def outline(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Image x and y of the outermost set pixels' corners, all around the compass."""
    rows = np.flatnonzero(pixels.any(axis=1))
    left = pixels[rows].argmax(axis=1)
    right = pixels.shape[1] - pixels[rows, ::-1].argmax(axis=1)
    corners = np.concatenate(
        [np.column_stack([x, y]) for x in (left, right) for y in (rows, rows + 1)]
    )
    x, y = corners[(_COMPASS @ corners.T.astype(float)).argmax(axis=1)].T
    return x, y


def _smallest_sphere(origins: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, float]:
    """Lawson's iteration: least squares, with the weight moving to the farthest lines."""
    weights = np.ones(len(origins))
    spheres = []
    for _ in range(40):
        centre = nearest_point(origins, directions, weights)
        offsets = centre - origins
        along = np.sum(offsets * directions, axis=1, keepdims=True)
        distances = np.linalg.norm(offsets - along * directions, axis=1)
        spheres.append((centre, float(distances.max())))
        if not weights @ distances:
            break
        weights = weights * distances / (weights @ distances)
    # From a narrow arc the centre slides far in depth for a tiny gain: stop before it does.
    smallest = min(radius for _, radius in spheres)
    return next(sphere for sphere in spheres if sphere[1] <= 1.05 * smallest)


def _end_on_factor(views: Sequence[View], centre: np.ndarray) -> float:
    """How much longer than it looks a rod is, if it points along the cameras' common direction."""
    sights = np.array([_unit(view.camera.position - centre) for view in views])
    common = np.linalg.eigh(sights.T @ sights)[1][:, -1]
    widest_sine = np.linalg.norm(np.cross(sights, common), axis=1).max()
    return 1 / max(float(widest_sine), 1 / _IF_END_ON)


def _is_half_dark(view: View, centre: np.ndarray) -> bool:
    return view.mask is None and cosine_to_nearest_light(view, centre) < 0.1


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) or 1.0)
