"""The floor that the object stands on: a plane that each view can predict from the others.

By its colour alone, the object's shadow on the floor is one more part of the object.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.optimize import minimize

from ti_betasurf.multiview.bounds import BoundingSphere
from ti_betasurf.scene.camera import OPENCV, Camera

REACH = 1.3  # how much of the floor is looked at, in radii of the bounding sphere
SEARCH_CELLS, CELLS = 40, 128
HEIGHTS = np.linspace(-1, 0.1, 23)  # below the centre of the bounding sphere, in its radii
FEWEST_VIEWS = 3  # the views that must see a point of the floor
LEAST_MATCH = 0.5  # the share of the floor's pattern that its views must have in common


class Floor:
    """`codes` are the views' colours, and `free` their pixels that may show the floor."""

    def __init__(
        self,
        cameras: Sequence[Camera],
        codes: Sequence[np.ndarray],
        free: Sequence[np.ndarray],
        bounds: BoundingSphere,
    ) -> None:
        self._cameras, self._bounds = cameras, bounds
        self._images = [
            np.where(pixels[..., None], cv2.GaussianBlur(image, (0, 0), 0.7), np.nan)
            for image, pixels in zip(codes, free, strict=True)
        ]
        self._greys = [image.mean(axis=2) for image in self._images]

    def predictions(self) -> list[np.ndarray] | None:
        """Each view's colours if it showed only the floor: NaN where unknown, None for no floor."""
        starts = [np.append(up, height) for up in self._likely_ups() for height in HEIGHTS]
        if not starts:
            return None
        start = min(starts, key=self._mismatch)
        simplex = start + np.vstack([np.zeros(4), 0.05 * np.eye(4)])
        options = {"initial_simplex": simplex, "maxfev": 120}
        best = minimize(self._mismatch, start, method="Nelder-Mead", options=options)
        if best.fun > 1 - LEAST_MATCH:
            return None
        seen = np.sort(self._seen_on(best.x, self._images, CELLS), axis=0)  # NaN sorts last
        count = np.isfinite(seen).sum(axis=0, keepdims=True)
        pattern = np.where(count >= FEWEST_VIEWS, np.take_along_axis(seen, count // 2, 0), np.nan)[
            0
        ]
        return [
            _warped(
                pattern, np.linalg.inv(self._homography(best.x, one, CELLS)), one.width, one.height
            )
            for one in self._cameras
        ]

    def _likely_ups(self) -> list[np.ndarray]:
        """The cameras' mean up, the way to them, and the axis of a ring of them."""
        eyes = np.array([camera.position for camera in self._cameras]) - self._bounds.centre
        axis = np.linalg.svd(eyes - eyes.mean(axis=0), full_matrices=False)[2][-1]
        held = np.mean([camera.to_world[:3, 1] for camera in self._cameras], axis=0)
        ups = (held, eyes.mean(axis=0), axis * np.copysign(1, axis @ eyes.mean(axis=0)))
        return [up / np.linalg.norm(up) for up in ups if up.any()]

    def _mismatch(self, plane: np.ndarray) -> float:
        """The variance between the views of a point, as a share of that over all the floor."""
        seen = self._seen_on(plane, self._greys, SEARCH_CELLS).reshape(len(self._greys), -1)
        known = np.isfinite(seen)
        known &= known.sum(axis=0) >= FEWEST_VIEWS
        if 4 * known.any(axis=0).sum() < known.shape[1]:
            return 1.0
        view, point = np.nonzero(known)
        values = _centred(seen[known], view)  # each view has its own exposure
        return float(np.mean(_centred(values, point) ** 2) + 1e-5) / (values.var() + 1e-5)

    def _seen_on(self, plane: np.ndarray, images: Sequence[np.ndarray], cells: int) -> np.ndarray:
        pairs = zip(self._cameras, images, strict=True)
        return np.array(
            [
                _warped(image, self._homography(plane, one, cells), cells, cells)
                for one, image in pairs
            ]
        )

    def _homography(self, plane: np.ndarray, camera: Camera, cells: int) -> np.ndarray:
        """From a cell of the floor to a pixel. `plane` is an up of any length, and a height."""
        up, radius = plane[:3] / np.linalg.norm(plane[:3]), self._bounds.radius
        along = 2 * REACH * radius / cells * np.linalg.svd(up[None])[2][1:]
        middle = self._bounds.centre + radius * plane[3] * up
        corner = middle - (cells - 1) / 2 * along.sum(axis=0) - camera.position
        return camera.projection(OPENCV)[:, :3] @ np.column_stack([*along, corner]) / radius


def _centred(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    return values - (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]


def _warped(image: np.ndarray, to_source: np.ndarray, width: int, height: int) -> np.ndarray:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(
        image.astype(np.float32), to_source, (width, height), flags=flags, borderValue=(np.nan,) * 4
    )
