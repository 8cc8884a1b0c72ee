"""A folder of nothing but photographs, which show the object on a sheet of markers."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ti_betasurf.capture.mask_types import Masked, judge_masks
from ti_betasurf.capture.resampling import shrunk
from ti_betasurf.io.images.lens import Lens
from ti_betasurf.io.images.masks import alpha_of, read_mask
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.io.scenes.capture import Capture, Shot
from ti_betasurf.io.scenes.lights import warn_if_unused
from ti_betasurf.io.scenes.mask_files import with_masks_found
from ti_betasurf.io.scenes.snapshots import read_snapshots
from ti_betasurf.scene.views import Scene
from ti_betasurf.sheet.findings import Findings, examine
from ti_betasurf.sheet.snapshot import Snapshot
from ti_betasurf.sheet.survey import Survey, survey
from ti_betasurf.threads import each, release_memory

MOSTLY_FLASH = 0.6  # of the light on the paper

log = logging.getLogger(__name__)


def read_marked(
    folder: Path, paths: Sequence[Path], color_space: str | None, marker_size: float | None
) -> Capture:
    """`marker_size` is the side of a marker's black square, in millimetres."""
    snapshots, skipped = read_snapshots(paths, color_space)
    surveyed = survey(snapshots, marker_size, folder)
    release_memory()
    warn_if_unused(
        folder / "lights.json",
        "the lights on a marker sheet are estimated. To use it, put it in the scene that "
        "`check --save-scene` writes.",
    )
    shots = tuple(_shot(snapshots[index], surveyed, index) for index in surveyed.bundle.stations)
    capture = with_masks_found(Capture(folder, folder, shots, ()))
    findings = examine(snapshots, surveyed, _outlines(capture.shots, snapshots, surveyed), folder)

    skipped |= {snapshots[index].path.name: why for index, why in findings.survey.skipped.items()}
    if skipped:
        count = f"{len(skipped)} of {len(paths)} photographs are skipped"
        log.warning(f"{folder}: {count}. {_listed(skipped)}")
    shots = tuple(shot for shot in capture.shots if shot.name not in skipped)
    notes = (
        f"format: photographs on a marker sheet, {len(shots)} views",
        *([f"skipped: {', '.join(sorted(skipped))}"] if skipped else []),
        *findings.notes(),
    )

    def finish(scene: Scene) -> Scene:
        views = each(findings.finished, range(len(shots)), scene.views)
        release_memory()
        return replace(scene, views=tuple(views), warnings=tuple(findings.warnings()))

    return replace(
        capture,
        shots=tuple(_framed(shot, findings, index) for index, shot in enumerate(shots)),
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


def _shot(snapshot: Snapshot, surveyed: Survey, index: int) -> Shot:
    station, path = surveyed.bundle.stations[index], snapshot.path
    own = station.camera.resized(*snapshot.size)
    lens = Lens(snapshot.size, own.fx, own.fy, own.cx, own.cy, distortion=station.distortion)
    return Shot(path.name, path, None, lens, own.to_world, ())


def _framed(shot: Shot, findings: Findings, index: int) -> Shot:
    """Cropped to the object, and with z = 0 where that stands, since the paper may bend."""
    assert shot.lens.size
    frame = shot.lens.camera(*shot.lens.size, shot.to_world, shot.image)
    to_world = shot.to_world.copy()
    to_world[2, 3] -= findings.survey.bundle.paper.height(findings.box.mean(axis=0)[:2])
    return replace(shot, to_world=to_world, window=findings.cuts[index].window_in(frame))


def _outlines(
    shots: Sequence[Shot], snapshots: Sequence[Snapshot], surveyed: Survey
) -> dict[int, np.ndarray]:
    """The user's own, by the index of their photograph."""
    masks, judged = {}, []
    for shot, (index, station) in zip(shots, surveyed.bundle.stations.items(), strict=True):
        if shot.mask_type or not (shot.mask or snapshots[index].has_alpha):
            continue
        raster = read_raster(shot.image)
        upright = raster.upright()
        mask = read_mask(shot.mask, upright, raster.orientation) if shot.mask else alpha_of(upright)
        if mask is not None and mask.min() < 0.99:
            masks[index] = shrunk(mask, max(snapshots[index].codes.shape) // 2)
            judged.append(Masked.of(station.camera, upright.channels, mask))
    meaning = judge_masks(judged)
    if meaning == "inverted":
        return {index: 1 - mask for index, mask in masks.items()}
    return masks if meaning == "object" else {}
