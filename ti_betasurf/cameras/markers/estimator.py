"""The cameras of photographs that show a sheet of markers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.cameras.markers.photometry import PAPER, PAPER_ALBEDO, measure_responses
from ti_betasurf.cameras.markers.solve import UNUSABLE, MarkerSolution, NoSheet, solve_cameras
from ti_betasurf.cameras.posed import note_on, reprojection_errors
from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.imaging.response import Response
from ti_betasurf.io.scenes.capture import Capture, ImageSet
from ti_betasurf.io.scenes.lights import warn_if_unused
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.photographs.previews import Preview
from ti_betasurf.scene.views import FixedTo
from ti_betasurf.threads import release_memory

MOSTLY_FLASH = 0.6  # of the light on the paper
WORST_ERROR = 0.0015  # of a photograph's longer side


def cameras_on_sheet(images: ImageSet, loader: ImageLoader) -> CameraSolution | None:
    """None if they show no sheet, unless the user has given a measure of one."""
    folder, (previews, unread) = images.folder, loader.previews(images.paths, images.color_space)
    try:
        markers = solve_cameras(previews, images.sheet, images.where)
    except NoSheet:
        if not images.sheet:
            return None
        raise
    release_memory()
    warn_if_unused(
        folder / "lights.json",
        "the lights on a marker sheet are estimated. To use it, put it in the scene that "
        "`check --save-scene` writes.",
    )
    measured, flash = measure_responses(previews, markers)
    by_index = dict(zip(markers.bundle.cameras, measured, strict=True))
    markers = _with_those_posed_by_features(markers, previews)
    responses = [_response(index, by_index, previews) for index in markers.bundle.cameras]
    records = tuple(
        posed.record(previews[index], response, images)
        for (index, posed), response in zip(markers.bundle.cameras.items(), responses, strict=True)
    )
    errors = reprojection_errors(markers.bundle.cameras, previews)
    usual = np.median(errors)
    stops = np.ptp(np.log2([response.gain.mean() for response in responses]))
    notes = (
        f"sheet: {len(markers.bundle.layout.numbers)} markers of {markers.family.name}",
        f"unit: {markers.scale_note}",
        note_on(errors),
        f"paper: shows exposures {stops:.1f} stops apart, and {flash:.0%} of the light coming from "
        "the camera",
    )
    is_poor = (
        np.median(errors / [max(previews[k].size) for k in markers.bundle.cameras]) > WORST_ERROR
    )
    warning = (
        f"The cameras cannot be trusted: the markers are off by {usual:.1f} pixels. "
        "Tape the sheet flat, keep to one lens and zoom, and do not crop the photographs."
    )
    fixed_to: FixedTo | None = "camera" if flash > MOSTLY_FLASH else None
    capture = Capture(folder, images.where, records, notes, fixed_to, markers.unit, on_ground=True)
    skipped = unread | {markers.paths[index]: why for index, why in markers.skipped.items()}
    return CameraSolution(
        replace(capture, ground_light=PAPER / PAPER_ALBEDO),
        "photographs on a marker sheet",
        {images.name_of(path): why for path, why in skipped.items()},
        (*markers.warnings, *[warning] * bool(is_poor)),
        markers,
        has_ruler=markers.is_ours,
    )


def _with_those_posed_by_features(
    markers: MarkerSolution, previews: Sequence[Preview]
) -> MarkerSolution:
    wanted = [index for index, why in sorted(markers.skipped.items()) if why not in UNUSABLE]
    if not wanted:
        return markers
    from ti_betasurf.cameras.features.resection import resected  # slow to import

    more = resected(previews, markers.bundle.cameras, wanted)
    cameras = dict(sorted((markers.bundle.cameras | more).items()))
    skipped = {index: why for index, why in markers.skipped.items() if index not in more}
    return replace(markers, bundle=replace(markers.bundle, cameras=cameras), skipped=skipped)


def _response(
    index: int, measured: Mapping[int, Response], previews: Sequence[Preview]
) -> Response:
    """A photograph that shows too little paper takes its neighbour's, with its own exposure."""
    nearest = min(measured, key=lambda other: abs(other - index))
    own, theirs = (previews[k].exposure for k in (index, nearest))
    factor = own / theirs if own and theirs else 1.0
    return replace(measured[nearest], gain=factor * measured[nearest].gain)
