"""The masks stage."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.scene.clicks import Click
from ti_betasurf.segmentation.backdrop.segmenter import against_backdrop
from ti_betasurf.segmentation.result import Segmentation

OFFLINE = (
    "The segmenter could not be downloaded, so the object was told from its backdrop by colour, "
    "which fails in clutter, and passes were not joined. Go online and fit again with "
    "--overwrite, or see docs/capture.md to use a copy of the model."
)

log = logging.getLogger(__name__)


class Segmenter(Protocol):
    def __call__(
        self, cameras: CameraSolution, loader: ImageLoader, clicks: Sequence[Click]
    ) -> Segmentation | None:
        """None if this is not the way to these photographs' masks. Given masks are to be kept."""


def against_sheet(
    cameras: CameraSolution, loader: ImageLoader, clicks: Sequence[Click]
) -> Segmentation | None:
    if not cameras.markers:
        return None
    from ti_betasurf.segmentation.sheet.segmenter import segment_on_sheet  # slow to import

    prompted = replace(cameras, sparse=cameras.markers.as_sparse())
    if clicks and (found := by_prompts(prompted, loader, clicks)):
        return found
    return segment_on_sheet(cameras, cameras.markers, loader)


def by_prompts(
    cameras: CameraSolution, loader: ImageLoader, clicks: Sequence[Click]
) -> Segmentation | None:
    if not cameras.sparse:
        return None
    from ti_betasurf.segmentation.prompted.segmenter import segment_by_prompts  # slow to import

    return segment_by_prompts(cameras, cameras.sparse, loader, clicks)


def by_colour(
    cameras: CameraSolution, loader: ImageLoader, clicks: Sequence[Click]
) -> Segmentation:
    if not cameras.sparse:
        return against_backdrop(cameras, loader)
    log.warning(OFFLINE)
    found = against_backdrop(cameras.largest_model(), loader)
    return replace(found, warnings=(*found.warnings, OFFLINE))


SEGMENTERS: tuple[Segmenter, ...] = (against_sheet, by_prompts, by_colour)  # the last one answers


def segment(
    cameras: CameraSolution, loader: ImageLoader, clicks: Sequence[Click] = ()
) -> Segmentation:
    found = next(filter(None, (segmenter(cameras, loader, clicks) for segmenter in SEGMENTERS)))
    if skipped := found.cameras.skipped:
        names = {why: sorted(x for x in skipped if skipped[x] == why) for why in skipped.values()}
        total = len(skipped) + len(found.masks)
        log.warning(
            f"{cameras.capture.source}: {len(skipped)} of {total} photographs are skipped. "
            + " ".join(f"{', '.join(own)}: {why}." for why, own in names.items())
        )
    return found
