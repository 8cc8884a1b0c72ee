"""A folder of nothing but photographs, which show the object on a sheet of markers."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ti_betasurf.cameras.markers.snapshot import Preview
from ti_betasurf.cameras.markers.solve import MarkerSolution, survey
from ti_betasurf.imaging.resampling import shrunk
from ti_betasurf.io.images.lens import Lens
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.io.scenes.capture import Capture, ImageRecord
from ti_betasurf.io.scenes.lights import warn_if_unused
from ti_betasurf.io.scenes.mask_files import with_masks_found
from ti_betasurf.photographs.mask_images import alpha_of, read_mask
from ti_betasurf.photographs.mask_types import Masked, judge_masks
from ti_betasurf.photographs.previews import read_previews
from ti_betasurf.scene.views import Scene
from ti_betasurf.segmentation.sheet.segmenter import Findings, examine
from ti_betasurf.threads import each, release_memory

MOSTLY_FLASH = 0.6  # of the light on the paper

log = logging.getLogger(__name__)


def read_marked(
    folder: Path, paths: Sequence[Path], color_space: str | None, marker_size: float | None
) -> Capture:
    """`marker_size` is the side of a marker's black square, in millimetres."""
    previews, skipped = read_previews(paths, color_space)
    surveyed = survey(previews, marker_size, folder)
    release_memory()
    warn_if_unused(
        folder / "lights.json",
        "the lights on a marker sheet are estimated. To use it, put it in the scene that "
        "`check --save-scene` writes.",
    )
    records = tuple(_record(previews[index], surveyed, index) for index in surveyed.bundle.cameras)
    capture = with_masks_found(Capture(folder, folder, records, ()))
    findings = examine(previews, surveyed, _outlines(capture.records, previews, surveyed), folder)

    skipped |= {previews[index].path.name: why for index, why in findings.survey.skipped.items()}
    if skipped:
        count = f"{len(skipped)} of {len(paths)} photographs are skipped"
        log.warning(f"{folder}: {count}. {_listed(skipped)}")
    records = tuple(record for record in capture.records if record.name not in skipped)
    notes = (
        f"format: photographs on a marker sheet, {len(records)} views",
        *([f"skipped: {', '.join(sorted(skipped))}"] if skipped else []),
        *findings.notes(),
    )

    def finish(scene: Scene) -> Scene:
        views = each(findings.finished, range(len(records)), scene.views)
        release_memory()
        return replace(scene, views=tuple(views), warnings=tuple(findings.warnings()))

    return replace(
        capture,
        records=tuple(_framed(record, findings, index) for index, record in enumerate(records)),
        notes=notes,
        lights_fixed_to="camera" if findings.response.flash > MOSTLY_FLASH else None,
        unit=surveyed.unit,
        on_ground=True,
        finish=finish,
        findings=findings,
    )


def _listed(skipped: Mapping[str, str]) -> str:
    names = {why: sorted(x for x in skipped if skipped[x] == why) for why in skipped.values()}
    return " ".join(f"{', '.join(own)}: {why}." for why, own in names.items())


def _record(preview: Preview, surveyed: MarkerSolution, index: int) -> ImageRecord:
    posed, path = surveyed.bundle.cameras[index], preview.path
    own = posed.camera.resized(*preview.size)
    lens = Lens(preview.size, own.fx, own.fy, own.cx, own.cy, distortion=posed.distortion)
    return ImageRecord(path.name, path, None, lens, own.to_world, ())


def _framed(record: ImageRecord, findings: Findings, index: int) -> ImageRecord:
    """Cropped to the object, and with z = 0 where that stands, since the paper may bend."""
    assert record.lens.size
    frame = record.lens.camera(*record.lens.size, record.to_world, record.image)
    to_world = record.to_world.copy()
    to_world[2, 3] -= findings.survey.bundle.paper.height(findings.box.mean(axis=0)[:2])
    return replace(record, to_world=to_world, window=findings.cuts[index].window_in(frame))


def _outlines(
    records: Sequence[ImageRecord], previews: Sequence[Preview], surveyed: MarkerSolution
) -> dict[int, np.ndarray]:
    """The user's own, by the index of their photograph."""
    masks, judged = {}, []
    for record, (index, posed) in zip(records, surveyed.bundle.cameras.items(), strict=True):
        if record.mask_type or not (record.mask or previews[index].has_alpha):
            continue
        raster = read_raster(record.image)
        upright = raster.upright()
        mask = (
            read_mask(record.mask, upright, raster.orientation)
            if record.mask
            else alpha_of(upright)
        )
        if mask is not None and mask.min() < 0.99:
            masks[index] = shrunk(mask, max(previews[index].codes.shape) // 2)
            judged.append(Masked.of(posed.camera, upright.channels, mask))
    meaning = judge_masks(judged)
    if meaning == "inverted":
        return {index: 1 - mask for index, mask in masks.items()}
    return masks if meaning == "object" else {}
