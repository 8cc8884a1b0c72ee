"""A phone's photographs of a model on our sheet, lit by a room, with the truth beside them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from ti_betasurf.cameras.markers.design import DESIGNS
from ti_betasurf.io.json_file import write_json
from ti_betasurf.limits import require_within_limit
from ti_betasurf.scene.camera import Camera
from ti_betasurf.synth.cycles import Cycles, CyclesSettings, running_cycles
from ti_betasurf.synth.dataset import staged_scene
from ti_betasurf.synth.model import Part, all_corners, normalised
from ti_betasurf.synth.phone import develop, through_the_lens, walk_round
from ti_betasurf.synth.reference import reference_mesh
from ti_betasurf.synth.rig import SyntheticView
from ti_betasurf.synth.room import Room
from ti_betasurf.synth.scene_file import describe_poses
from ti_betasurf.synth.table import sheet_on_table

LENGTH, DISTANCE = 100, 290  # of the model's longest side, and from the phone, in millimetres
BOUNCES, SAMPLES = 3, 8  # few samples do, as the images are denoised
METERED = 0.9  # which exposes for the paper, and lets windows and highlights clip


@dataclass(frozen=True)
class RoomCapture:
    """`environment` names one of Blender's environment maps. `size` is an image's longer side.

    Without a `roughness` the model is matte.
    """

    environment: str
    roughness: float | None = None
    views: int = 16
    size: int = 1024

    def __post_init__(self) -> None:
        require_within_limit("views", self.views, "--views", "Ask for fewer.")
        require_within_limit("pixels in an image", self.size**2 * 3 // 4, "--size", "Ask for less.")


def photograph_in_room(
    parts: Sequence[Part],
    folder: Path,
    capture: RoomCapture,
    settings: CyclesSettings,
    overwrite: bool = False,
) -> None:
    """Write JPEGs, and for scoring `reference.ply` and `truth.json`, in the sheet's frame."""
    parts = normalised(parts)
    centre = np.array([0, 0, -LENGTH * all_corners(parts)[..., 2].min()])
    standing = [
        replace(part, corners=LENGTH * part.corners + centre, roughness=capture.roughness)
        for part in parts
    ]
    path = walk_round(0.6 * centre, capture.views, capture.size, DISTANCE, settings.seed)
    cameras = {f"room_{index:03}.jpg": camera for index, camera in enumerate(path)}
    settings = replace(settings, samples=settings.samples or SAMPLES)
    room, random = Room(environment=capture.environment), np.random.default_rng(settings.seed)
    with (
        staged_scene(folder, overwrite) as staging,
        running_cycles([*standing, *sheet_on_table(DESIGNS["A4"])], settings, room) as cycles,
    ):
        reference = reference_mesh(parts).apply_scale(LENGTH).apply_translation(centre)
        reference.export(staging / "reference.ply")
        for name, camera in tqdm(cameras.items(), desc="Rendering", unit="view", disable=None):
            light = _light_on_sensor(cycles, camera)
            develop(light, staging / name, random, flash=False, metered=METERED)
        write_json(describe_poses(cameras), staging / "truth.json")


def _light_on_sensor(cycles: Cycles, camera: Camera) -> np.ndarray:
    """Cycles renders a pinhole's image, wider by as much as the barrel distortion takes in."""
    x, y, share = through_the_lens(camera)
    left, top = (int(np.ceil(0.5 - min(0, places.min()))) for places in (x, y))
    width, height = camera.width + 2 * left, camera.height + 2 * top
    wide = replace(camera, width=width, height=height, cx=width / 2, cy=height / 2)
    columns, rows = (x + left - 0.5).astype(np.float32), (y + top - 0.5).astype(np.float32)
    pinhole = cycles.render(SyntheticView(wide, ()))
    return cv2.remap(pinhole, columns, rows, cv2.INTER_LINEAR) * share[..., None]
