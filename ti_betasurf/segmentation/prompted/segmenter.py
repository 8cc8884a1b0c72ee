"""The masks of photographs in clutter, and the one frame in which all their passes then stand."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ti_betasurf.cameras.features.ground import find_ground
from ti_betasurf.cameras.features.model import SparseSolution
from ti_betasurf.cameras.markers.solve import MarkerSolution
from ti_betasurf.cameras.posed import FEWEST_PHOTOGRAPHS
from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.imaging.resampling import widened
from ti_betasurf.io.scenes.capture import ImageRecord
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.progress import part
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.clicks import Click
from ti_betasurf.scene.views import LEAST_UNCERTAINTY
from ti_betasurf.segmentation.backdrop.segmenter import against_backdrop
from ti_betasurf.segmentation.conventions import with_mask_type
from ti_betasurf.segmentation.cropping import window_around
from ti_betasurf.segmentation.picture import pictures_of
from ti_betasurf.segmentation.prompted.consensus import Consensus, find_consensus
from ti_betasurf.segmentation.prompted.joining import Pass, joined
from ti_betasurf.segmentation.prompted.outline import Outline, overlap
from ti_betasurf.segmentation.prompted.outlining import passes_by, plain_outlines, prompted_passes
from ti_betasurf.segmentation.prompted.prompt import Prompt
from ti_betasurf.segmentation.prompted.standing import ground_under, standing
from ti_betasurf.segmentation.prompted.turntable import is_before_a_tripod, light_turns_with_camera
from ti_betasurf.segmentation.prompted.verdict import error_of, require_one_object, warnings_on
from ti_betasurf.segmentation.prompted.weights import find_weights
from ti_betasurf.segmentation.result import FoundMask, Segmentation
from ti_betasurf.threads import each, release_memory

UNKNOWN_SIZE = 100.0  # the longest side, which slicers then take for millimetres
LEAST_OVERLAP = 0.7  # of an outline with the hull
UNCERTAINTY = 0.3  # of a pixel that the hull covers, and the outline does not
AT_FULL_SIZE = 30  # photographs. More share as many pixels, to bound the memory
SAME_WAY_UP = np.radians(10)
HIDDEN = "the object is hidden, or was moved"
UNJOINED = "they could not be joined to the others"


def segment_by_prompts(
    cameras: CameraSolution, sparse: SparseSolution, loader: ImageLoader, clicks: Sequence[Click]
) -> Segmentation | None:
    """None if that needs the segmenter, and its weights cannot be had."""
    by_path, where = {x.image: x for x in cameras.capture.records}, cameras.capture.source
    posed = dict(sorted((k, x) for model in sparse.models for k, x in model.cameras.items()))
    records = {index: by_path[sparse.paths[index]] for index in posed}
    names = {index: record.name for index, record in records.items()}
    pictures = dict(
        zip(posed, pictures_of([*records.values()], [*posed.values()], loader), strict=True)
    )
    loader.forget()

    if plain := plain_outlines(pictures):
        passes = passes_by(plain, sparse.models)
    elif weights := find_weights():
        prompts = {
            k: Prompt.of([x for x in clicks if x.image == names[k]], posed[k]) for k in posed
        }
        with part(0, 0.85):
            passes = prompted_passes(sparse.models, pictures, prompts, weights)
    else:
        return None
    release_memory()

    passes, apart = joined([own for own in map(_agreeing, passes) if own], pictures)
    require_one_object(passes, apart, pictures, names, where)
    passes = _upright(passes, cameras.markers)
    outlines = dict(sorted((k, x) for one in passes for k, x in one.outlines.items()))
    hull, numbers = _hull_of(passes), _pass_numbers(passes)
    is_turned = not cameras.markers and light_turns_with_camera(passes[0].outlines, pictures, hull)
    del pictures

    unjoined = {index for one in apart for index in one.outlines}
    skipped = {names[k]: UNJOINED if k in unjoined else HIDDEN for k in names if k not in outlines}
    zoom = min(1.0, (AT_FULL_SIZE / len(outlines)) ** 0.5)
    framed = (_framed(records[index], x, hull) for index, x in outlines.items())
    capture = replace(
        cameras.capture,
        records=tuple(
            replace(x, pass_index=numbers[k], zoom=zoom)
            for k, x in zip(outlines, framed, strict=True)
        ),
        on_ground=not any(numbers.values()),
        lights_fixed_to="camera" if is_turned else cameras.capture.lights_fixed_to,
    )
    sparse = replace(sparse, models=[one.model for one in passes])
    skipped |= cameras.skipped
    cameras = replace(cameras, capture=capture, skipped=skipped, markers=None, sparse=sparse)
    if plain:
        found = against_backdrop(cameras, loader)
    else:
        capture = with_mask_type(capture, loader)
        views = (item.view for item in loader.decoded(capture))
        masks = each(
            lambda view, own: (
                _mask(view.camera, own, hull) if view.mask is None else FoundMask("given")
            ),
            views,
            outlines.values(),
        )
        note = "outlines: found by SAM 2.1, where no mask is given"
        found = Segmentation(replace(cameras, capture=capture), tuple(masks), (note,))
    notes = (*found.notes, *_notes(passes, numbers, names, is_turned))
    warnings = warnings_on(passes, apart, hull, names, len(sparse.paths))
    return Segmentation(
        found.cameras, found.masks, notes, (*found.warnings, *warnings), hull.box, error_of(passes)
    )


def _agreeing(own: Pass) -> Pass | None:
    """Without the photographs whose outlines are of something else."""
    if not (hull := find_consensus([*own.outlines.values()])):
        return None
    outlines = {
        index: replace(x, shown=x.shown & hull.shown_in(x.camera, margin=3))
        for index, x in own.outlines.items()
        if overlap(x.shown, hull.shown_in(x.camera)) > LEAST_OVERLAP
    }
    if len(outlines) < FEWEST_PHOTOGRAPHS:
        return None
    return replace(own, model=own.model.only(outlines), outlines=outlines)


def _hull_of(passes: Iterable[Pass]) -> Consensus:
    hull = find_consensus([x for one in passes for x in one.outlines.values()])
    assert hull, "passes are joined only if their outlines agree"
    return hull


def _upright(passes: Sequence[Pass], markers: MarkerSolution | None) -> list[Pass]:
    """As the object stood in the first. A sheet's frame is kept."""
    hull, similarity = _hull_of(passes), np.eye(4)
    if markers:
        similarity[2, 3] = -markers.bundle.paper.height(hull.box.mean(axis=0)[:2])
    else:
        similarity = standing(ground_under(passes[0], hull), hull, UNKNOWN_SIZE)
    return [one.moved(similarity) for one in passes]


