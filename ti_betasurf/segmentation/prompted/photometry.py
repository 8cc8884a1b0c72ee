"""What the photographs show of the hull's surface, and the exposures that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ti_betasurf.imaging.resampling import at_pixels, blurred, widened
from ti_betasurf.scene.srgb import srgb_to_linear
from ti_betasurf.segmentation.consensus import Consensus
from ti_betasurf.segmentation.outline import Outline
from ti_betasurf.segmentation.picture import Picture

SIDE = 128  # pixels
POINTS = 3000
FACING = 0.35  # the cosine below which a point is not looked at
BLACK, CLIPPED = 0.005, 0.9  # of white
OUTLIER = 0.2  # in the log of the light


@dataclass(frozen=True, eq=False)
class Sightings:
    """(photographs, points, …): the log of the RGB light, and 1 where the point shows.

    `normals` are their level parts, to the camera's right and toward it.
    """

    levels: np.ndarray
    normals: np.ndarray
    weights: np.ndarray

    @staticmethod
    def of(
        outlines: Mapping[int, Outline], pictures: Mapping[int, Picture], hull: Consensus
    ) -> "Sightings":
        points, normals = (own[:: -(-len(own) // POINTS)] for own in hull.surface())
        rows = (_seen(one, pictures[index], points, normals) for index, one in outlines.items())
        return Sightings(*map(np.array, zip(*rows, strict=True)))

    def only(self, photographs: np.ndarray) -> "Sightings":
        return Sightings(*(field[photographs] for field in vars(self).values()))

    def gains(self) -> np.ndarray:
        """Each photograph's, in RGB. A phone does more to its pictures than EXIF tells."""
        logs, weights = np.zeros_like(self.levels[:, :1]), self.weights
        for _ in range(30):
            own = self.levels - mean_along(0, self.levels - logs, weights)
            logs = mean_along(1, own, weights)
            weights = self.weights / (1 + np.square((own - logs) / OUTLIER))
        return np.exp(logs - np.median(logs, axis=0))[:, 0].astype(np.float32)


def mean_along(axis: int, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.sum(weights * values, axis, keepdims=True) / (weights.sum(axis, keepdims=True) + 1e-9)


def _seen(
    outline: Outline, picture: Picture, points: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    camera = outline.camera.at_most(SIDE)
    x, y, _ = camera.project(points)
    planes = np.moveaxis(blurred(srgb_to_linear(picture.codes_for(camera)), 1.0), 2, 0)
    light = np.column_stack([at_pixels(plane, x, y) for plane in planes])
    sights = camera.position - points
    is_facing = np.sum(normals * sights, axis=1) > FACING * np.linalg.norm(sights, axis=1)
    beyond = np.pad(~outline.shown_in(camera), 1, constant_values=True)
    is_shown = is_facing & at_pixels(~widened(beyond, 2), x + 1, y + 1) & (light.max(1) < CLIPPED)
    around = np.arctan2(*sights.mean(axis=0)[1::-1])
    axes = [[-np.sin(around), np.cos(around)], [np.cos(around), np.sin(around)]]
    return np.log(light + BLACK), normals[:, :2] @ axes, is_shown[:, None].astype(float)
