"""From posed photographs and their masks to the scene that is fitted."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ti_betasurf.cameras.coverage import warning_of_unseen_sides
from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.scenes.capture import Capture
from ti_betasurf.io.scenes.lights import KINDS
from ti_betasurf.photographs.loader import ImageLoader, notes_on
from ti_betasurf.scene.viewpoints import is_one_viewpoint
from ti_betasurf.scene.views import Scene
from ti_betasurf.segmentation.result import FoundMask, Segmentation, masked

log = logging.getLogger(__name__)


def prepare_scene(
    found: Segmentation, loader: ImageLoader, edits: Mapping[str, Path] | None = None
) -> Scene:
    """`edits` are the user's corrections of masks, by the names of their photographs."""
    capture, masks = _with_edits(found.cameras.capture, edits or {}), list(found.masks)
    views, decoded = loader.views(capture), loader.decoded(capture)
    for index, record in enumerate(capture.records):
        if record.edited_mask:
            views[index], masks[index] = masks[index].overruled(views[index]), FoundMask("given")
    for warning in dict.fromkeys(warning for item in decoded for warning in item.warnings):
        log.warning(warning)

    intensity_known, folder = _intensity_known(capture), capture.folder.resolve()
    notes = [*found.cameras.notes, *notes_on(decoded), _light_note(capture, intensity_known)]
    notes += [*found.notes, *(f"mask of {name}: as you corrected it" for name in edits or ())]
    cut, warnings = tuple(masked(views, masks)), (*found.warnings, *found.cameras.warnings)
    if not is_one_viewpoint(cut):
        warnings += () if found.cameras.method else tuple(warning_of_unseen_sides(cut))
    elif not all(lamp.axes_known for record in capture.records for lamp in record.lamps):
        from ti_betasurf.multiview.light_axes import with_light_axes_mended  # slow to import

        cut, on_lights = with_light_axes_mended(cut)
        warnings += on_lights
    if any(mask.shown is not None for mask in masks):  # a given cut-out has sharp edges anyway
        from ti_betasurf.photographs.sharpness import blur_warnings  # slow to import

        warnings += tuple(blur_warnings(views, cut))
    stated = ("lights_fixed_to", "unit", "on_ground", "is_mirrored", "distance", "ground_light")
    return Scene(
        cut,
        folder.name,
        intensity_known,
        folder,
        tuple(notes),
        warnings=warnings,
        **{name: getattr(capture, name) for name in stated},
    )


def _with_edits(capture: Capture, edits: Mapping[str, Path]) -> Capture:
    """A correction holds for all the photographs from its viewpoint that have none of their own."""
    places = [(record.lens, record.to_world.tobytes()) for record in capture.records]
    pairs = [*zip(capture.records, places, strict=True)]
    shared = {place: edits[record.name] for record, place in pairs if record.name in edits}
    records = (
        replace(record, edited_mask=edits.get(record.name, shared[place]))
        if place in shared
        else record
        for record, place in pairs
    )
    return replace(capture, records=tuple(records))


def _intensity_known(capture: Capture) -> bool:
    known = {lamp.intensity_known for record in capture.records for lamp in record.lamps}
    if len(known) > 1:
        raise BetasurfError(
            f'{capture.source}: some lights have an "intensity" or "power" and some have none. '
            "Give one to every light, or to none if they are equally bright."
        )
    return known == {True}


def _light_note(capture: Capture, intensity_known: bool) -> str:
    counts = sorted({len(record.lamps) for record in capture.records})
    lamps = [lamp for record in capture.records for lamp in record.lamps]
    if not lamps:
        return "lights: none given, so a fit will estimate them"
    kinds = {KINDS[type(lamp.light)] for lamp in lamps}
    number = f"{counts[0]}" if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
    note = f"lights: {number} a view ({' and '.join(sorted(kinds))})"
    if on_camera := sum(lamp.on_camera for lamp in lamps):
        note += f", {'all' if on_camera == len(lamps) else 'some'} fixed to the camera"
    return note if intensity_known else f"{note}; intensity unknown, so one gain is estimated"
