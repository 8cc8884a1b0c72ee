"""A scan's review, as the screens need it. It is made again whenever it cannot be read."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ti_betasurf.app.messages import plainly
from ti_betasurf.app.scan import Scan
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.jpeg import jpeg_of
from ti_betasurf.io.json_file import read_json, write_json
from ti_betasurf.io.versions import require_version
from ti_betasurf.report import viewer_data
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.projector import Projector
from ti_betasurf.scene.srgb import to_srgb8

if TYPE_CHECKING:
    from ti_betasurf.pipeline.review import Photograph, Review

VERSION = 1


@dataclass(frozen=True, eq=False)
class Used:
    """A photograph that has a camera and a mask."""

    mask: Path
    is_blurred: bool
    projector: Projector


@dataclass(frozen=True, eq=False)
class StoredReview:
    frame: Frame
    used: dict[str, Used]
    left_out: dict[str, str]
    gaps: list[str]
    warnings: list[str]
    refusal: str
    has_ruler: bool
    drawing: viewer_data.Data


def write_review(review: "Review", scan: Scan) -> None:
    from ti_betasurf.report.preview import display_exposure  # slow to import

    views = [photograph.view for photograph in review.photographs]
    scan.views.mkdir(exist_ok=True)
    exposure = display_exposure(views)
    for view in views:
        scan.view(view.name).write_bytes(jpeg_of(to_srgb8(exposure * view.image)))
    cameras = [
        viewer_data.frustum(x.view.camera, "blurred" if x.is_blurred else "camera")
        for x in review.photographs
    ] + [viewer_data.frustum(camera, "missing") for camera in review.missing]
    drawing = viewer_data.outlook(views) | {"cameras": cameras}
    if review.hull:
        drawing["surface"] = viewer_data.triangles(review.hull.vertices, review.hull.faces)
    stored = {
        "version": VERSION,
        "frame": [review.frame.centre.tolist(), review.frame.size],
        "used": {x.name: _stored(x, scan) for x in review.photographs},
        "left_out": {name: plainly(why, scan.photos) for name, why in review.left_out.items()},
        "gaps": review.gaps,
        "warnings": [plainly(text, scan.photos) for text in review.warnings],
        "refusal": plainly(review.refusal, scan.photos),
        "has_ruler": review.has_ruler,
        "drawing": drawing,
    }
    write_json(stored, scan.review)


def read_review(scan: Scan) -> StoredReview | None:
    try:
        stored = read_json(scan.review)
        require_version(stored.pop("version"), VERSION, scan.review)
        centre, size = stored["frame"]
        used = {name: _used(fields, scan) for name, fields in stored["used"].items()}
        return StoredReview(**stored | {"frame": Frame(np.array(centre), size), "used": used})
    except (BetasurfError, AttributeError, KeyError, TypeError, ValueError):
        return None


def _stored(photograph: "Photograph", scan: Scan) -> dict[str, Any]:
    pinhole = asdict(photograph.projector.pinhole)
    return {
        "mask": photograph.mask.name,
        "is_blurred": photograph.is_blurred,
        "pinhole": {name: np.asarray(value).tolist() for name, value in pinhole.items()},
        "grid": photograph.projector.grid.round(5).tolist(),
    }


def _used(fields: dict[str, Any], scan: Scan) -> Used:
    pinhole = Camera(**fields["pinhole"] | {"to_world": np.array(fields["pinhole"]["to_world"])})
    mask = scan.run.masks / Path(fields["mask"]).name
    return Used(mask, fields["is_blurred"], Projector(pinhole, np.array(fields["grid"])))
