"""Finding square markers in a photograph, and which dictionary they are from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from ti_betasurf.cameras.markers.corners import Detection, aligned

# A smaller ArUco dictionary is the start of the largest one with as many cells.
DICTIONARIES = {
    "4×4 ArUco": cv2.aruco.DICT_4X4_1000,
    "5×5 ArUco": cv2.aruco.DICT_5X5_1000,
    "6×6 ArUco": cv2.aruco.DICT_6X6_1000,
    "7×7 ArUco": cv2.aruco.DICT_7X7_1000,
    "original ArUco": cv2.aruco.DICT_ARUCO_ORIGINAL,
    "ArUco MIP 36h12": cv2.aruco.DICT_ARUCO_MIP_36h12,
    "AprilTag 16h5": cv2.aruco.DICT_APRILTAG_16h5,
    "AprilTag 25h9": cv2.aruco.DICT_APRILTAG_25h9,
    "AprilTag 36h10": cv2.aruco.DICT_APRILTAG_36h10,
    "AprilTag 36h11": cv2.aruco.DICT_APRILTAG_36h11,
}
SEARCH_SIDE = 1280  # pixels. Markers are found at this size, and measured at the picture's own
TILE = 48  # pixels across a candidate, when it is shown to every dictionary
VOTERS, MOST_TRIED = 5, 10  # photographs


@dataclass(frozen=True)
class Family:
    """The markers of one dictionary. `border` is the width of their black frame, in cells."""

    name: str
    border: int = 1

    @property
    def dictionary(self) -> cv2.aruco.Dictionary:
        return cv2.aruco.getPredefinedDictionary(DICTIONARIES[self.name])

    def cells(self, number: int) -> np.ndarray:
        """A marker as it is printed, with 1 for white."""
        dictionary = self.dictionary
        side = dictionary.markerSize + 2 * self.border
        return dictionary.generateImageMarker(number, side, borderBits=self.border) // 255

    def detections(self, grey: np.ndarray) -> list[Detection]:
        numbers, quads, _ = _detected(grey, self)
        found = (aligned(grey, k, self.cells(k), at) for k, at in zip(numbers, quads, strict=True))
        return [detection for detection in found if detection]

    def is_mirrored_in(self, grey: np.ndarray) -> bool:
        """A few mirrored markers pass for others, so it is the number read that tells."""
        tiles = _candidates(grey, self)[1]
        usual, mirrored = (len(_distinct(own, self)) for own in (tiles, tiles[:, :, ::-1]))
        return mirrored >= 3 + 1.5 * usual


def prominence(quads: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Large markers in the middle of a picture are the sheet's; others may be strays."""
    offsets = quads.mean(axis=1) / [shape[1], shape[0]] - 0.5
    sides = np.sqrt([cv2.contourArea(quad.astype(np.float32)) for quad in quads])
    return sides / max(shape[:2]) * np.exp(-4 * np.sum(offsets**2, axis=1))


def find_family(greys: Sequence[np.ndarray]) -> Family | None:
    """The dictionary that reads most of the squares in a few of the pictures, mirrored or not."""
    votes = {Family(name, border): 0.0 for border in (1, 2) for name in DICTIONARIES}
    stride, voters = max(1, len(greys) // VOTERS), 0
    for index in sorted(range(len(greys)), key=lambda index: index % stride)[:MOST_TRIED]:
        grey, found = greys[index], 0
        quads, tiles = _candidates(grey, Family("AprilTag 25h9"))
        for family in votes:
            read = max((_distinct(own, family) for own in (tiles, tiles[:, :, ::-1])), key=len)
            if len(read) >= 2:
                votes[family] += prominence(quads[read], grey.shape).sum()
                found = max(found, len(read))
        voters += found >= 3
        if voters == VOTERS:
            break
    best = max(votes, key=lambda family: votes[family])
    return best if votes[best] else None


def _candidates(grey: np.ndarray, family: Family) -> tuple[np.ndarray, np.ndarray]:
    """The corners of all that might be markers, and their tiles."""
    quads = np.concatenate(_detected(grey, family)[1:])
    return quads, np.reshape([_tile(grey, quad) for quad in quads], (-1, TILE, TILE))


def _distinct(tiles: np.ndarray, family: Family) -> np.ndarray:
    """One tile's index for each number read. A pattern that repeats is no set of markers."""
    numbers, first = np.unique(_identified(tiles, family), return_index=True)
    return first[numbers >= 0]


def _detected(grey: np.ndarray, family: Family) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The markers' numbers and rough corners, and the corners of squares that were not read."""
    zoom = SEARCH_SIDE / max(grey.shape)
    method = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    settings = cv2.aruco.DetectorParameters()
    settings.markerBorderBits = family.border
    settings.adaptiveThreshWinSizeMin, settings.adaptiveThreshWinSizeMax = 9, 41
    settings.adaptiveThreshWinSizeStep = 16
    settings.minMarkerDistanceRate = 0.03  # or a marker merges with the square that it lies in
    settings.perspectiveRemovePixelPerCell, settings.perspectiveRemoveIgnoredMarginPerCell = 6, 0.25
    read, numbers, unread = cv2.aruco.ArucoDetector(family.dictionary, settings).detectMarkers(
        cv2.resize(grey, None, fx=zoom, fy=zoom, interpolation=method)
    )

    def quads(corners: Sequence[np.ndarray]) -> np.ndarray:
        return (np.reshape(corners, (-1, 4, 2)) + 0.5) / zoom

    return [int(k) for k in np.ravel(numbers)] if len(read) else [], quads(read), quads(unread)


def _tile(grey: np.ndarray, quad: np.ndarray) -> np.ndarray:
    """What lies in a quadrilateral, squared up, with 1 for white."""
    square = TILE * np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32) - 0.5
    to_tile = cv2.getPerspectiveTransform(quad.astype(np.float32) - 0.5, square)
    tile = cv2.warpPerspective(grey, to_tile, (TILE, TILE))
    return cv2.threshold(tile, 0, 1, cv2.THRESH_OTSU)[1].astype(np.float32)


def _identified(tiles: np.ndarray, family: Family) -> np.ndarray:
    """Each tile's number, or −1. Correcting errors would read markers into anything."""
    dictionary, border = family.dictionary, family.border
    side = dictionary.markerSize + 2 * border
    means = cv2.resize(np.eye(TILE, dtype=np.float32), (TILE, side), interpolation=cv2.INTER_AREA)
    cells = means @ np.ascontiguousarray(tiles, np.float32) @ means.T
    bits = (cells[:, border:-border, border:-border] > 0.5).astype(np.uint8)
    is_clean = np.minimum(cells, 1 - cells).mean(axis=(1, 2)) < 0.2
    is_clean &= (cells > 0.5).sum(axis=(1, 2)) == bits.sum(axis=(1, 2))
    numbers = np.full(len(tiles), -1)
    numbers[is_clean] = [_numbers(family.name).get(own.tobytes(), -1) for own in bits[is_clean]]
    return numbers


@cache
def _numbers(name: str) -> dict[bytes, int]:
    """A dictionary's markers by their bits, turned every way. OpenCV tries them one by one."""
    dictionary = Family(name).dictionary
    codes, side = dictionary.bytesList, dictionary.markerSize
    bits = [dictionary.getBitsFromByteList(code[None], side) for code in codes]
    turned = [np.rot90(np.array(bits, np.uint8), turns, axes=(1, 2)) for turns in range(4)]
    return {own[k].tobytes(): k for k in reversed(range(len(codes))) for own in turned}
