"""The masks of photographs in clutter, and the one frame in which all their passes then stand."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ti_betasurf.cameras.features.model import SparseSolution
from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.imaging.resampling import widened
from ti_betasurf.imaging.response import Response
from ti_betasurf.io.scenes.capture import Capture, ImageRecord
from ti_betasurf.photographs.decoding import Decoded
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.progress import part
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.clicks import Click
from ti_betasurf.scene.views import LEAST_UNCERTAINTY
from ti_betasurf.segmentation.backdrop.segmenter import against_backdrop
from ti_betasurf.segmentation.consensus import Consensus
from ti_betasurf.segmentation.conventions import with_mask_type
from ti_betasurf.segmentation.cropping import window_around
from ti_betasurf.segmentation.outline import Outline
from ti_betasurf.segmentation.picture import Picture, pictures_of
from ti_betasurf.segmentation.prompted.assembly import Assembly, assemble
from ti_betasurf.segmentation.prompted.outlining import passes_by, plain_outlines, prompted_passes
from ti_betasurf.segmentation.prompted.photometry import Sightings
from ti_betasurf.segmentation.prompted.prompt import Prompt
from ti_betasurf.segmentation.prompted.turntable import is_before_a_tripod, light_turns_with_camera
from ti_betasurf.segmentation.prompted.verdict import require_one_object, warnings_on
from ti_betasurf.segmentation.prompted.weights import find_weights
from ti_betasurf.segmentation.result import FoundMask, Segmentation
from ti_betasurf.threads import each, release_memory

UNCERTAINTY = 0.3  # of a pixel that the hull covers, and the outline does not
AT_FULL_SIZE = 30  # photographs. More share as many pixels, to bound the memory
HIDDEN = "the object is hidden, or was moved"
UNJOINED = "they could not be joined to the others"


def segment_by_prompts(
    cameras: CameraSolution,
    sparse: SparseSolution,
    loader: ImageLoader,
    clicks: Sequence[Click],
    hull: Consensus | None,
) -> Segmentation | None:
    """None if that needs the segmenter, and its weights cannot be had.

    A `hull` says roughly where the object is in every photograph, if that is known.
    """
    by_path, where = {x.image: x for x in cameras.capture.records}, cameras.capture.source
    posed = sparse.cameras
    records = {index: by_path[sparse.paths[index]] for index in posed}
    names = {index: record.name for index, record in records.items()}
    pictures = dict(
        zip(posed, pictures_of([*records.values()], posed.values(), loader), strict=True)
    )
    loader.forget()

    if plain := plain_outlines(pictures):
        passes = passes_by(plain, sparse.models)
    elif weights := find_weights():
        own = {k: Prompt.of([x for x in clicks if x.image == names[k]], posed[k]) for k in posed}
        with part(0, 0.85):
            passes = prompted_passes(sparse.models, pictures, own, weights, hull)
    else:
        return None
    release_memory()
    paper = cameras.markers.bundle.paper if cameras.markers else None
    assembly = require_one_object(assemble(passes, pictures, paper), pictures, names, where)
    capture = _framed(cameras.capture, records, assembly)
    if not paper:  # which has told the light already
        capture = _with_light(capture, assembly, pictures)
    del pictures

    unjoined = {index for one in assembly.apart for index in one.outlines}
    lost = names.keys() - assembly.outlines.keys()
    cameras = replace(
        cameras,
        capture=capture,
        skipped=cameras.skipped | {names[k]: UNJOINED if k in unjoined else HIDDEN for k in lost},
        markers=None,
        sparse=replace(sparse, models=[one.model for one in assembly.passes]),
    )
    found = against_backdrop(cameras, loader) if plain else _masked(cameras, assembly, loader)
    return replace(
        found,
        notes=(*found.notes, *_notes(capture, assembly)),
        warnings=(*found.warnings, *warnings_on(assembly, names, len(sparse.paths))),
        box=assembly.hull.box,
        error=assembly.error,
    )


def _framed(capture: Capture, records: Mapping[int, ImageRecord], assembly: Assembly) -> Capture:
    """In the assembly's frame, and cropped to the object."""
    outlines, numbers = assembly.outlines, assembly.pass_indices()
    zoom = min(1.0, (AT_FULL_SIZE / len(outlines)) ** 0.5)

    def framed(index: int) -> ImageRecord:
        record, pose = records[index], outlines[index].frame.to_world
        assert record.lens.size
        points = np.vstack([outlines[index].corners, assembly.hull.points.T[::7]])
        window = window_around(
            record.lens.camera(*record.lens.size, pose, record.image), None, points
        )
        return replace(record, to_world=pose, window=window, pass_index=numbers[index], zoom=zoom)

    return replace(
        capture, records=tuple(map(framed, outlines)), on_ground=not any(numbers.values())
    )


def _with_light(capture: Capture, assembly: Assembly, pictures: Mapping[int, Picture]) -> Capture:
    """With each photograph's exposure, and with what the lights are fixed to if that shows."""
    seen = Sightings.of(assembly.outlines, pictures, assembly.hull)
    first = seen.only(np.isin([*assembly.outlines], [*assembly.passes[0].outlines]))
    pairs = zip(capture.records, seen.gains(), strict=True)
    records = tuple(replace(record, response=Response(0, 0, gain)) for record, gain in pairs)
    capture = replace(capture, records=records)
    return replace(capture, lights_fixed_to="camera") if light_turns_with_camera(first) else capture


def _masked(cameras: CameraSolution, assembly: Assembly, loader: ImageLoader) -> Segmentation:
    def mask(decoded: Decoded, outline: Outline) -> FoundMask:
        is_given = decoded.view.mask is not None
        return (
            FoundMask("given") if is_given else _mask(decoded.view.camera, outline, assembly.hull)
        )

    capture = with_mask_type(cameras.capture, loader)
    masks = each(mask, loader.decoded(capture), assembly.outlines.values())
    note = "outlines: found by SAM 2.1, where no mask is given"
    return Segmentation(replace(cameras, capture=capture), tuple(masks), (note,))


def _mask(camera: Camera, outline: Outline, hull: Consensus) -> FoundMask:
    """What the other outlines need is left uncertain, so that one alone cuts nothing off."""
    shown = outline.shown_in(camera)
    missing = hull.shown_in(camera) & ~widened(shown, 2 * hull.pixels_in(camera))
    unsure = widened(missing, 2 * hull.pixels_in(camera)) & ~shown
    uncertainty = np.where(unsure, UNCERTAINTY, LEAST_UNCERTAINTY).astype(np.float32)
    return FoundMask("prompted", shown, uncertainty)


def _notes(capture: Capture, assembly: Assembly) -> Iterator[str]:
    if firsts := [b.name for a, b in pairwise(capture.records) if a.pass_index != b.pass_index]:
        count, later = capture.records[-1].pass_index + 1, " and ".join(firsts)
        yield f"passes: {count}; the object was turned over or moved before {later}"
    if capture.lights_fixed_to == "camera":
        yield "turntable, or flash: the light turns with the camera"
    elif is_before_a_tripod(assembly.passes[0].outlines):
        yield "turntable: the camera stood still, and the light is nearly even all round"
