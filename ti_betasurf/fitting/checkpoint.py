"""What a checkpoint holds beside the surfels, as named arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting.population import Population
from ti_betasurf.rendering.ray_grid import pack_lights, unpack_lights
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.start import Start
from ti_betasurf.scene.views import View

PROGRESS = {"step", "gain", "seconds", "history", "fingerprint"}
# Checkpoints of version 1 lack these, and start from the scene's own calibration.
START = {"frame", "half_box", "poses", "poses_moved", "used"}
START |= {"lights", "light_rows", "lights_fixed_to", "exposures"}
# The fingerprint's columns. The first 16 are the pose.
HEIGHT_ABOVE_GROUND, WIDTH, HEIGHT, FOCAL, BRIGHTNESS = 11, 16, 17, 18, 19
MOST_LIFT = 0.01  # of the cameras' height
MOST_RESCALING, MOST_RELIGHTING = 1.5, 1.4  # factors


class OtherViews(BetasurfError):
    """A checkpoint belongs to other views than those at hand."""


def fingerprint(views: Sequence[View]) -> np.ndarray:
    """Enough to tell whether a checkpoint belongs to these views."""

    def row(view: View) -> list[float]:
        camera, brightness = view.camera, np.log(view.image[::4, ::4].mean() + 1e-30)
        return [*camera.to_world.ravel(), camera.width, camera.height, camera.fx, brightness]

    return np.array([row(view) for view in views])


def require_resumable(
    state: Mapping[str, np.ndarray], views: Sequence[View], source: object
) -> None:
    needed = {*(field.name for field in fields(Population)), *PROGRESS}
    if missing := (needed | START if START & set(state) else needed) - set(state):
        raise BetasurfError(f"{source}: lacks {min(missing)}. Start again with --overwrite.")
    saved, own = state["fingerprint"], fingerprint(views)
    # Only a sheet gives a view both a mask and an outline.
    on_sheet = any(view.mask is not None and view.outline is not None for view in views)
    if saved.shape != own.shape or not (
        np.allclose(saved, own, atol=1e-4) or (on_sheet and differ_only_by_masks(saved, own))
    ):
        raise OtherViews(
            f"{source}: was saved for other cameras or images. Give the scene, --color-space "
            "and --max-size that the run began with, or start again with --overwrite."
        )


def differ_only_by_masks(saved: np.ndarray, own: np.ndarray) -> bool:
    """Whether two fingerprints may be of the same photographs on a sheet, segmented otherwise.

    The masks decide the crop, and with it the scale, and where on the bent paper z is 0.
    """

    def log_of_flux(rows: np.ndarray) -> np.ndarray:
        """Unlike the mean brightness, it does not depend on how much black is in the crop."""
        return rows[:, BRIGHTNESS] + np.log(rows[:, WIDTH] * rows[:, HEIGHT] / rows[:, FOCAL] ** 2)

    moves = (own - saved)[:, :WIDTH]
    lift = moves[:, HEIGHT_ABOVE_GROUND].mean()
    moves[:, HEIGHT_ABOVE_GROUND] -= lift
    rescaling = np.median(np.log(own[:, FOCAL] / saved[:, FOCAL]))
    return bool(
        np.allclose(saved[:, :WIDTH] + moves, saved[:, :WIDTH], atol=1e-4)
        and abs(lift) <= MOST_LIFT * own[:, HEIGHT_ABOVE_GROUND].mean()
        and abs(rescaling) <= np.log(MOST_RESCALING)
        and abs(np.median(log_of_flux(own) - log_of_flux(saved))) <= np.log(MOST_RELIGHTING)
    )


def pack_start(start: Start) -> dict[str, np.ndarray]:
    frame, found = start.frame, start.calibration
    tables = [pack_lights(own) for own in found.lights]
    arrays = {
        "frame": [*frame.centre, frame.size],
        "half_box": start.half_box,
        "poses": [camera.to_world for camera in found.cameras],
        "lights": np.vstack(tables),
        "light_rows": [len(table) for table in tables],
        "exposures": found.exposures,
        "used": found.used,
        "lights_fixed_to": found.lights_fixed_to or "",
        "poses_moved": found.poses_moved,
    }
    return {name: np.array(values) for name, values in arrays.items()}


def unpack_start(state: Mapping[str, np.ndarray], views: Sequence[View]) -> Start:
    poses = zip(views, state["poses"], strict=True)
    found = Calibration(
        tuple(replace(view.camera, to_world=pose) for view, pose in poses),
        tuple(map(unpack_lights, np.split(state["lights"], state["light_rows"].cumsum()[:-1]))),
        state["exposures"],
        state["used"],
        state["lights_fixed_to"].item() or None,
        state["poses_moved"].item(),
    )
    return Start(Frame(state["frame"][:3], state["frame"][3].item()), state["half_box"], found)
