"""Writing a COLMAP model as text."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ti_betasurf.io.files import replacing
from ti_betasurf.io.ownership import MARK
from ti_betasurf.scene.camera import Camera

MODEL_FILES = ("cameras.txt", "images.txt", "points3D.txt")


@dataclass(frozen=True, eq=False)
class PosedImage:
    """`seen` are indices of points."""

    name: str
    camera: Camera
    seen: np.ndarray


def write_model(
    images: Sequence[PosedImage], points: np.ndarray, colours: np.ndarray, folder: Path
) -> None:
    """Each image has a camera of its own. Its observations are where the points project."""
    cameras, poses, tracks = [], [], [list[int]() for _ in points]
    for number, image in enumerate(images, 1):
        own = image.camera
        cameras.append(
            _row(number, "PINHOLE", own.width, own.height, own.fx, own.fy, own.cx, own.cy)
        )
        to_camera = np.linalg.inv(own.to_world * [1, -1, -1, 1])
        turn = Rotation.from_matrix(to_camera[:3, :3]).as_quat(scalar_first=True)
        poses.append(_row(number, *turn, *to_camera[:3, 3], number, image.name))
        x, y, _ = own.project(points[image.seen])
        poses.append(_row(*map(_row, x.round(2), y.round(2), image.seen + 1)))
        for place, index in enumerate(image.seen):
            tracks[index] += [number, place]
    rows = [
        _row(index + 1, *points[index], *colours[index].round().astype(int), 0, *track)
        for index, track in enumerate(tracks)
        if track
    ]
    for name, lines in zip(MODEL_FILES, (cameras, poses, rows), strict=True):
        with replacing(folder / name) as partial:
            partial.write_text("\n".join([f"# {MARK}", *lines, ""]), encoding="utf-8")


def _row(*values: object) -> str:
    return " ".join(map(str, values))
