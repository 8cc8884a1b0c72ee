"""The masks stage."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Protocol

from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import border_share
from ti_betasurf.io.scenes.capture import ImageSet
from ti_betasurf.io.scenes.mask_files import masks_named_for
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.scene.clicks import Click
from ti_betasurf.segmentation.backdrop.segmenter import BLACK_CODE, CLEAN_BORDER, against_backdrop
from ti_betasurf.segmentation.result import Segmentation

if TYPE_CHECKING:
    from ti_betasurf.segmentation.consensus import Consensus  # slow to import

SOUND = 0.008  # the tangency error of good outlines
MOST_KEPT = 0.8  # of the photographs: if fewer are kept, the object was moved
OFFLINE = (
    "The segmenter could not be downloaded, so the object was told from its backdrop by colour, "
    "which fails in clutter, and no clicks were used or passes joined. Go online and fit again "
    "with --overwrite, or see docs/capture.md to use a copy of the model."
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
    """The sheet's outlines are the quicker and finer, unless they disagree or are in pieces."""
    if not cameras.markers:
        return None
    from ti_betasurf.segmentation.sheet.segmenter import segment_on_sheet  # slow to import

    on_markers = replace(cameras, sparse=cameras.markers.as_sparse())
    try:
        found, hull, is_broken = segment_on_sheet(cameras, cameras.markers, loader)
    except BetasurfError:
        with suppress(BetasurfError):  # the sheet's own error says more
            if prompted := by_prompts(on_markers, loader, clicks):
                return prompted
        raise
    if clicks:
        return by_prompts(on_markers, loader, clicks) or _offline(found)
    stood_still = len(found.masks) > MOST_KEPT * len(cameras.capture.records)
    is_sound = stood_still and found.error < SOUND and not is_broken
    if not is_sound and not all(mask.source == "given" for mask in found.masks):
        with suppress(BetasurfError):
            prompted = by_prompts(on_markers, loader, clicks, hull if stood_still else None)
            return prompted if prompted and _is_better(prompted, found) else found
    return found


def _is_better(prompted: Segmentation, found: Segmentation) -> bool:
    is_sound = len(prompted.masks) >= len(found.masks) and prompted.error < SOUND
    return is_sound or prompted.error < found.error


def _offline(found: Segmentation) -> Segmentation:
    log.warning(OFFLINE)
    return replace(found, warnings=(*found.warnings, OFFLINE), is_fallback=True)


def by_prompts(
    cameras: CameraSolution,
    loader: ImageLoader,
    clicks: Sequence[Click],
    hull: "Consensus | None" = None,
) -> Segmentation | None:
    if not cameras.sparse:
        return None
    from ti_betasurf.segmentation.prompted.segmenter import segment_by_prompts  # slow to import

    return segment_by_prompts(cameras, cameras.sparse, loader, clicks, hull)


def preload_segmenter(images: ImageSet, loader: ImageLoader) -> None:
    """Import its libraries, which takes seconds, if the first photograph will need it."""
    first = loader.previews(images.paths, images.color_space)[0][0]
    is_on_black = border_share(first.codes.max(axis=2) > 255 * BLACK_CODE) <= CLEAN_BORDER
    if not (is_on_black or first.has_alpha or masks_named_for([first.path], images.folder)[0]):
        import_module("ti_betasurf.segmentation.prompted.sam")


def by_colour(
    cameras: CameraSolution, loader: ImageLoader, clicks: Sequence[Click]
) -> Segmentation:
    if not cameras.sparse:
        return against_backdrop(cameras, loader)
    return _offline(against_backdrop(cameras.largest_model(), loader))


SEGMENTERS: tuple[Segmenter, ...] = (against_sheet, by_prompts, by_colour)  # the last one answers


def segment(
    cameras: CameraSolution, loader: ImageLoader, clicks: Sequence[Click] = ()
) -> Segmentation:
    _require_usable(clicks, cameras)
    found = next(filter(None, (segmenter(cameras, loader, clicks) for segmenter in SEGMENTERS)))
    if skipped := found.cameras.skipped:
        names = {why: sorted(x for x in skipped if skipped[x] == why) for why in skipped.values()}
        total = len(skipped) + len(found.masks)
        log.warning(
            f"{cameras.capture.source}: {len(skipped)} of {total} photographs are skipped. "
            + " ".join(f"{', '.join(own)}: {why}." for why, own in names.items())
        )
    return found


def _require_usable(clicks: Sequence[Click], cameras: CameraSolution) -> None:
    where, records = cameras.capture.source, cameras.capture.records
    if clicks and not cameras.method:
        log.warning(f"{where}: has poses, so the clicks are not used. Correct the run's masks.")
    elif unknown := {x.image for x in clicks} - {*(x.name for x in records), *cameras.skipped}:
        raise BetasurfError(
            f"{where}: has no photograph {min(unknown)}, which clicks.json names. Name it as in "
            f"{records[0].name}, or remove that click."
        )
