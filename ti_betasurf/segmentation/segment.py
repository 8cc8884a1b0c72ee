"""The masks stage."""

import logging
from typing import Protocol

from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.segmentation.backdrop.segmenter import against_backdrop
from ti_betasurf.segmentation.result import Segmentation

log = logging.getLogger(__name__)


class Segmenter(Protocol):
    def __call__(self, cameras: CameraSolution, loader: ImageLoader) -> Segmentation | None:
        """None if this is not the way to these photographs' masks. Given masks are to be kept."""


def against_sheet(cameras: CameraSolution, loader: ImageLoader) -> Segmentation | None:
    if not cameras.markers:
        return None
    from ti_betasurf.segmentation.sheet.segmenter import segment_on_sheet  # slow to import

    return segment_on_sheet(cameras, cameras.markers, loader)


SEGMENTERS: tuple[Segmenter, ...] = (against_sheet, against_backdrop)  # the last one always answers


def segment(cameras: CameraSolution, loader: ImageLoader) -> Segmentation:
    found = next(filter(None, (segmenter(cameras, loader) for segmenter in SEGMENTERS)))
    if skipped := found.cameras.skipped:
        names = {why: sorted(x for x in skipped if skipped[x] == why) for why in skipped.values()}
        total = len(skipped) + len(found.masks)
        log.warning(
            f"{cameras.capture.folder}: {len(skipped)} of {total} photographs are skipped. "
            + " ".join(f"{', '.join(own)}: {why}." for why, own in names.items())
        )
    return found
