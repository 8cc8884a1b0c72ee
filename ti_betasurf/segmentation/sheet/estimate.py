"""What is believed of one photograph while it is being segmented."""

from dataclasses import dataclass

import cv2
import numpy as np

from ti_betasurf.imaging.resampling import blurred, grown, transferred
from ti_betasurf.scene.camera import Camera, Window
from ti_betasurf.scene.views import LEAST_UNCERTAINTY
from ti_betasurf.segmentation.cropping import window_around
from ti_betasurf.segmentation.result import FoundMask

RIM = 0.07  # of a region's size: how far inside its outline may really be
SURE = 2.5  # the evidence at which a view's vote against a voxel counts in full
LEAST_VOTE = 0.25
IF_WITHIN, IF_BEYOND = 1.3, -2.5  # the volume's evidence
IF_BLIND = 0.4  # in place of IF_WITHIN: no more than breaks a tie
UNCERTAINTY = 0.2
LEAST_PIECES = 0.001  # of the largest, which the others must add up to


@dataclass(eq=False)
class MaskEstimate:
    """Planes of one size, of which all but the first three come from the volume."""

    camera: Camera
    shown: np.ndarray  # the object's pixels
    evidence: np.ndarray  # for the object, as a log of odds
    blind: np.ndarray  # pixels off the sheet, whose backdrop no other view predicts
    within: np.ndarray  # from 0 at the outline of the volume to 1 well inside it
    reach: np.ndarray  # pixels that may show the object
    near: np.ndarray  # and those that may show what is under it
    foot: np.ndarray  # pixels that look at the ground under the object

    @staticmethod
    def blank(camera: Camera) -> "MaskEstimate":
        zero = np.zeros((camera.height, camera.width), np.float32)
        return MaskEstimate(camera, zero > 0, zero, zero > 0, zero, zero > 0, zero > 0, zero > 0)

    def seen_by(self, camera: Camera) -> "MaskEstimate":
        def moved(plane: np.ndarray) -> np.ndarray:
            values = transferred(plane.astype(np.float32), self.camera, camera)
            return values > 0.5 if plane.dtype == bool else values

        _, *planes = vars(self).values()
        return MaskEstimate(camera, *map(moved, planes))

    def prior(self) -> np.ndarray:
        """Against the room, the volume may be only what no view could carve, so it says little."""
        if_within = np.where(self.blind, np.float32(IF_BLIND), np.float32(IF_WITHIN))
        return if_within * self.within + np.float32(IF_BEYOND) * ~self.reach

    def emptiness(self) -> np.ndarray:
        """Each pixel's vote against the voxels that it looks at."""
        return ~self.shown * (blurred(self.evidence, 1.5) / -SURE).clip(LEAST_VOTE, 1)

    def hidden(self, chance_of_ground: np.ndarray) -> np.ndarray:
        """How surely each pixel shows no ground.

        A shadow that was taken for the object lies on its rim, in the views that see it. So the rim
        keeps some say, or that mistake could never be undone.
        """
        free = np.exp(-np.square(depth_in(self.shown))) * (2 * chance_of_ground).clip(max=1)
        return np.maximum(grown(self.shown, 1) * (1 - free), 0.9 * self.within)

    @property
    def core(self) -> np.ndarray:
        """The pixels that this view and the volume both put well inside the object."""
        return (depth_in(self.shown) > 1) & (self.within > 0.5) & (self.evidence > 0)

    @property
    def lacks_object(self) -> bool:
        """Whether it shows the ground where the other views put the object."""
        expected = self.within > 0
        return not self.shown.any() or bool(2 * self.shown[expected].sum() < expected.sum())

    @property
    def is_broken(self) -> bool:
        """One body has one outline. Pieces mean that a part between them looks like the ground."""
        areas = np.bincount(cv2.connectedComponents(self.shown.view(np.uint8))[1].ravel())[1:]
        return bool(areas.sum() > (1 + LEAST_PIECES) * areas.max(initial=0))

    @property
    def guessed(self) -> float:
        """The share of the outline's inside that looks more like the ground."""
        return float(np.mean(self.evidence[self.shown] < 0))

    @property
    def clipped(self) -> float:
        """The share of the outline that the other views drew, where the object seems to go on."""
        return float(np.mean(~self.reach[grown(self.shown, 1) & ~self.shown]))

    def unsure(self, shown: np.ndarray) -> np.ndarray:
        """The pixels for the fit to decide, which the volume allows and the evidence leaves open.

        Against the room there is only colour to go by, and a part that shows nowhere else may have
        colours of its own. So there it takes more to rule a pixel out, and some to rule it in.
        """
        evidence = blurred(self.evidence, 2)
        left_out = ~shown & (self.within > 0) & (evidence > -SURE / 2)
        return self.reach & (left_out | (self.blind & (evidence > -SURE) & (evidence < SURE / 2)))

    def window_in(self, frame: Camera) -> Window:
        """The part of the whole photograph that may show the object."""
        rows, columns = np.nonzero(self.shown | (self.within > 0) | self.unsure(self.shown))
        points = self.camera.position + self.camera.directions(columns + 0.5, rows + 0.5)
        return window_around(frame, None, points)

    def found_in(self, camera: Camera) -> FoundMask:
        smooth = blurred(self.shown.astype(np.float32), 0.6)
        shown, own = transferred(smooth, self.camera, camera) > 0.45, self.seen_by(camera)
        uncertainty = np.where(own.unsure(shown), UNCERTAINTY, LEAST_UNCERTAINTY)
        return FoundMask("sheet", shown, uncertainty.astype(np.float32))


def depth_in(region: np.ndarray) -> np.ndarray:
    """How far each pixel is inside a region, in widths of its rim."""
    width = np.float32(RIM * np.sqrt(region.sum()) + 1)
    return np.minimum(cv2.distanceTransform(region.view(np.uint8), cv2.DIST_L2, 3) / width, 99)
