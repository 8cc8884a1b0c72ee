"""The masks of photographs on a marker sheet, and what a user should know of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ti_betasurf.cameras import coverage
from ti_betasurf.cameras.markers.solve import MarkerSolution
from ti_betasurf.cameras.posed import FEWEST_PHOTOGRAPHS
from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.io.scenes.capture import ImageRecord
from ti_betasurf.multiview.silhouettes import Silhouette, usual_tangent_error
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.segmentation.consensus import Consensus, find_consensus
from ti_betasurf.segmentation.conventions import with_mask_type
from ti_betasurf.segmentation.outline import Outline
from ti_betasurf.segmentation.picture import pictures_of
from ti_betasurf.segmentation.result import FoundMask, Segmentation
from ti_betasurf.segmentation.sheet.estimate import MaskEstimate
from ti_betasurf.segmentation.sheet.rounds import estimate_masks, nothing_there
from ti_betasurf.threads import each

MOST_GUESSED, MOST_CLIPPED = 0.4, 0.015  # sound captures have about 0.1, and none
MISSING = "the object is missing, or was moved"


class OnSheet(NamedTuple):
    segmentation: Segmentation
    hull: Consensus | None  # in the markers' frame
    is_broken: bool  # some outline is in pieces


def segment_on_sheet(
    cameras: CameraSolution, markers: MarkerSolution, loader: ImageLoader
) -> OnSheet:
    capture, paper = cameras.capture, markers.bundle.paper
    pictures = pictures_of(capture.records, markers.bundle.cameras.values(), loader)
    found, box = estimate_masks(pictures, paper, capture.source)
    del pictures
    empty = [k for k, one in zip(markers.bundle.cameras, found, strict=True) if one.lacks_object]
    kept = [pair for pair in zip(capture.records, found, strict=True) if not pair[1].lacks_object]
    if len(kept) < max(FEWEST_PHOTOGRAPHS, len(found) / 2):
        raise nothing_there(capture.source)

    cameras_of = dict(zip(found, markers.bundle.cameras.values(), strict=True))
    outlines = [Outline(cameras_of[x].camera, x.camera, x.shown) for _, x in kept]
    ground = float(paper.height(box.mean(axis=0)[:2]))
    ground = hull.sunk_ground(ground, outlines) if (hull := find_consensus(outlines)) else ground
    records, estimates = tuple(_framed(*pair, ground) for pair in kept), [x for _, x in kept]
    capture = with_mask_type(replace(capture, records=records), loader)
    masks = each(
        lambda x, own: own.found_in(x.view.camera) if x.view.mask is None else FoundMask("given"),
        loader.decoded(capture),
        estimates,
    )
    pairs = zip(cameras.capture.records, found, strict=True)
    skipped = cameras.skipped | {record.name: MISSING for record, x in pairs if x.lacks_object}
    bearings = coverage.bearings(np.array([x.camera.position for x in estimates]), box.mean(axis=0))
    missing = coverage.missing_sides(*bearings, coverage.WIDE) + coverage.missing_heights(
        bearings[1]
    )
    sides = (
        f"{', '.join(missing)}; {records[0].name} shows the front" if missing else "from all round"
    )
    segmentation = Segmentation(
        replace(cameras, capture=capture, skipped=skipped, markers=markers.without(empty, MISSING)),
        tuple(masks),
        (
            "outlines: found against the sheet and the table, where no mask is given",
            f"views: {sides}",
        ),
        tuple(_warnings(estimates, bearings, records[0].name)),
        box,
        usual_tangent_error([Silhouette.of(one.camera, one.shown) for one in estimates]),
    )
    return OnSheet(segmentation, hull, any(one.is_broken for one in estimates))


def _framed(record: ImageRecord, estimate: MaskEstimate, ground: float) -> ImageRecord:
    """Cropped to the object, and with z = 0 where that stands."""
    assert record.lens.size
    frame = record.lens.camera(*record.lens.size, record.to_world, record.image)
    to_world = record.to_world.copy()
    to_world[2, 3] -= ground
    return replace(record, to_world=to_world, window=estimate.window_in(frame))


def _warnings(
    estimates: Sequence[MaskEstimate], bearings: tuple[np.ndarray, np.ndarray], front: str
) -> Iterator[str]:
    yield from coverage.warning_of_gaps(*bearings, front)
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
