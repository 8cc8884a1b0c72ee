"""The masks of photographs on a marker sheet, and what a user should know of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.cameras import coverage
from ti_betasurf.cameras.markers.solve import FEWEST_PHOTOGRAPHS, MarkerSolution
from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.imaging.resampling import shrunk
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.io.scenes.capture import ImageRecord
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.photographs.mask_images import alpha_of, read_mask
from ti_betasurf.photographs.mask_types import Masked, judge_masks
from ti_betasurf.segmentation.conventions import with_mask_type
from ti_betasurf.segmentation.result import FoundMask, Segmentation
from ti_betasurf.segmentation.sheet.estimate import MaskEstimate
from ti_betasurf.segmentation.sheet.picture import Picture
from ti_betasurf.segmentation.sheet.rounds import estimate_masks, nothing_there
from ti_betasurf.threads import each

MOST_GUESSED, MOST_CLIPPED = 0.4, 0.015  # sound captures have about 0.1, and none
MISSING = "the object is missing, or was moved"


def segment_on_sheet(
    cameras: CameraSolution, markers: MarkerSolution, loader: ImageLoader
) -> Segmentation:
    capture, paper = cameras.capture, markers.bundle.paper
    found, box = estimate_masks(_pictures(capture.records, markers, loader), paper, capture.folder)
    empty = [k for k, one in zip(markers.bundle.cameras, found, strict=True) if one.lacks_object]
    kept = [pair for pair in zip(capture.records, found, strict=True) if not pair[1].lacks_object]
    if len(kept) < max(FEWEST_PHOTOGRAPHS, len(found) / 2):
        raise nothing_there(capture.folder)

    ground = paper.height(box.mean(axis=0)[:2])  # the paper may bend
    records, estimates = tuple(_framed(*pair, ground) for pair in kept), [x for _, x in kept]
    capture = with_mask_type(replace(capture, records=records), loader)
    masks = each(
        lambda x, own: own.found_in(x.view.camera) if x.view.mask is None else FoundMask("given"),
        loader.decoded(capture),
        estimates,
    )
    skipped = cameras.skipped | {markers.paths[index].name: MISSING for index in empty}
    bearings = coverage.bearings(np.array([x.camera.position for x in estimates]), box.mean(axis=0))
    missing = coverage.missing_sides(*bearings, coverage.WIDE) + coverage.missing_heights(
        bearings[1]
    )
    sides = (
        f"{', '.join(missing)}; {records[0].name} shows the front" if missing else "from all round"
    )
    return Segmentation(
        replace(cameras, capture=capture, skipped=skipped, markers=markers.without(empty, MISSING)),
        tuple(masks),
        (
            "outlines: found against the sheet and the table, where no mask is given",
            f"views: {sides}",
        ),
        tuple(_warnings(estimates, bearings, records[0].name)),
        box,
    )


def _pictures(
    records: Sequence[ImageRecord], markers: MarkerSolution, loader: ImageLoader
) -> list[Picture]:
    """With the user's own masks, if those are outlines."""
    previews = loader.previews(markers.paths, records[0].color_space)[0]
    posed, masks, judged = markers.bundle.cameras, {}, []
    for record, index in zip(records, posed, strict=True):
        if record.mask_type or not (record.mask or previews[index].has_alpha):
            continue
        raster = read_raster(record.image)
        upright, path = raster.upright(), record.mask
        mask = read_mask(path, upright, raster.orientation) if path else alpha_of(upright)
        if mask is not None and mask.min() < 0.99:
            masks[index] = shrunk(mask, max(previews[index].codes.shape) // 2)
            judged.append(Masked.of(posed[index].camera, upright.channels, mask))
    if (meaning := judge_masks(judged)) != "object":
        masks = {index: 1 - mask for index, mask in masks.items() if meaning == "inverted"}
    return each(lambda k: Picture.undistorted(previews[k].codes, posed[k], masks.get(k)), posed)


def _framed(record: ImageRecord, estimate: MaskEstimate, ground: np.ndarray) -> ImageRecord:
    """Cropped to the object, and with z = 0 where that stands."""
    assert record.lens.size
    frame = record.lens.camera(*record.lens.size, record.to_world, record.image)
    to_world = record.to_world.copy()
    to_world[2, 3] -= ground
    return replace(record, to_world=to_world, window=estimate.window_in(frame))


def _warnings(
    estimates: Sequence[MaskEstimate], bearings: tuple[np.ndarray, np.ndarray], front: str
) -> Iterator[str]:
    if missing := coverage.missing_sides(*bearings, coverage.TOO_WIDE):
        yield (
            f"Part of the shape is a guess. If {front} shows the front, there are "
            f"{' and '.join(missing)}. Add photographs from there."
        )
    if np.mean([one.clipped for one in estimates]) > MOST_CLIPPED:
        yield (
            "The mesh cannot be trusted: the photographs disagree on the object's outline. See "
            "them with `betasurf check`, and remove any in which it has moved or is hidden."
        )
    if np.mean([one.guessed for one in estimates]) > MOST_GUESSED:
        yield (
            "The outlines cannot be trusted: much of the object looks like the sheet. See them "
            "with `betasurf check`, and correct the run's masks or use a sheet of another colour."
        )
