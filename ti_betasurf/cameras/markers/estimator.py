"""The cameras of photographs that show a sheet of markers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.cameras.markers.bundle_adjustment import PosedCamera
from ti_betasurf.cameras.markers.photometry import PAPER, PAPER_ALBEDO, measure_responses
from ti_betasurf.cameras.markers.solve import MarkerSolution, solve_cameras
from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.response import Response
from ti_betasurf.io.images.lens import Lens
from ti_betasurf.io.scenes.capture import Capture, ImageRecord, ImageSet
from ti_betasurf.io.scenes.layouts import scene_inside
from ti_betasurf.io.scenes.lights import warn_if_unused
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.photographs.previews import Preview
from ti_betasurf.scene.views import FixedTo
from ti_betasurf.threads import release_memory

MOSTLY_FLASH = 0.6  # of the light on the paper
WORST_ERROR = 0.0015  # of a photograph's longer side


def cameras_on_sheet(images: ImageSet, loader: ImageLoader) -> CameraSolution:
    folder = images.folder
    try:
        previews, unread = loader.previews(images.paths, images.color_space)
        markers = solve_cameras(previews, images.marker_size, folder)
    except BetasurfError as error:
        raise BetasurfError(f"{error} {scene_inside(folder)}".strip()) from error
    release_memory()
    warn_if_unused(
        folder / "lights.json",
        "the lights on a marker sheet are estimated. To use it, put it in the scene that "
        "`check --save-scene` writes.",
    )
    responses, flash = measure_responses(previews, markers)
    records = tuple(
        _record(previews[index], posed, response, images.color_space)
        for (index, posed), response in zip(markers.bundle.cameras.items(), responses, strict=True)
    )
    errors = reprojection_errors(markers, previews)
    usual = np.median(errors)
    stops = np.ptp(np.log2([response.gain.mean() for response in responses]))
    notes = (
        f"sheet: {len(markers.bundle.layout.numbers)} markers of {markers.family.name}",
        f"unit: {markers.scale_note}",
        f"cameras: reprojection error {usual:.2f} pixels, and at most {errors.max():.2f}",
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
    capture = Capture(folder, folder, records, notes, fixed_to, markers.unit, on_ground=True)
    return CameraSolution(
        replace(capture, ground_light=PAPER / PAPER_ALBEDO),
        "photographs on a marker sheet",
        unread | {markers.paths[index].name: why for index, why in markers.skipped.items()},
        (warning,) if is_poor else (),
        markers,
    )


def reprojection_errors(markers: MarkerSolution, previews: Sequence[Preview]) -> np.ndarray:
    """Each posed camera's, in the pixels of its file."""
    posed = markers.bundle.cameras.items()
    return np.array([one.error * previews[k].size[0] / one.camera.width for k, one in posed])


def _record(
    preview: Preview, posed: PosedCamera, response: Response, color_space: str | None
) -> ImageRecord:
    own, path = posed.camera.resized(*preview.size), preview.path
    lens = Lens(preview.size, own.fx, own.fy, own.cx, own.cy, distortion=posed.distortion)
    return ImageRecord(
        path.name, path, None, lens, own.to_world, (), color_space, response=response
    )
