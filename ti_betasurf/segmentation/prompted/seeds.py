"""Which of a sparse model's points are the object's, before any mask is known."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ti_betasurf.cameras.features.ground import THICKNESS, find_ground
from ti_betasurf.cameras.features.model import SparseModel

CENTRAL = 0.22  # of a picture: how far from its middle the object usually is
LINK = 0.025  # of the cameras' distance: points that are this near each other are of one thing
FEWEST = 12


@dataclass(frozen=True, eq=False)
class Seeds:
    """For each point, whether it seems to lie on the object, or on the ground."""

    on_object: np.ndarray
    on_ground: np.ndarray


def find_seeds(model: SparseModel) -> Seeds:
    """The object is the cluster above the ground that stays nearest to the pictures' middles."""
    ground, distance = find_ground(model), model.distance
    heights = np.full(len(model.points), np.inf)
    if ground.height is not None:
        heights = (model.points @ ground.up - ground.height) / (THICKNESS * distance)
    weights = _centrality(model)
    chosen = np.flatnonzero((heights > 2.5) & (weights > 0.01))
    on_object = np.zeros(len(heights), bool)
    if len(chosen) >= FEWEST:
        labels = _clusters(model.points[chosen], LINK * distance)
        best = chosen[labels == np.bincount(labels, weights[chosen] ** 2).argmax()]
        on_object[best] = len(best) >= FEWEST
    # What is level with the ground but close to the object may be its foot.
    is_clear = KDTree(model.points[on_object]).query(model.points)[0] > 2 * LINK * distance
    return Seeds(on_object, (np.abs(heights) < 1) & is_clear)


def _centrality(model: SparseModel) -> np.ndarray:
    offsets = []
    for posed in model.cameras.values():
        camera = posed.camera
        x, y, depth = camera.project(model.points)
        offset = np.square(x / camera.width - 0.5) + np.square(y / camera.height - 0.5)
        offsets.append(np.where(depth > 0, offset.clip(max=1), 1))
    return np.exp(-0.5 * np.mean(offsets, axis=0) / CENTRAL**2)


def _clusters(points: np.ndarray, link: float) -> np.ndarray:
    """Of the cells that hold points, so that dense ones cost nothing more."""
    cells, cell_of = np.unique(np.rint(points / (link / 2)), axis=0, return_inverse=True)
    first, second = KDTree(cells).query_pairs(2.0, output_type="ndarray").T
    links = coo_array((np.ones(len(first)), (first, second)), (len(cells),) * 2)
    return connected_components(links, directed=False)[1][cell_of]
