"""What can be told of a capture before the long stages: what is there, and what is missing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.measure import marching_cubes
from trimesh import Trimesh
from trimesh.geometry import align_vectors

from ti_betasurf.cameras import coverage
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.io.images.raster import turned
from ti_betasurf.io.scenes.capture import ImageRecord
from ti_betasurf.multiview.checks import require_fittable
from ti_betasurf.multiview.visual_hull import carve_box, find_frame
from ti_betasurf.photographs.decoding import Decoded
from ti_betasurf.photographs.sharpness import BLURRED, blur_of
from ti_betasurf.pipeline.mask_folder import MaskFolder
from ti_betasurf.scene.camera import Camera, look_at
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.projector import Projector
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.viewpoints import aim_of
from ti_betasurf.scene.views import Scene, View, up_axis
from ti_betasurf.segmentation.segment import Segmentation

GRID_POINTS = 17  # along a side: a lens's distortion is smooth


@dataclass(frozen=True, eq=False)
class Photograph:
    name: str
    view: View  # with its backdrop
    mask: Path
    is_blurred: bool
    projector: Projector


@dataclass(frozen=True, eq=False)
class Review:
    """Its cameras and its `hull` are in the normalised `frame`."""

    frame: Frame
    photographs: list[Photograph]
    left_out: dict[str, str]  # why, by name
    gaps: list[str]
    missing: list[Camera]  # one to fill each gap
    hull: Trimesh | None
    warnings: list[str]
    refusal: str  # why it cannot be fitted
    has_ruler: bool  # our own sheet shows


def review_of(
    found: Segmentation,
    scene: Scene,
    decoded: Sequence[Decoded],
    masks: MaskFolder,
    settings: Settings,
) -> Review:
    warnings, refusal, hull = [], "", None
    try:
        warnings = [*require_fittable(scene, settings.refine_poses)]
        frame, half_box = find_frame(scene.views, scene.on_ground)
        hull = _hull_mesh([*map(frame.view, scene.views)], half_box)
    except BetasurfError as error:  # the masks are shown all the same, to be corrected
        refusal, frame = str(error), _frame_of_cameras(scene.views)
    records = found.cameras.capture.records
    photographs = [
        Photograph(
            view.name,
            frame.view(item.view),
            mask,
            blur_of(item.view.image, foreground(view)) > BLURRED,
            _projector(frame.camera(view.camera), record, item),
        )
        for view, record, item, mask in zip(
            scene.views, records, decoded, masks.files(records), strict=True
        )
    ]
    gaps, missing = _gaps([*map(frame.view, scene.views)])
    left_out, has_ruler = dict(found.cameras.skipped), found.cameras.has_ruler
    warnings += found.cameras.warnings
    return Review(frame, photographs, left_out, gaps, missing, hull, warnings, refusal, has_ruler)


def _frame_of_cameras(views: Sequence[View]) -> Frame:
    eyes, centre = np.array([x.camera.position for x in views]), aim_of([x.camera for x in views])
    return Frame(centre, float(np.linalg.norm(eyes - centre, axis=1).mean()) / 2.5 or 1.0)


def _hull_mesh(views: Sequence[View], half_box: np.ndarray) -> Trimesh:
    hull = carve_box(views, half_box)
    field = gaussian_filter(np.pad(hull.inside, 4).astype(np.float32), 1.2)
    points, faces, *_ = marching_cubes(field, field.max() / 2, step_size=2)
    return Trimesh(hull.low + hull.voxel * (points - 4), faces[:, ::-1], process=False)


def _projector(camera: Camera, record: ImageRecord, decoded: Decoded) -> Projector:
    whole = replace(decoded.frame, to_world=camera.to_world)
    x, y = np.meshgrid(*(np.linspace(0, side, GRID_POINTS) for side in (whole.width, whole.height)))
    x, y = record.lens.distortion.apply((x - whole.cx) / whole.fx, (y - whole.cy) / whole.fy)
    x, y = (x * whole.fx + whole.cx) / whole.width, (y * whole.fy + whole.cy) / whole.height
    corners = turned(np.arange(4).reshape(2, 2), decoded.orientation)
    origin, right, down = (np.argwhere(corners == k)[0, ::-1, None, None] for k in range(3))
    return Projector(whole, origin + x * (right - origin) + y * (down - origin))


def _gaps(views: Sequence[View]) -> tuple[list[str], list[Camera]]:
    up = up_axis(views)
    upright = align_vectors(up, [0, 0, 1])[:3, :3]
    eyes = np.array([view.camera.position for view in views]) @ upright.T
    around, above = coverage.bearings(eyes, np.zeros(3))
    bearings = [(middle, 30.0) for middle, _ in coverage.gaps(around, above, coverage.WIDE)]
    bearings += [(0, 15)] * bool(above.min() > coverage.LOW)
    bearings += [(0, 60)] * bool(above.max() < coverage.HIGH)

    def camera_at(turn: float, rise: float) -> Camera:
        turn += np.arctan2(eyes[0, 1], eyes[0, 0])
        way = np.array([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)])
        eye = np.median(np.linalg.norm(eyes, axis=1)) * way @ upright
        first = views[0].camera
        centred = replace(first, cx=first.width / 2, cy=first.height / 2)
        return replace(centred, to_world=look_at(eye, np.zeros(3), up))

    texts = coverage.missing_sides(around, above, coverage.WIDE) + coverage.missing_heights(above)
    return texts, [camera_at(*np.radians(bearing)) for bearing in bearings]
