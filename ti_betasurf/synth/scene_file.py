"""The JSON that describes a rendered scene: as it was measured, and as it truly was."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import PointLight
from ti_betasurf.synth.faults import Faults
from ti_betasurf.synth.rig import Studio, SyntheticView
from ti_betasurf.synth.room import Room

Json = dict[str, Any]


def describe_intrinsics(camera: Camera) -> dict[str, float]:
    return {
        "w": camera.width,
        "h": camera.height,
        "fl_x": camera.fx,
        "fl_y": camera.fy,
        "cx": camera.cx,
        "cy": camera.cy,
    }


def describe_light(light: PointLight) -> Json:
    return {"position": light.position.round(8).tolist(), "intensity": light.intensity.tolist()}


def describe_measured(
    views: Mapping[str, SyntheticView],
    rig: Studio,
    room: Room,
    faults: Faults,
    random: np.random.Generator,
) -> Json:
    # Streams of their own, so that asking for one kind of error leaves the other as it was.
    for_poses, for_lamps = random.spawn(2)

    def lights(view: SyntheticView) -> Json:
        if faults.omit_lights:
            return {}
        lamps = [faults.measured_lamp(lamp, for_lamps) for lamp in view.lights]
        return _lights(lamps, room, view.camera if rig.turntable else None)

    frames = [
        _frame(name, faults.measured_camera(view.camera, for_poses))
        | (lights(view) if rig.light_per_view else {})
        for name, view in views.items()
    ]
    first = next(iter(views.values()))
    return (
        _header(first.camera) | ({} if rig.light_per_view else lights(first)) | {"frames": frames}
    )


def describe_truth(
    views: Mapping[str, SyntheticView], gains: Mapping[str, np.ndarray], room: Room
) -> Json:
    """Each frame has its lights in the world frame, and the gain on its photograph."""
    frames = [
        _frame(name, view.camera) | _lights(view.lights, room) | {"gain": gains[name].tolist()}
        for name, view in views.items()
    ]
    return _header(next(iter(views.values())).camera) | {"frames": frames}


def describe_poses(cameras: Mapping[str, Camera]) -> Json:
    """Each frame has its own pinhole, as a phone may be held either way up."""
    frames = [_frame(name, one) | describe_intrinsics(one) for name, one in cameras.items()]
    return {"version": 1, "frames": frames}


def _header(camera: Camera) -> Json:
    angle = 2 * np.arctan(camera.cx / camera.fx)
    return {"version": 1, "camera_angle_x": angle, **describe_intrinsics(camera)}


def _frame(name: str, camera: Camera) -> Json:
    return {"file_path": name, "transform_matrix": camera.to_world.round(8).tolist()}


def _lights(lamps: Sequence[PointLight], room: Room, fixed_to: Camera | None = None) -> Json:
    def describe(lamp: PointLight) -> Json:
        if fixed_to is None:
            return describe_light(lamp)
        local = (lamp.position - fixed_to.position) @ fixed_to.to_world[:3, :3]
        return describe_light(PointLight(local, lamp.intensity)) | {"frame": "camera"}

    ambient = [{"type": "ambient", "intensity": list(room.ambient)}] if room.ambient else []
    return {"lights": [*map(describe, lamps), *ambient]}
