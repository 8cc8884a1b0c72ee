"""Segmenting what stands off the ground: first in the whole frames, and then closer up.

Each round predicts the ground from the pixels that are not the object's, weighs every pixel, and
finds the volume on which the views agree. That volume is the next round's prior.
"""

from collections.abc import Sequence

import numpy as np

from ti_betasurf.cameras.markers.paper import Paper
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.resampling import grown
from ti_betasurf.multiview.bounds import common_aim
from ti_betasurf.scene.camera import Camera
from ti_betasurf.segmentation.min_cut import shown_by
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.sheet.colours import Colours, density
from ti_betasurf.segmentation.sheet.estimate import SURE, MaskEstimate, depth_in
from ti_betasurf.segmentation.sheet.evidence import Comparison
from ti_betasurf.segmentation.sheet.ground import Ground, Prediction
from ti_betasurf.segmentation.sheet.plane import on_the_plane
from ti_betasurf.segmentation.sheet.volume import carved, corners_of
from ti_betasurf.threads import each

# Pixels along a picture's side, cells along the ground's, and rounds.
WHOLE_FRAMES, CLOSE_UPS = (320, 288, 1), ((224, 384, 2), (448, 704, 1))
MARGIN = 0.12  # around the object's box, as a share of its longest side
SLACK = 0.015  # around the volume's outline, as a share of the picture's side
DISSENT = 0.12  # the share of the views that may be wrong about a voxel
LIKELY = 0.7  # of the votes that are tolerated
SKIRT = 0.12  # of the object's height
ON_THE_SHEET = 0.25  # the share of the views that must at first show a voxel against the sheet
SHEET_RIM, SHEET_EDGE = 0.55, 1.15  # from its centre, with the outermost markers at 1
FOREIGN = 0.05  # the density below which a colour is not the sheet's


def nothing_there(where: object) -> BetasurfError:
    return BetasurfError(
        f"{where}: the photographs agree on nothing that stands on the sheet. Keep the object in "
        "one place among the markers and wholly in view, and photograph it from all round. If it "
        "is flat, clear or a mirror, it cannot be fitted; otherwise masks help."
    )


def estimate_masks(
    pictures: Sequence[Picture], paper: Paper, where: object
) -> tuple[list[MaskEstimate], np.ndarray]:
    """Each view's mask, and the lowest and highest corners of the object's box."""
    cameras = [picture.camera for picture in pictures]
    aim = common_aim(cameras)[:2].clip(paper.low, paper.high)
    reach = 0.7 * paper.size
    box = np.array([[*aim - reach, 0], [*aim + reach, 1.8 * reach]])

    side, cells, rounds = WHOLE_FRAMES
    masks = [MaskEstimate.blank(camera.at_most(side)) for camera in cameras]
    ground = Ground(pictures, paper, aim, 0.4 * paper.size, cells)
    first = _Rounds(pictures, masks, paper, ground, box, where)
    first.suspect()
    box = first.refine(rounds)
    for side, cells, rounds in CLOSE_UPS:
        windows = [camera.cropped(*_window_on(box, camera)).at_most(side) for camera in cameras]
        masks = [*map(MaskEstimate.seen_by, masks, windows)]
        ground = Ground(pictures, paper, box.mean(axis=0), 0.8 * np.ptp(box, axis=0).max(), cells)
        box = _Rounds(pictures, masks, paper, ground, _widened(box), where).refine(rounds)
    for mask in masks:
        mask.shown &= mask.reach
    return masks, box


def _window_on(box: np.ndarray, camera: Camera) -> tuple[range, range]:
    """The columns and rows that show the object's box and some ground around it."""
    columns, rows = camera.window_around(corners_of(_widened(box)))
    is_tiny = min(len(columns), len(rows)) < 16
    return (range(camera.width), range(camera.height)) if is_tiny else (columns, rows)


def _widened(box: np.ndarray) -> np.ndarray:
    return box + MARGIN * np.ptp(box, axis=0).max() * np.array([[-1, -1, 0], [1, 1, 1]])


