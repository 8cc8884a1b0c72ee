"""Points of each photograph that seem to be the object's or the ground's, before any mask."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ti_betasurf.cameras.features.ground import THICKNESS, Ground, find_ground
from ti_betasurf.cameras.features.model import SparseModel
from ti_betasurf.segmentation.outline import in_shares
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.parallax import off_the_ground
from ti_betasurf.segmentation.prompted.prompt import Prompt

CENTRAL = 0.22  # of a picture: how far from its middle the object usually is
LINK = 0.025  # of the cameras' distance: points that are this near each other are of one thing
NEAR_CLICK = 0.03  # of a picture
FEWEST_SEEN = 12
OTHERS = 5  # the photographs that are nearest in the order, which are likeliest of its pass


def find_seeds(
    model: SparseModel, pictures: Mapping[int, Picture], clicks: Mapping[int, Prompt]
) -> dict[int, Prompt]:
    """By the sparse points that each has seen, or else by parallax.

    With no ground to tell it from, the object is taken to be where the cameras aim.
    """
    ground, aim, seeds = find_ground(model), model.aim, {}
    on_object, on_ground = _sorted_points(model, ground, _clicked(model, clicks))
    fallback = (
        model.points[on_object] if on_object.any() or ground.height is not None else aim[None]
    )
    for index, seen in model.seen.items():
        picture, points = pictures[index], model.points[seen]
        own = Prompt(*(in_shares(picture.camera, points[x[seen]]) for x in (on_object, on_ground)))
        if len(own.inside) < FEWEST_SEEN and ground.height is not None:
            nearest = sorted(model.seen, key=lambda other: abs(other - index))[1 : OTHERS + 1]
            own = off_the_ground(picture, [pictures[k] for k in nearest], ground, aim)
        inside = (
            own.inside if len(own.inside) >= FEWEST_SEEN else in_shares(picture.camera, fallback)
        )
        seeds[index] = Prompt(inside.clip(0, 1), own.outside)
    return seeds


def _clicked(model: SparseModel, clicks: Mapping[int, Prompt]) -> np.ndarray:
    """For each point, the clicks on the object that are near it, less those that say it is not."""
    votes = np.zeros(len(model.points))
    for index, seen in model.seen.items():
        places = in_shares(model.cameras[index].camera, model.points[seen])[:, None]
        for sign, points in ((1, clicks[index].inside), (-1, clicks[index].outside)):
            votes[seen] += sign * np.sum(
                np.linalg.norm(places - points, axis=2) < NEAR_CLICK, axis=1
            )
    return votes


def _sorted_points(
    model: SparseModel, ground: Ground, clicked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each point, whether it is the object's, and whether it is the ground's.

    The object is the cluster above the ground that was clicked on, or else that stays nearest to
    the pictures' middles.
    """
    heights, distance = np.full(len(model.points), np.inf), model.distance
    if ground.height is not None:
        heights = (model.points @ ground.up - ground.height) / (THICKNESS * distance)
    weights = _centrality(model)
    chosen = np.flatnonzero((heights > 2.5) & (weights > 0.1 * (clicked.max(initial=0) == 0)))
    worth = (weights**2 + len(weights) * clicked)[chosen]
    on_object = np.zeros(len(heights), bool)
    if len(chosen) >= FEWEST_SEEN:
        labels = _clusters(model.points[chosen], LINK * distance)
        best = chosen[labels == np.bincount(labels, worth).argmax()]
        on_object[best] = len(best) >= FEWEST_SEEN
    # What is level with the ground but close to the object may be its foot.
    is_clear = KDTree(model.points[on_object]).query(model.points)[0] > 2 * LINK * distance
    return on_object, (np.abs(heights) < 1) & is_clear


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
