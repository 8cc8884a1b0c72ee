"""Points on the creases and markings that several photographs show as sharp edges.

An edge spans a plane with its camera. At the edge's true depth, the other photographs have edges
whose planes all cut that one in the same line. No window is matched, so the faces on either side
may be plain, steep or glossy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from ti_betasurf.imaging.resampling import peak_between
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.vectors import TINY, across, columns, cross, dot, unit
from ti_betasurf.refinement.edge_map import PIXELS, EdgeMap
from ti_betasurf.scene.camera import OPENCV
from ti_betasurf.threads import each

OFFSETS = np.arange(-6, 24, dtype=np.float32)[:, None] / PIXELS  # behind the mesh
EDGELS = 40_000  # in all the photographs
LIFT = 0.01  # above the mesh, where another camera must see
LEAST_SINE = 0.3  # between an edge and the epipolar line, along which it would match anywhere
LEAST_SUPPORT, LEAST_SHARE = 0.5, 0.3  # as a sum of the planes' sines, and of the most it could be
RIVAL, RIVAL_APART = 0.9, 4  # of the support, at a depth that is more than so many offsets away
NEAR, FEWEST_VIEWS = 0.005, 3  # must each find a point of their own that near


class Rays(NamedTuple):
    """Through a photograph's edgels that show the mesh."""

    eye: np.ndarray
    ways: np.ndarray
    along: np.ndarray  # the edge, as the camera sees it
    front: np.ndarray  # the distance to the mesh
    normals: np.ndarray  # there


def edge_points(maps: Sequence[EdgeMap], tracer: Tracer) -> np.ndarray:
    """(n, 3), near the tracer's mesh. That and the cameras are in the normalised frame."""

    def found_by(own: EdgeMap) -> np.ndarray:
        others = [x for x in maps if x is not own and dot(x.eye, own.eye) > 0]
        return _matched(_rays(own, tracer, EDGELS // max(len(maps), 8)), others, tracer)

    return _confirmed(each(found_by, maps))


def _rays(own: EdgeMap, tracer: Tracer, most: int) -> Rays:
    places, gradients = own.edgels(most)
    ways = unit(columns(own.camera.directions(*places - OPENCV)))
    face, _, distance = tracer.first_hits(own.eye, ways)
    along = unit(cross(ways, own.in_world(gradients)))
    fields = ways, along, distance, tracer.mesh.normals[:, face]
    return Rays(own.eye, *(field[..., face >= 0] for field in fields))


def _matched(rays: Rays, others: Sequence[EdgeMap], tracer: Tracer) -> np.ndarray:
    """The points of the rays that have one clear depth."""
    votes = np.zeros((3, len(OFFSETS), len(rays.front)), np.float32)
    starts = rays.eye + rays.ways * rays.front + LIFT * rays.normals
    for other in others:
        if len(seen := np.flatnonzero(~tracer.is_blocked(starts, other.eye))):
            votes[..., seen] += _votes(Rays(rays.eye, *(x[..., seen] for x in rays[1:])), other)
    support, each_ray = np.hypot(*votes[:2]), np.arange(len(rays.front))
    peak = support.argmax(axis=0).clip(1, len(OFFSETS) - 2)
    before, at, after = (support[peak + step, each_ray] for step in (-1, 0, 1))
    is_apart = np.abs(np.arange(len(OFFSETS))[:, None] - peak) > RIVAL_APART
    is_clear = at > np.maximum(LEAST_SUPPORT, LEAST_SHARE * votes[2, peak, each_ray])
    is_clear &= (support * is_apart).max(axis=0) < RIVAL * at
    depth = rays.front + OFFSETS[peak, 0] + peak_between(before, at, after) / PIXELS
    return (rays.eye + rays.ways * depth).T[is_clear]


def _votes(rays: Rays, other: EdgeMap) -> np.ndarray:
    """(3, offsets, rays): the direction in which the other's edge cuts each ray's plane, as the
    cosine and sine of twice its angle so that lines add up; and how long that vote could be."""
    projection = other.camera.projection(OPENCV).astype(np.float32)
    epipole = projection[:, :3] @ rays.eye + projection[:, 3:]
    ways = projection[:, :3] @ rays.ways
    x, y, depth = ways[:, None] * (rays.front + OFFSETS) + epipole[:, None]
    shown = cv2.remap(other.field, x / depth, y / depth, cv2.INTER_LINEAR)
    *gradient, could_show = cv2.split(shown)
    sight = unit(rays.eye + rays.ways * rays.front - other.eye)
    axes = other.in_world(np.eye(2, dtype=np.float32)).T
    first, second = (across(axis[:, None], sight) for axis in axes)

    def normal_along(way: np.ndarray) -> np.ndarray:
        """Of the plane that the other's edge spans."""
        return gradient[0] * dot(first, way) + gradient[1] * dot(second, way)

    deep, flat = normal_along(rays.ways), normal_along(rays.along)
    size = np.sqrt(deep * deep + flat * flat)
    is_brighter_alike = normal_along(cross(rays.along, sight)) > 0
    weight = (is_brighter_alike & (np.abs(deep) > LEAST_SINE * size)) / (size + TINY)
    most = could_show * np.abs(dot(cross(rays.ways, rays.along), sight))
    return np.stack([weight * (deep * deep - flat * flat), 2 * weight * deep * flat, most])


def _confirmed(found: Sequence[np.ndarray]) -> np.ndarray:
    points = np.vstack(found)
    finder = np.append(np.arange(len(found)).repeat([*map(len, found)]), -1)  # the last is none
    near = np.sort(finder[KDTree(points).query(points, 16, distance_upper_bound=NEAR)[1]])
    return points[np.count_nonzero(np.diff(near, prepend=-1), axis=1) >= FEWEST_VIEWS]
