"""SIFT features of a photograph."""

from dataclasses import dataclass

import cv2
import numpy as np

from ti_betasurf.imaging.resampling import shrunk

SIDE = 1200  # the longer side of any picture, in the unit that features are placed in
PIXELS = 900  # along it, when they are found. More pose no more photographs
MOST_FEATURES = 4000
CONTRAST = 0.012  # far below the usual 0.04, since objects and tables are often plain
CELLS, CROWD = 12, 10  # a patterned mat must leave features for the object, so crowds count less
SPREAD = 0.3  # of the picture: the object is likelier near its middle
TILT = 0.55  # of a picture's width


@dataclass(frozen=True, eq=False)
class Features:
    """`points` are (n, 2), from the picture's middle, as if its longer side were `SIDE` pixels.

    `descriptors` are RootSIFT's, of unit length. `sizes` are the features' diameters.
    """

    points: np.ndarray
    descriptors: np.ndarray
    sizes: np.ndarray

    def __add__(self, other: "Features") -> "Features":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Features(*map(np.concatenate, pairs))

    def largest(self, count: int) -> np.ndarray:
        """The descriptors that are likeliest to be found again."""
        return self.descriptors[np.argsort(-self.sizes, kind="stable")[:count]]


def in_pixels(points: np.ndarray, picture: np.ndarray) -> np.ndarray:
    """The image x and y of features' points, in a picture of any size."""
    size = np.array(picture.shape[1::-1])
    return points * size.max() / SIDE + size / 2


def detect(codes: np.ndarray) -> Features:
    return _features(_grey(codes), np.eye(2), MOST_FEATURES)


def detect_tilted(codes: np.ndarray) -> Features:
    """Of a narrowed copy, as in Yu and Morel's ASIFT.

    A wide step foreshortens the ground by more than SIFT allows for, and this undoes some of that.
    """
    return _features(_grey(codes), np.diag([TILT, 1]), MOST_FEATURES // 2)


def _grey(codes: np.ndarray) -> np.ndarray:
    """With its contrast evened, or a dark object on a bright table would have few features."""
    grey = cv2.cvtColor(shrunk(codes, PIXELS), cv2.COLOR_RGB2GRAY)
    return cv2.createCLAHE(2.0, (4, 4)).apply(grey)


def _features(grey: np.ndarray, tilt: np.ndarray, most: int) -> Features:
    size = np.array(grey.shape[::-1])
    canvas = np.ceil(np.abs(tilt) @ size).astype(int)
    shift = (canvas - 1) / 2 - tilt @ (size - 1) / 2
    if not np.array_equal(tilt, np.eye(2)):
        smooth = cv2.GaussianBlur(grey, (0, 0), 0.5)
        grey = cv2.warpAffine(smooth, np.column_stack([tilt, shift]), canvas.tolist())
    sift = cv2.SIFT.create(0, 3, CONTRAST, 10, 1.6, True)
    keys = sift.detect(grey)
    places = np.reshape([key.pt for key in keys], (-1, 2))
    points = (places - (canvas - 1) / 2) @ np.linalg.inv(tilt).T
    is_inside = (np.abs(points) < size / 2 - 4).all(axis=1)
    nearness = np.exp(-0.5 * np.sum(np.square(points / size), axis=1) / SPREAD**2)
    worth = is_inside * nearness * [key.response * np.sqrt(key.size) for key in keys]
    worth /= np.sqrt(CROWD + _ranks_in_cells(points / size.max(), worth))
    kept = np.argsort(-worth, kind="stable")[: min(most, is_inside.sum())]
    if not len(kept):
        return Features(np.empty((0, 2)), np.empty((0, 128), np.float32), np.empty(0))
    descriptors = sift.compute(grey, [keys[k] for k in kept])[1]
    descriptors = np.sqrt(descriptors / np.maximum(descriptors.sum(axis=1, keepdims=True), 1))
    sizes = np.array([keys[k].size for k in kept])
    return Features(points[kept] * SIDE / size.max(), descriptors, sizes)


def _ranks_in_cells(places: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """How many better features share each one's cell of a grid."""
    cells = np.floor(CELLS * places) @ [1, 4 * CELLS]
    order, ranks = np.lexsort((-worth, cells)), np.zeros(len(worth))
    ranks[order] = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    return ranks
