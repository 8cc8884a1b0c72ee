"""The sharp edges inside a photograph's outline."""

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from ti_betasurf.appearance.viewpoint import cropped
from ti_betasurf.imaging.foreground import foreground, window_around
from ti_betasurf.imaging.resampling import blurred, grown, peak_between, transferred
from ti_betasurf.mesh.vectors import TINY, columns, length, unit
from ti_betasurf.multiview.plane_sweep import WHITE_TAKEN
from ti_betasurf.scene.views import View

PIXELS = 300  # along the object's longest side, which is the unit of length here
FINE, BROAD = 1.0, 2.5  # the blurs, in pixels, between which a sharp edge loses its slope
SOFT = 1.3  # an edge that is no steeper than this many times its broad slope is shading, or glare
FAINT = 0.002  # of the object's brightness, for each pixel: an edge that counts for half
STRONG = 0.5


class EdgeMap:
    """`field` is (height, width, 3): x and y across an edge toward its brighter side, with a length
    that peaks at 1 on it; and 1 where an edge could show."""

    def __init__(self, view: View) -> None:
        own, shown = view.camera, foreground(view)
        part, zoom = cropped(own, window_around(shown)), np.linalg.norm(own.position) / own.fx
        self.camera = part.at_most(round(max(part.width, part.height) * PIXELS * zoom))
        self.eye = columns(own.position)
        shown = transferred(shown.astype(np.float32), own, self.camera) > 0.5
        light = transferred(view.image, own, self.camera).clip(0)
        grey, inner = light.mean(axis=2), ~grown(~shown, 2)

        gradient = _gradient(grey, shown)
        slope, broad = length(gradient), length(np.array([blurred(x, BROAD) for x in gradient]))
        ridge = (slope - SOFT * broad).clip(0) * inner
        # A highlight's edge goes when the white is taken out, unless the object is grey.
        matte = _gradient(grey - WHITE_TAKEN * light.min(axis=2), shown)
        kept = ((matte * gradient).sum(axis=0) / (slope**2 + TINY)).clip(0, 1)
        self._strength = kept * ridge / (cv2.dilate(ridge, np.ones((5, 5))) + FAINT)
        self.field = np.dstack([*(unit(gradient) * self._strength), inner]).astype(np.float32)

    def edgels(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Points on the edges, in OpenCV's coordinates, and the directions across: both (2, n)."""
        y, x = np.nonzero(self._strength > STRONG)
        places, across = np.array([x, y], np.float32), unit(self.field[y, x, :2].T)
        probes = (places + step * across for step in (-1, 0, 1))
        before, at, after = (map_coordinates(self._strength, x[::-1], order=1) for x in probes)
        peaks = np.flatnonzero((at >= before) & (at > after))
        peaks = peaks[:: 1 + len(peaks) // most]
        return (places + across * peak_between(before, at, after))[:, peaks], across[:, peaks]

    def in_world(self, across: np.ndarray) -> np.ndarray:
        """(2, n) directions in the image, as (3, n)."""
        return (self.camera.to_world[:3, :2] * [1, -1]).astype(np.float32) @ across


def _gradient(light: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """(2, height, width), of its tone as a share of the usual. The outline makes none."""
    tone, weight = np.sqrt(light) * shown, shown.astype(np.float32)
    usual = tone.sum() / (weight.sum() + 1)
    tone = blurred(tone, FINE) / (usual * blurred(weight, FINE) + 1e-6)
    slopes = [cv2.Sobel(tone, cv2.CV_32F, *way, scale=1 / 8) for way in ((1, 0), (0, 1))]
    return np.array(slopes) * ~grown(~shown, 1)
