"""Rendering a run to image files."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from ti_betasurf.io.files import replacing
from ti_betasurf.io.images.rasters import write_image
from ti_betasurf.io.ownership import MARK
from ti_betasurf.io.runs.record import RunRecord
from ti_betasurf.rendering.renderer import Renderer
from ti_betasurf.report.preview import for_display
from ti_betasurf.scene.camera import look_at
from ti_betasurf.scene.lights import moved
from ti_betasurf.scene.views import Setup, up_axis

ELEVATION = np.radians(25)
FRAME_MILLISECONDS = 60


def turntable(record: RunRecord, frames: int) -> list[Setup]:
    """The first view's lens and lights, carried around the object."""
    first, centre, up = record.views[0], record.frame.centre, up_axis(record.views)
    camera = replace(first.camera, cx=first.camera.width / 2, cy=first.camera.height / 2)
    distance = np.linalg.norm(camera.position - centre)
    facing = look_at(camera.position, centre, up)
    on_camera = [moved(light, np.linalg.inv(facing)) for light in first.lights]
    right, _, back = facing[:3, :3].T
    front = np.cross(right, up) if abs(back @ up) < 0.999 else np.roll(up, 1)
    angles = np.linspace(0, 2 * np.pi, frames, endpoint=False)[:, None]
    around = np.cos(angles) * front + np.sin(angles) * np.cross(up, front)
    positions = centre + distance * (np.cos(ELEVATION) * around + np.sin(ELEVATION) * up)
    poses = (look_at(position, centre, up) for position in positions)
    return [
        Setup(replace(camera, to_world=pose), tuple(moved(light, pose) for light in on_camera))
        for pose in poses
    ]


def write_pictures(
    renderer: Renderer, setups: Sequence[Setup], channel: str, paths: Sequence[Path]
) -> None:
    """An EXR holds the channel's own values; a PNG shows them."""
    for setup, path in zip(setups, paths, strict=True):
        camera = setup.camera
        seen = renderer.look(camera, setup.lights if channel == "colour" else ())
        if path.suffix == ".exr":
            values = np.broadcast_to(np.atleast_3d(seen[channel]), seen["colour"].shape)
            write_image(path, values, half=channel != "depth")
        else:
            distance = float(np.linalg.norm(camera.position - renderer.frame.centre))
            write_image(path, for_display(seen, channel, camera, (distance, renderer.frame.size)))


def write_animation(pictures: Iterable[Path], path: Path) -> None:
    frames = (Image.open(picture).convert("RGB") for picture in pictures)
    first = next(frames)
    with replacing(path) as partial:
        first.save(
            partial,
            save_all=True,
            append_images=frames,
            duration=FRAME_MILLISECONDS,
            loop=0,
            comment=MARK,
        )
