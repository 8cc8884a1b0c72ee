"""From the markers in some photographs to their cameras, in the sheet's frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import cv2
import numpy as np

from ti_betasurf.cameras.features.model import SparseModel, SparseSolution
from ti_betasurf.cameras.markers.bundle_adjustment import Bundle, adjust
from ti_betasurf.cameras.markers.corners import Detection
from ti_betasurf.cameras.markers.crops import find_cropped
from ti_betasurf.cameras.markers.design import Design, recognised
from ti_betasurf.cameras.markers.detection import Family, find_family
from ti_betasurf.cameras.markers.layout import FEWEST_MARKERS, MARKER, Layout, find_layout
from ti_betasurf.cameras.markers.paper import Paper
from ti_betasurf.cameras.posed import FEWEST_PHOTOGRAPHS
from ti_betasurf.errors import BetasurfError
from ti_betasurf.photographs.previews import IntrinsicsGroup, Preview
from ti_betasurf.scene.sheet_scale import RULER, SheetScale
from ti_betasurf.threads import each

# A photograph is blurred if its edges are this many times as soft as is usual among the others,
# and also softer than this share of its longer side.
BLURRED, SOFT = 2.5, 0.0011
BLURRED_ONE, MIRRORED_ONE = "blurred", "mirrored; flip it back to use it"
CROPPED_ONE = "cropped, which hides where it was taken from; use the original"
UNUSABLE = BLURRED_ONE, MIRRORED_ONE, CROPPED_ONE
MANY_MARKERS = 16  # in a photograph: more than a mirror image gives by chance
MOST_STRETCH = 0.015  # curled paper and a rolling shutter pass for less
STRETCHED = (
    "The size may be wrong: the sheet was printed {:.0%} longer one way than the other. On our own "
    "sheet, measure the ruler and give its length with --ruler. Or print the page again at 100%."
)
MANY_CROPPED = (
    "The cameras cannot be trusted: many photographs were cropped, each in its own way. Use the "
    "originals."
)


class NoSheet(BetasurfError):
    """Too few of the photographs show one sheet of markers."""


@dataclass(frozen=True, eq=False)
class MarkerSolution:
    """`paths` are those of all the photographs that were searched, and `skipped` says, by the
    index of each that has no camera in the bundle, why."""

    paths: list[Path]
    family: Family
    bundle: Bundle
    detections: list[list[Detection]]
    skipped: dict[int, str]
    unit: str | None
    scale_note: str
    is_ours: bool  # the sheet
    warnings: tuple[str, ...] = ()

    def as_sparse(self) -> SparseSolution:
        """With the markers' corners for points."""
        layout, cameras = self.bundle.layout, self.bundle.cameras
        corners = self.bundle.paper.lifted(layout.quads).reshape(-1, 3)
        numbers = np.arange(len(corners)).reshape(-1, 4)
        seen = {index: numbers[[*layout.seen[index]]].ravel() for index in cameras}
        return SparseSolution(self.paths, [SparseModel(cameras, corners, seen)])

    def without(self, indices: Sequence[int], why: str) -> "MarkerSolution":
        cameras = {k: one for k, one in self.bundle.cameras.items() if k not in indices}
        skipped = self.skipped | dict.fromkeys(indices, why)
        return replace(self, bundle=replace(self.bundle, cameras=cameras), skipped=skipped)


def solve_cameras(previews: Sequence[Preview], scale: SheetScale, where: object) -> MarkerSolution:
    sensors = [one.sensor for one in previews]
    greys = [cv2.cvtColor(one.codes, cv2.COLOR_RGB2GRAY) for one in previews]
    family = find_family(greys)
    if family is None:
        raise NoSheet(
            f"{where}: no ArUco or AprilTag markers show in the photographs. Leave out "
            "--marker-size and --ruler, or print `betasurf sheet` and photograph the object on it."
        )
    detections = each(family.detections, greys)
    few = max(MANY_MARKERS, max(map(len, detections)) / 2)
    doubted = [index for index, own in enumerate(detections) if len(own) < few]
    mirrored = [*compress(doubted, each(family.is_mirrored_in, (greys[k] for k in doubted)))]
    if 2 * len(mirrored) > len(greys):
        raise BetasurfError(
            f"{where}: the markers are mirrored in {len(mirrored)} of {len(greys)} photographs, "
            f"such as {previews[mirrored[0]].path.name}, so the model would be too. A front camera "
            "saves them so. Flip them back, or take them again with the rear camera."
        )
    skipped = _unusable(detections, sensors) | dict.fromkeys(mirrored, MIRRORED_ONE)
    usable = [[] if index in skipped else own for index, own in enumerate(detections)]
    layout = find_layout(usable, [grey.shape for grey in greys])
    bundle = adjust(layout, sensors) if sum(map(bool, layout.seen)) >= FEWEST_PHOTOGRAPHS else None
    if not bundle or len(bundle.cameras) < FEWEST_PHOTOGRAPHS:
        raise NoSheet(
            f"{where}: fewer than {FEWEST_PHOTOGRAPHS} sharp photographs show the same sheet of "
            "markers. Take a dozen with most of the markers in view, on a flat sheet such as "
            "`betasurf sheet` prints, or leave out --marker-size."
        )
    for index in set(range(len(previews))) - {*skipped, *bundle.cameras}:
        skipped[index] = "its markers do not fit the sheet"
    ours = recognised(family, bundle.layout)
    turn, shift, unit, note = _placement(ours, bundle.layout, scale, where)
    paths, bundle = [one.path for one in previews], _moved(bundle, turn, shift)
    cropped = find_cropped(bundle.cameras, sensors)
    are_many = 3 * len(cropped) > len(bundle.cameras)
    warnings = [MANY_CROPPED] * are_many
    if bundle.stretch > MOST_STRETCH and not scale.ruler:
        warnings.append(STRETCHED.format(bundle.stretch))
    found = MarkerSolution(
        paths, family, bundle, detections, skipped, unit, note, bool(ours), (*warnings,)
    )
    return found if are_many else found.without(cropped, CROPPED_ONE)


