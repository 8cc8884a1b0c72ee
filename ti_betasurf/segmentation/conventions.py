"""The choices in reading photographs that are made once for a whole scene."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.io.scenes.capture import Capture
from ti_betasurf.multiview.silhouettes import Silhouette, tangent_errors
from ti_betasurf.photographs.clipping import NEARLY, clipping_peak
from ti_betasurf.photographs.decoding import Decoded
from ti_betasurf.photographs.mask_types import judge_masks
from ti_betasurf.scene.views import Scene

log = logging.getLogger(__name__)


def with_mask_type(capture: Capture, decoded: Sequence[Decoded]) -> Capture | None:
    """The capture with its masks read another way, if they are no outlines."""
    pairs = zip(capture.records, decoded, strict=True)
    judged = [
        (record, item.masked) for record, item in pairs if item.masked and not record.mask_type
    ]
    mask_type = judge_masks([masked for _, masked in judged])
    if mask_type == "object" or (mask_type == "inverted" and not judged[0][0].mask):
        return None
    meaning = "the object" if mask_type == "inverted" else "pixels to ignore"
    log.warning(
        f"The masks are no white outlines of the object, so their black is taken for {meaning}. "
        f'Add "mask_type": "{mask_type}" to the scene to confirm that, or "object" to overrule it.'
    )
    records = (
        replace(record, mask_type=record.mask_type or mask_type) for record in capture.records
    )
    return replace(capture, records=tuple(records))


def with_exif_settled(
    capture: Capture, decoded: Sequence[Decoded], load: Callable[[Capture], Scene]
) -> Capture | None:
    """The capture with EXIF's turns taken the other way, if its calibration calls for that.

    One program made the whole calibration, so the photographs whose size tells speak for the rest.
    If none tells, the outlines do.
    """
    turns = [item.turn for item in decoded]
    unsure = [index for index, turn in enumerate(turns) if turn and not turn.is_forced]
    if capture.exif_is_settled or not unsure:
        return None
    is_made = not capture.records[unsure[0]].ignore_exif
    other = _with_records(capture, ignore_exif=is_made)
    told = {turn.is_made for turn in turns if turn and turn.is_forced}
    if len(told) == 1:
        return None if is_made in told else other
    as_read, otherwise = (_disagreement(load, one, unsure) for one in (capture, other))
    return other if otherwise < 0.6 * as_read else None


def with_clipping_found(decoded: list[Decoded]) -> list[Decoded]:
    """With the white level of a sensor whose codes do not fill the file's."""
    if not (peak := clipping_peak([item.peak for item in decoded])):
        return decoded

    def clipped(item: Decoded) -> Decoded:
        level = float(item.encoding.to_light(np.array([NEARLY * peak.share]))[0])
        view = replace(item.view, white_level=level)
        note = f"clipping: at {peak.value:g}, where the brightest samples pile up"
        return replace(item, view=view, notes=(*item.notes, note))

    return [clipped(item) if item.peak.dtype == peak.dtype else item for item in decoded]


def _with_records(capture: Capture, **changes: Any) -> Capture:
    return replace(capture, records=tuple(replace(record, **changes) for record in capture.records))


def _disagreement(load: Callable[[Capture], Scene], capture: Capture, which: list[int]) -> float:
    """How far the outlines of some views are from those of all the others."""
    try:
        views = load(capture).views
    except BetasurfError:
        return np.inf
    shown = {i: pixels for i, view in enumerate(views) if (pixels := foreground(view)).any()}
    counted = np.isin(list(shown), which)
    if len(shown) < 3 or not counted.any():
        return np.nan
    errors = tangent_errors([Silhouette.of(views[i].camera, pixels) for i, pixels in shown.items()])
    return float(errors[counted].mean()) or np.nan
