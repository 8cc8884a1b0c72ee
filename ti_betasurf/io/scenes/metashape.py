"""The cameras that Agisoft Metashape exports as XML."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.distortion import Distortion
from ti_betasurf.io.images.lens import Lens
from ti_betasurf.io.scenes.capture import Capture
from ti_betasurf.io.scenes.listing import Entry, image_folders, listed_capture
from ti_betasurf.io.xml_file import read_xml
from ti_betasurf.limits import LARGEST_NUMBER
from ti_betasurf.scene.poses import Convention, camera_pose

_EXPORT_AGAIN = "Align the photographs, and use File > Export > Export Cameras as Agisoft XML."
_UNAPPLIED = {
    "corrections": "additional corrections to the lens",
    "shutter": "corrections for a rolling shutter",
}

log = logging.getLogger(__name__)


def find_metashape(path: Path) -> Capture | None:
    if path.is_file():
        return _read(path) if path.suffix.lower() == ".xml" else None
    files = sorted(path.glob("*.[xX][mM][lL]"), key=lambda file: (file.stem != "cameras", file))
    file = next(filter(_is_export, files), None)
    return _read(file) if file else None


def _is_export(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return path.stem == "cameras" or b"<chunk" in file.read(2048).replace(b"\0", b"")


def _read(path: Path) -> Capture:
    chunks = read_xml(path).iter("chunk")
    chunk = max(chunks, key=lambda x: len(x.findall("cameras//camera/transform")), default=None)
    cameras = [] if chunk is None else chunk.findall("cameras//camera")
    aligned = [
        x for x in cameras if x.findtext("transform") and x.get("enabled") not in ("false", "0")
    ]
    if chunk is None or not aligned:
        raise BetasurfError(f"{path}: lists no aligned camera of Metashape's. {_EXPORT_AGAIN}")

    # Each component was aligned apart from the others, in a frame of its own.
    component = Counter(camera.get("component_id") for camera in aligned).most_common(1)[0][0]
    aligned = [camera for camera in aligned if camera.get("component_id") == component]
    to_world = _frame(chunk, component, path)
    sensors = {sensor.get("id"): sensor for sensor in chunk.findall("sensors/sensor")}
    entries = []
    for camera in aligned:
        where = f"{path}, {camera.get('label')}"
        pose = _numbers(camera.findtext("transform"), 16, f"{where}, transform").reshape(4, 4)
        pose = camera_pose(to_world @ pose, Convention("opencv"), where)
        entries.append(
            Entry(camera.get("label", ""), _lens(sensors.get(camera.get("sensor_id")), where), pose)
        )

    for tag, name in _UNAPPLIED.items():
        if any(len(element) for element in chunk.iter(tag)):
            log.warning(
                f"{path}: its {name} are not applied, so the cameras are less exact than in "
                "Metashape. For the best mesh, optimise them without that option, and export again."
            )
    unposed = [camera.get("label", "") for camera in cameras if camera not in aligned]
    places = [*image_folders(path.parent), path.parent]
    capture = listed_capture(path.parent, path, "Metashape", entries, places, unposed)
    if np.allclose(to_world, np.eye(4)):
        return capture
    note = "frame: the chunk's transform was applied, so lights and results are in its world frame"
    return replace(capture, notes=(*capture.notes, note))


def _frame(chunk: Element, component: str | None, path: Path) -> np.ndarray:
    """From the alignment's frame to that which markers and scale bars have fixed."""
    own = [x for x in chunk.findall("components/component") if x.get("id") == component]
    to_world = np.eye(4)
    for transform in [t for holder in (*own, chunk) for t in holder.findall("transform")][:1]:
        rotation, shift, scale = (
            _numbers(transform.findtext(tag, usual), len(usual.split()), f"{path}, {tag}")
            for tag, usual in (
                ("rotation", "1 0 0 0 1 0 0 0 1"),
                ("translation", "0 0 0"),
                ("scale", "1"),
            )
        )
        to_world[:3] = np.column_stack([scale * rotation.reshape(3, 3), shift])
    return to_world


def _lens(sensor: Element | None, where: str) -> Lens:
    calibrations = [] if sensor is None else sensor.findall("calibration")
    if sensor is None or not calibrations:
        kind = "frame" if sensor is None else sensor.get("type", "frame")
        raise BetasurfError(f"{where}: its {kind} sensor has no calibration. {_EXPORT_AGAIN}")
    calibration = max(calibrations, key=lambda one: one.get("class") == "adjusted")
    kind = calibration.get("type", sensor.get("type", "frame"))

    def number(tag: str) -> float:
        return float(_numbers(calibration.findtext(tag, "0"), 1, f"{where}, {tag}")[0])

    if kind not in ("frame", "fisheye", "equidistant_fisheye") or number("p3") or number("p4"):
        raise BetasurfError(
            f"{where}: a {kind} camera with these parameters is not supported. Calibrate it as "
            "Frame or Fisheye, without p3 and p4."
        )
    resolution = [*calibration.findall("resolution"), *sensor.findall("resolution"), Element("")][0]
    width, height = _numbers(
        f"{resolution.get('width')} {resolution.get('height')}", 2, f"{where}, resolution"
    )
    if calibration.find("fx") is None:
        fx, fy, skew = number("f") + number("b1"), number("f"), number("b2")
        cx, cy = width / 2 + number("cx"), height / 2 + number("cy")
        tangential = number("p2"), number("p1")  # the other way round from OpenCV's
    else:  # as PhotoScan wrote it
        fx, fy, skew, cx, cy = map(number, ("fx", "fy", "skew", "cx", "cy"))
        tangential = number("p1"), number("p2")
    if min(fx, fy, width, height) < 1:
        raise BetasurfError(
            f"{where}: its calibration has no focal length or size. {_EXPORT_AGAIN}"
        )
    radial = tuple(number(f"k{order}") for order in range(1, 5))
    distortion = Distortion(radial, tangential, fisheye=kind != "frame", shear=skew / fx)
    return Lens((round(width), round(height)), fx, fy, cx, cy, distortion=distortion)


def _numbers(text: str | None, count: int, where: str) -> np.ndarray:
    try:
        values = np.array((text or "").split(), float)
    except ValueError:
        values = np.empty(0)
    if len(values) != count or not np.abs(values).max() <= LARGEST_NUMBER:
        raise BetasurfError(f"{where}: is not {count} finite number(s). {_EXPORT_AGAIN}")
    return values
