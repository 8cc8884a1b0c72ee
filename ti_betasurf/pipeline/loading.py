"""Loading a scene from a folder, in whichever format it is."""

import logging
from collections import Counter
from dataclasses import replace
from functools import partial
from math import isfinite, log2
from pathlib import Path

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.colour import COLOR_SPACES
from ti_betasurf.io.scenes.capture import Capture
from ti_betasurf.io.scenes.layouts import read_capture
from ti_betasurf.io.scenes.lights import KINDS
from ti_betasurf.io.scenes.mask_files import require_masks_for, with_masks_found
from ti_betasurf.io.scenes.transforms import read_test_transforms
from ti_betasurf.limits import require_within_limit
from ti_betasurf.photographs.decoding import Decoded, decode
from ti_betasurf.photographs.ignored import blacked_out, filled_in
from ti_betasurf.scene.views import Scene, View
from ti_betasurf.segmentation.backdrop.segmenter import without_backdrop
from ti_betasurf.segmentation.conventions import (
    with_clipping_found,
    with_exif_settled,
    with_mask_type,
)
from ti_betasurf.segmentation.cropping import find_windows

log = logging.getLogger(__name__)


def load_scene(
    path: str | Path,
    *,
    color_space: str | None = None,
    max_size: int = 800,
    crop: bool = True,
    marker_size: float | None = None,
) -> Scene:
    """Load the training views from a scene's folder or from its calibration file.

    `color_space` ("srgb" or "linear") overrides the scene's own. Images whose longest side is
    above `max_size` are downscaled to it; with `crop`, a small object is first cut from its frame.
    A folder of photographs alone must show a marker sheet. `marker_size` is then the side of a
    marker's black square in millimetres, which our own sheet does not need.
    """
    _require_sound(color_space, max_size)
    capture = read_capture(Path(path).expanduser(), color_space, marker_size)
    return scene_of(capture, color_space, max_size, crop)


def scene_of(capture: Capture, color_space: str | None, max_size: int, crop: bool = True) -> Scene:
    """Read a capture's photographs, and find the object in them."""
    develop_all = partial(decode_records, color_space=color_space, max_size=max_size)
    if not capture.findings:  # a marker sheet's masks were found with its poses
        capture = with_masks_found(capture)
    decoded = develop_all(capture)
    if revised := with_mask_type(capture, decoded):
        del decoded  # or two sets of images would be held at once
        capture, decoded = revised, develop_all(revised)
    if revised := with_exif_settled(capture, decoded, lambda x: _assembled(x, develop_all(x))):
        del decoded
        capture, decoded = revised, develop_all(revised)
    scene = _assembled(capture, decoded)

    may_crop = crop and any(item.is_whole_but_smaller for item in decoded)
    if may_crop and (windows := find_windows(scene.views, [item.frame for item in decoded])):
        del scene, decoded
        pairs = zip(capture.records, windows, strict=True)
        capture = replace(capture, records=tuple(replace(x, window=window) for x, window in pairs))
        decoded = develop_all(capture)
        scene = _assembled(capture, decoded)
    for warning in dict.fromkeys(warning for item in decoded for warning in item.warnings):
        log.warning(warning)
    return scene


def load_test_views(
    scene: Scene, *, color_space: str | None = None, max_size: int = 800
) -> tuple[View, ...]:
    """The views that are held out of the fit, if the scene has any. They are never cropped."""
    capture = scene.folder and read_test_transforms(scene.folder)
    return scene_of(capture, color_space, max_size, crop=False).views if capture else ()


def reference_path(scene: Scene) -> Path | None:
    """The true surface, if the scene comes with one."""
    path = scene.folder and scene.folder / "reference.ply"
    return path if path and path.is_file() else None


def _require_sound(color_space: str | None, max_size: int) -> None:
    if color_space not in (None, *COLOR_SPACES):
        raise BetasurfError(f'Unknown colour space {color_space!r}. Use "srgb" or "linear".')
    if max_size < 16:
        raise BetasurfError(f"A working size of {max_size} pixels is too small. Use 16 or more.")


def decode_records(capture: Capture, color_space: str | None, max_size: int) -> list[Decoded]:
    _require_sound(color_space, max_size)
    decoded, white_balance = [], None  # a camera chooses its own anew for each photograph
    for record in capture.records:
        decoded.append(decode(replace(record, white_balance=white_balance), color_space, max_size))
        camera = decoded[-1].view.camera
        white_balance = white_balance or decoded[-1].white_balance
        require_within_limit(
            "pixels in all views",
            camera.width * camera.height * len(capture.records),
            capture.source,
            "Lower --max-size, or use fewer views.",
        )
    return with_clipping_found(decoded)


def _assembled(capture: Capture, decoded: list[Decoded]) -> Scene:
    intensity_known = _intensity_known(capture)
    notes = (*capture.notes, *_image_notes(decoded), _light_note(capture, intensity_known))
    folder, views = capture.folder.resolve(), tuple(filled_in(item.view) for item in decoded)
    stated = ("lights_fixed_to", "unit", "on_ground", "is_mirrored", "distance")
    facts = {name: getattr(capture, name) for name in stated}
    scene = Scene(views, folder.name, intensity_known, folder, notes, **facts)
    if capture.finish:
        scene = capture.finish(scene)
    bare = {view.name for view in scene.views if view.mask is None and not view.outline}
    scene = without_backdrop(scene, [item.ripple for item in decoded])
    guessed = bare & {view.name for view in scene.views if view.outline}
    require_masks_for([x for x in capture.records if x.name in guessed and not x.mask], capture)
    return replace(scene, views=tuple(map(blacked_out, scene.views)))


def _intensity_known(capture: Capture) -> bool:
    known = {lamp.intensity_known for record in capture.records for lamp in record.lamps}
    if len(known) > 1:
        raise BetasurfError(
            f'{capture.source}: some lights have an "intensity" or "power" and some have none. '
            "Give one to every light, or to none if they are equally bright."
        )
    return known == {True}


def _image_notes(decoded: list[Decoded]) -> list[str]:
    counts = Counter(note for item in decoded for note in item.notes)
    notes = [
        note if count == len(decoded) else f"{note}, in {count} of {len(decoded)} views"
        for note, count in counts.items()
    ]
    exposures = [item.view.exposure for item in decoded if item.view.exposure]
    if len(exposures) == len(decoded) and (stops := log2(max(exposures) / min(exposures))):
        notes.append(f"exposure: differs by up to {stops:.1f} stops, by EXIF")
    views = [item.view for item in decoded if isfinite(item.view.white_level)]
    if clipped := max(
        (float((view.image >= view.white_level).mean()) for view in views), default=0
    ):
        notes.append(f"highlights: up to {100 * clipped:.2g}% of a view is clipped")
    return notes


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
