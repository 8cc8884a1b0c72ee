"""Carrying strands on until they join the object. The photographs show only stretches of them."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter, grey_opening
from scipy.spatial import KDTree

from ti_betasurf.appearance.photo import Photo, tone
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.vectors import columns, length

ARCS, STRIDE = 300, 2.0  # that are tried from each end, and between their points
REACH = 0.3  # of the object's size
TIP = 14.0  # the length that gives an end its direction
SWERVE, BEND = 0.12, 1.6  # the usual change of direction, at once and over the object's size
SURE = 30.0  # a shorter strand that joins nothing is likely a chance meeting of others' images
GIRTH = 0.6 * np.vstack([np.eye(3), -np.eye(3)])  # a bare line of points would wrap into beads
TOUCH = 2.5  # to another strand
WIDEST, CONTRAST = 7, 0.1  # of a line in a photograph: in pixels, and in tone
TOLL = 0.14  # the evidence that each length of an arc must find
STIFFNESS = 0.25  # the cost of an arc that swerves and bends as usual
CREDIT = 3.0  # so that a short, straight gap is bridged without evidence


def joined_up(
    strands: Sequence[np.ndarray], tracer: Tracer, photos: Sequence[Photo]
) -> list[np.ndarray]:
    """The strands, which are rows of points, and the arcs that join their ends to something."""
    grower = _Grower(tracer, photos)
    pieces = sorted(strands, key=len, reverse=True)
    for index, strand in enumerate(pieces.copy()):
        others = KDTree(np.vstack([np.zeros((0, 3)), *pieces[:index], *pieces[index + 1 :]]))
        arcs = np.vstack([grower.arc_from(*end, others) for end in _ends(strand)])
        is_kept = len(arcs) or np.linalg.norm(np.ptp(strand, axis=0)) >= SURE
        pieces[index] = np.vstack([strand, arcs]) if is_kept else np.zeros((0, 3))
    return [piece for piece in pieces if len(piece)]


def _ends(strand: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each with its outward direction."""
    along, ends = (strand - strand.mean(axis=0)) @ _axis(strand), []
    for last in strand[[along.argmin(), along.argmax()]]:
        tip = strand[np.linalg.norm(strand - last, axis=1) < TIP]
        middle, axis = tip.mean(axis=0), _axis(tip)
        beyond = (last - middle) @ axis
        ends.append((middle + beyond * axis, np.sign(beyond) * axis))
    return ends


def _axis(points: np.ndarray) -> np.ndarray:
    return np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][0]


class _Grower:
    def __init__(self, tracer: Tracer, photos: Sequence[Photo]) -> None:
        self._tracer = tracer
        self._lines = [(photo.viewpoint, _lines_in(photo)) for photo in photos]
        size = float(np.ptp(tracer.mesh.vertices, axis=1).max())
        self._spans = np.arange(0, max(REACH * size, 2 * STRIDE), STRIDE, dtype=np.float32)
        swerves, bends = np.random.default_rng(0).standard_normal((2, 3, ARCS, 1), np.float32)
        self._offsets = self._spans * (SWERVE * swerves + BEND / (2 * size) * self._spans * bends)
        self._stiffness = STIFFNESS * (length(swerves) ** 2 + length(bends) ** 2)[:, 0] / 6

    def arc_from(self, end: np.ndarray, way: np.ndarray, others: KDTree) -> np.ndarray:
        """Of those that land on the mesh or another strand, the best shown. It may be none."""
        arcs = columns(end)[..., None] + columns(way)[..., None] * self._spans + self._offsets
        starts, stops = arcs[..., :-1].reshape(3, -1), arcs[..., 1:].reshape(3, -1)
        lands = self._tracer.is_blocked(starts, stops)
        lands |= np.isfinite(others.query(stops.T, distance_upper_bound=TOUCH)[0])
        lands = lands.reshape(ARCS, -1)
        last = lands.argmax(axis=1)
        kept = (np.arange(lands.shape[1]) <= last[:, None]) & lands.any(axis=1, keepdims=True)
        points, evidence = stops[:, kept.ravel()], np.zeros(kept.shape, np.float32)
        evidence[kept] = np.mean([x.read(lines, points) for x, lines in self._lines], axis=0) - TOLL
        worth = np.where(kept[:, 0], STRIDE * evidence.sum(axis=1) - self._stiffness, -np.inf)
        best = worth.argmax()
        if worth[best] < -CREDIT:
            return np.zeros((0, 3))
        return (arcs[:, best, : last[best] + 2].T[:, None] + GIRTH).reshape(-1, 3)


def _lines_in(photo: Photo) -> np.ndarray:
    """How much more each pixel is like a thin, bright line than those around it are."""
    grey = tone(photo.image.mean(axis=2))
    lines = ((grey - grey_opening(grey, WIDEST)) / CONTRAST).clip(0, 1)
    return gaussian_filter(lines, 1) - gaussian_filter(lines, WIDEST)
