"""What the masks and the EXIF turns of a capture mean, where its files do not say."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.io.scenes.capture import Capture
from ti_betasurf.multiview.silhouettes import Silhouette, tangent_errors
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.photographs.mask_types import judge_masks
from ti_betasurf.scene.views import View

Load = Callable[[Capture], Sequence[View]]  # decodes and segments

log = logging.getLogger(__name__)


def with_mask_type(capture: Capture, loader: ImageLoader) -> Capture:
    """With its masks read another way, if they are no outlines."""
    decoded = loader.decoded(capture)
    pairs = zip(capture.records, decoded, strict=True)
    judged = [
        (record, item.masked) for record, item in pairs if item.masked and not record.mask_type
    ]
    mask_type = judge_masks([masked for _, masked in judged])
    if mask_type == "object" or (mask_type == "inverted" and not judged[0][0].mask):
        return capture
    meaning = "the object" if mask_type == "inverted" else "pixels to ignore"
    log.warning(
        f"The masks are no white outlines of the object, so their black is taken for {meaning}. "
        f'Add "mask_type": "{mask_type}" to the scene to confirm that, or "object" to overrule it.'
    )
    records = (
        replace(record, mask_type=record.mask_type or mask_type) for record in capture.records
    )
    return replace(capture, records=tuple(records))


def with_exif_settled(capture: Capture, loader: ImageLoader, load: Load) -> Capture:
    """With EXIF's turns taken the other way, if its calibration calls for that.

    One program made the whole calibration, so the photographs whose size tells speak for the rest.
    If none tells, the outlines do.
    """
    turns = [item.turn for item in loader.decoded(capture)]
    unsure = [index for index, turn in enumerate(turns) if turn and not turn.is_forced]
    if capture.exif_is_settled or not unsure:
        return capture
    is_made = not capture.records[unsure[0]].ignore_exif
    other = capture.with_all(ignore_exif=is_made)
    told = {turn.is_made for turn in turns if turn and turn.is_forced}
    if len(told) == 1:
        return capture if is_made in told else other
    as_read, otherwise = (_disagreement(load, one, unsure) for one in (capture, other))
    return other if otherwise < 0.6 * as_read else capture


def _disagreement(load: Load, capture: Capture, which: list[int]) -> float:
    """How far the outlines of some views are from those of all the others."""
    try:
        views = load(capture)
    except BetasurfError:
        return np.inf
    shown = {i: pixels for i, view in enumerate(views) if (pixels := foreground(view)).any()}
    counted = np.isin(list(shown), which)
    if len(shown) < 3 or not counted.any():
        return np.nan
    errors = tangent_errors([Silhouette.of(views[i].camera, pixels) for i, pixels in shown.items()])
    return float(errors[counted].mean()) or np.nan