def _placement(
    ours: tuple[Design, complex, complex] | None, layout: Layout, scale: SheetScale, where: object
) -> tuple[complex, complex, str | None, str]:
    """a and b such that a·(x + iy) + b is in the sheet's frame, with its unit and a note."""
    if ours:
        design, turn, shift = ours
        zoom = scale.marker / design.marker if scale.marker else (scale.ruler or RULER) / RULER
        note = f"millimetres, from our own sheet with markers of {zoom * design.marker:g} mm"
        advice = "" if scale else f"; give --ruler if its ruler is not {RULER} mm long"
        return zoom * turn, zoom * shift, "mm", note + advice
    if scale.ruler:
        raise BetasurfError(
            f"{where}: the sheet is not one of betasurf's, so its ruler is unknown. Leave that "
            "out, and give --marker-size or the object's size."
        )
    turn, shift = _squared_up(layout, scale.marker or 1)
    if scale.marker:
        return turn, shift, "mm", f"millimetres, from markers of {scale.marker:g} mm"
    note = "one side of a marker's black square; give --marker-size for millimetres"
    return turn, shift, None, note


def _unusable(
    detections: Sequence[Sequence[Detection]], sensors: Sequence[IntrinsicsGroup]
) -> dict[int, str]:
    # The sharper markers count, as the far ones may only be out of focus.
    blurs = {
        index: np.quantile([one.blur for one in own], 0.3) / max(sensor.width, sensor.height)
        for index, (own, sensor) in enumerate(zip(detections, sensors, strict=True))
        if len(own) >= FEWEST_MARKERS
    }
    limit = max(SOFT, BLURRED * np.median([*blurs.values()])) if blurs else 0
    return {
        index: BLURRED_ONE if index in blurs else "no sheet, or too blurred to read it"
        for index in range(len(detections))
        if blurs.get(index, np.inf) > limit
    }


def _squared_up(layout: Layout, side: float) -> tuple[complex, complex]:
    """a and b such that a·(x + iy) + b centres the markers, and gives the usual one this side."""
    corners = layout.quads @ [1, 1j]
    turns = np.mean(corners / (MARKER @ [1, 1j]), axis=1)
    # The axes follow the markers' sides, and of the four ways the one that most markers face.
    ways = np.exp(1j * np.angle(np.sum(turns**4)) / 4) * 1j ** np.arange(4)
    turn = side / np.median(np.abs(turns)) / ways[np.real(turns.sum() / ways).argmax()]
    x, y = (turn * corners).real, (turn * corners).imag
    return turn, -complex(x.min() + x.max(), y.min() + y.max()) / 2


def _moved(bundle: Bundle, turn: complex, shift: complex) -> Bundle:
    """Also levelled, so that the paper is about at z = 0."""
    scale, before = abs(turn), bundle.paper.lifted(bundle.layout.quads).reshape(-1, 3)
    centre = before.mean(axis=0)
    up = np.linalg.svd(before - centre, full_matrices=False)[2][2]
    up *= np.sign(up[2])
    across = np.cross(up, [turn.real, -turn.imag, 0])
    across /= np.linalg.norm(across)
    rotation = np.array([np.cross(across, up), across, up])
    middle = turn * complex(*centre[:2]) + shift

    def placed(points: np.ndarray) -> np.ndarray:
        return scale * (points - centre) @ rotation.T + [middle.real, middle.imag, 0]

    cameras = {}
    for index, posed in bundle.cameras.items():
        to_world = np.eye(4)
        to_world[:3, :3] = rotation @ posed.camera.to_world[:3, :3]
        to_world[:3, 3] = placed(posed.camera.position)
        cameras[index] = replace(posed, camera=replace(posed.camera, to_world=to_world))
    after = placed(before)
    layout = replace(bundle.layout, quads=after[:, :2].reshape(-1, 4, 2))
    return Bundle(layout, Paper.through(after), cameras, bundle.stretch)
