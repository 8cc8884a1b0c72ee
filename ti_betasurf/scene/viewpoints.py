"""Where photographs were taken from: which share a pose and a lens, and which differ most."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import beam_at, lamps_among, scaled
from ti_betasurf.scene.views import Setup, View

MOST_PHOTOS = 32  # that a mesh is made from, to bound time and memory
LIGHT_MATTERS = 0.5  # beside the camera, in telling how unlike two photographs are


def viewpoint_numbers(cameras: Sequence[Camera]) -> np.ndarray:
    """Equal for equal cameras, and counted from 0 in their order."""
    numbers: dict[tuple[float, ...], int] = {}
    keys = ((x.width, x.height, x.fx, x.fy, x.cx, x.cy, *x.to_world.flat) for x in cameras)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)


def viewpoints(views: Sequence[View | Setup]) -> list[list[int]]:
    """The indices of each viewpoint's views."""
    numbers = viewpoint_numbers([view.camera for view in views])
    return [np.flatnonzero(numbers == number).tolist() for number in np.unique(numbers)]


def is_one_viewpoint(views: Sequence[View | Setup]) -> bool:
    """Whether these are several photographs from one place, which show a relief."""
    return len(views) > 1 and len(viewpoints(views)) == 1


def aim_of(cameras: Sequence[Camera]) -> np.ndarray:
    """The point that their axes pass nearest to."""
    eyes = np.array([camera.position for camera in cameras])
    across = np.array([np.eye(3) - np.outer(x.forward, x.forward) for x in cameras])
    return np.linalg.lstsq(across.sum(axis=0), np.einsum("kij,kj->i", across, eyes), rcond=None)[0]


def combined(views: Sequence[View]) -> list[View]:
    """One view for each viewpoint: the mean of its photographs, under all their lights."""
    return [_mean([views[index] for index in shared]) for shared in viewpoints(views)]


def _mean(views: Sequence[View]) -> View:
    if len(views) == 1:
        return views[0]
    image, mask = np.zeros_like(views[0].image), None
    for view in views:
        image += view.image
        if view.mask is not None:  # a mask that was drawn on one photograph lacks its shadows
            mask = view.mask if mask is None else np.maximum(mask, view.mask)
    lights = tuple(scaled(light, 1 / len(views)) for view in views for light in view.lights)
    hidden = [view.ignored_pixels for view in views if view.ignored is not None]
    ignored = np.any(hidden, axis=0) if hidden else None
    return replace(views[0], image=image / len(views), mask=mask, lights=lights, ignored=ignored)


def well_spread(
    views: Sequence[View | Setup], centre: np.ndarray, most: int = MOST_PHOTOS
) -> list[int]:
    """The indices of so many views, which differ most in where they look and are lit from."""

    def traits(view: View | Setup) -> np.ndarray:
        beams = (np.mean(x.intensity) * beam_at(x, centre) for x in lamps_among(view.lights))
        ways = np.array([view.camera.position - centre, sum(beams, np.zeros(3))])
        side, light = ways / (np.linalg.norm(ways, axis=1, keepdims=True) + 1e-30)
        return np.hstack([side, view.camera.forward, LIGHT_MATTERS * light])

    table = np.array([*map(traits, views)])
    chosen, gaps = [], np.full(len(views), np.inf)
    for _ in range(min(most, len(views))):
        chosen.append(index := int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(table - table[index], axis=1))
        gaps[index] = -1
    return sorted(chosen)