class _Rounds:
    """The rounds at one size, which change the masks in place. The volume is sought in `box`."""

    def __init__(
        self,
        pictures: Sequence[Picture],
        masks: Sequence[MaskEstimate],
        paper: Paper,
        ground: Ground,
        box: np.ndarray,
        where: object,
    ) -> None:
        self._masks, self._ground, self._box, self._where = masks, ground, box, where
        self._cameras = [mask.camera for mask in masks]
        self._codes = each(Picture.codes_for, pictures, self._cameras)
        self._given = [*map(Picture.mask_for, pictures, self._cameras)]
        self._places = [paper.outwardness(*on_the_plane(camera)) for camera in self._cameras]
        self._tolerated = max(1.0, DISSENT * len(masks)) + 0.2

    def suspect(self) -> None:
        """Begin with what the ground does not explain, and with colours that the sheet's rim lacks.

        The room explains nothing either, so only what shows against the sheet is believed.
        """
        predictions = self._ground.predict(self._cameras, None)
        comparisons = each(Comparison, self._codes, predictions, (~x.near for x in self._masks))
        places = self._places
        rims = zip(comparisons, places, strict=True)
        of_sheet = density([x.bins[x.is_explained & (at > SHEET_RIM) & (at < 1)] for x, at in rims])

        def weigh(index: int) -> np.ndarray:
            comparison, place, mask = comparisons[index], places[index], self._masks[index]
            is_foreign = (place < 1) & (of_sheet[comparison.bins] < FOREIGN)
            self._decide(
                index, np.maximum(comparison.surprise(), 9 * is_foreign - 9 + SURE), comparison
            )
            abstention = self._tolerated / ((1 - ON_THE_SHEET) * len(places))
            return np.maximum(mask.emptiness(), abstention * (place > SHEET_EDGE))

        self._agree(each(weigh, range(len(places))), may_be_taller=True)

    def refine(self, rounds: int) -> np.ndarray:
        """Returns the object's box."""
        for _ in range(rounds):
            colours = Colours.learned(self._masks, self._codes)
            hidden = each(
                MaskEstimate.hidden, self._masks, map(colours.chance_of_ground, self._codes)
            )
            predictions = self._ground.predict(self._cameras, hidden)
            count = len(predictions)
            box = self._agree(each(self._weigh, range(count), predictions, [colours] * count))
        return box

    def _weigh(self, index: int, prediction: Prediction, colours: Colours) -> np.ndarray:
        mask = self._masks[index]
        comparison = Comparison(self._codes[index], prediction, ~mask.near)
        off_sheet = self._places[index] > SHEET_EDGE
        mask.blind = off_sheet & comparison.is_unpredicted
        self._decide(index, comparison.evidence(colours, mask, off_sheet), comparison)
        return mask.emptiness()

    def _decide(self, index: int, evidence: np.ndarray, comparison: Comparison) -> None:
        mask, given = self._masks[index], self._given[index]
        if given is not None:
            mask.shown, mask.evidence = given, np.where(given, SURE, -SURE).astype(np.float32)
        else:
            prior = mask.prior() if mask.reach.any() else 0
            mask.shown = shown_by(evidence + prior, comparison.edges(mask.foot), mask.shown)
            mask.evidence = evidence.astype(np.float32)

    def _agree(self, emptiness: Sequence[np.ndarray], may_be_taller: bool = False) -> np.ndarray:
        """Tell each mask of the volume that they have in common, and return its box."""
        volume = carved(self._box, self._cameras, emptiness, self._tolerated)
        inside = volume.main_part()
        if not inside.any():
            raise nothing_there(self._where)
        likely = inside & (volume.votes <= LIKELY * self._tolerated)
        foot = likely.any(axis=2, keepdims=True) & (np.arange(inside.shape[2]) == 0)
        near = np.maximum.accumulate(inside[..., ::-1], axis=2)[..., ::-1]
        if may_be_taller:
            near[:] = near[..., :1]
        # Plain ground that was taken for the object leaves a low skirt, which must not hold itself.
        heights = np.arange(inside.shape[2])
        raised = likely & (heights >= int(SKIRT * heights[inside.any(axis=(0, 1))].max()))
        parts = raised, foot, near if may_be_taller else inside | foot, near
        surfaces = [*map(volume.surface_of, parts)]

        def tell(mask: MaskEstimate) -> None:
            within, foot, reach, near = (
                volume.outline(surface, mask.camera) for surface in surfaces
            )
            slack = round(SLACK * max(near.shape))
            mask.within, mask.reach = (depth_in(within) - 0.5).clip(0, 1), grown(reach, slack // 2)
            mask.foot, mask.near = grown(foot, slack), grown(near, slack)
            mask.shown = mask.shown & mask.near

        each(tell, self._masks)
        return volume.box(inside)