def _pass_numbers(passes: Sequence[Pass]) -> dict[int, int]:
    """By photograph. Models that only a wide step had parted are one pass."""
    numbers = [0]
    for before, own in pairwise(passes):
        is_level = find_ground(before.model).up @ find_ground(own.model).up > np.cos(SAME_WAY_UP)
        numbers.append(numbers[-1] + (before.is_displaced or own.is_displaced or not is_level))
    return {index: int(n) for n, own in zip(numbers, passes, strict=True) for index in own.outlines}


def _framed(record: ImageRecord, outline: Outline, hull: Consensus) -> ImageRecord:
    assert record.lens.size
    to_world = outline.frame.to_world
    frame = record.lens.camera(*record.lens.size, to_world, record.image)
    window = window_around(frame, None, np.vstack([outline.corners, hull.points.T[::7]]))
    return replace(record, to_world=to_world, window=window)


def _mask(camera: Camera, outline: Outline, hull: Consensus) -> FoundMask:
    """What the other outlines need is left uncertain, so that one alone cuts nothing off."""
    shown = outline.shown_in(camera)
    missing = hull.shown_in(camera) & ~widened(shown, 2 * hull.pixels_in(camera))
    unsure = widened(missing, 2 * hull.pixels_in(camera)) & ~shown
    uncertainty = np.where(unsure, UNCERTAINTY, LEAST_UNCERTAINTY).astype(np.float32)
    return FoundMask("prompted", shown, uncertainty)


def _notes(
    passes: Sequence[Pass], numbers: Mapping[int, int], names: Mapping[int, str], is_turned: bool
) -> Iterator[str]:
    if firsts := {
        number: index for index, number in sorted(numbers.items(), reverse=True) if number
    }:
        later = " and ".join(names[index] for index in sorted(firsts.values()))
        yield f"passes: {len(firsts) + 1}; the object was turned over or moved before {later}"
    if is_turned:
        yield "turntable, or flash: the light turns with the camera"
    elif is_before_a_tripod(passes[0].outlines):
        yield "turntable: the camera stood still, and the light is nearly even all round"
