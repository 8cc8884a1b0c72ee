"""What viewer.js draws, as plain data. It is in a normalised frame, for single precision."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from trimesh import Trimesh

from ti_betasurf.imaging.jpeg import jpeg_of
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.evidence import confidence_of
from ti_betasurf.mesh.textured import Textured
from ti_betasurf.rendering.ray_grid import INTENSITY, pack_lights
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.parameters import ROWS, axes
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.scene.views import Setup, View, up_axis

Data = dict[str, Any]

OUTLINE_ALPHA = 0.3  # a surfel is drawn out to where its kernel falls to this
SPECK = 0.006


def packed(values: np.ndarray, dtype: str = "f4") -> str:
    return base64.b64encode(np.ascontiguousarray(values, f"<{dtype}").tobytes()).decode()


def data_url(codes: np.ndarray) -> str:
    return f"data:image/jpeg;base64,{base64.b64encode(jpeg_of(codes)).decode()}"


def outlook(views: Sequence[View | Setup]) -> Data:
    """The way up, and the side that the model is first seen from."""
    return {"up": up_axis(views).tolist(), "eye": (-views[len(views) // 3].camera.forward).tolist()}


def triangles(points: np.ndarray, faces: np.ndarray) -> Data:
    return {"positions": packed(points), "faces": packed(faces, "u4")}


def surface(mesh: Trimesh, frame: Frame) -> Data:
    data = triangles(frame.points(mesh.vertices), mesh.faces)
    data["colours"] = packed(vertex_colours(mesh), "u1")
    if (confidence := confidence_of(mesh)) is not None:
        data["doubt"] = packed(np.rint(255 * np.clip((0.9 - confidence) / 0.9, 0, 1)), "u1")
    return data


def textured_surface(model: Textured, frame: Frame) -> Data:
    atlas = model.atlas
    return triangles(frame.points(model.mesh.vertices)[atlas.vertex], atlas.faces) | {
        "uv": packed(atlas.uv * [1, -1] + [0, 1]),
        "normals": packed(model.normals),
        "albedo": data_url(model.albedo),
    }


def discs(parameters: np.ndarray) -> Data:
    """Surfels as hexagons."""
    angles = np.arange(6)[:, None, None] * np.pi / 3
    reach = np.sqrt(1 - OUTLINE_ALPHA ** (0.25 * np.exp(-parameters[ROWS["beta"]])))
    u, v = axes(parameters)[:2] * (reach * parameters[ROWS["scale"]])[..., None]
    centres = parameters[ROWS["position"]].T
    corners = (centres + np.cos(angles) * u + np.sin(angles) * v).swapaxes(0, 1)
    fan = np.array([[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 5]])
    faces = (6 * np.arange(len(centres))[:, None, None] + fan).reshape(-1, 3)
    colours = np.repeat(to_srgb8(parameters[ROWS["albedo"]].T), 6, axis=0)
    return triangles(corners.reshape(-1, 3), faces) | {"colours": packed(colours, "u1")}


def specks(points: np.ndarray, colours: np.ndarray) -> Data:
    """Points as small tetrahedra, with their sRGB bytes."""
    corners = SPECK * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    sides = np.array([[0, 1, 2], [0, 3, 1], [0, 2, 3], [1, 3, 2]])
    faces = (4 * np.arange(len(points))[:, None, None] + sides).reshape(-1, 3)
    data = triangles((points[:, None] + corners).reshape(-1, 3), faces)
    return data | {"colours": packed(np.repeat(colours, 4, axis=0), "u1")}


def frustum(camera: Camera, kind: str = "camera") -> Data:
    """Its corners are at unit depth, clockwise from the picture's top left."""
    x, y = np.array([0, 1, 1, 0]) * camera.width, np.array([0, 0, 1, 1]) * camera.height
    rays = camera.directions(x, y)
    corners = rays / (rays @ camera.forward)[:, None]
    return {"eye": camera.position.tolist(), "corners": corners.tolist(), "kind": kind}


def lamps(views: Sequence[View], kind: str) -> list[Data]:
    """With their share of the light on the object. A far one is drawn in its direction."""
    reach, found = 1.3 * np.linalg.norm(views[0].camera.position), {}
    for row in np.vstack([pack_lights(view.lights)[1:] for view in views]).astype(float):
        distance = np.linalg.norm(row[:3]) + 1e-9
        found[tuple(row[:3] * min(1, reach / distance))] = row[INTENSITY].mean() / distance**2
    brightest = max(found.values(), default=0) or 1
    return [{"at": at, "share": light / brightest, "kind": kind} for at, light in found.items()]


def places(metrics: Mapping[str, Any], frame: Frame) -> list[Data | None]:
    """Where each of a run's warnings is on its mesh, if anywhere."""
    stored = metrics.get("warning_places") or [None] * len(metrics.get("warnings", ()))
    return [x and x | {"point": frame.points(np.array(x["point"])).tolist()} for x in stored]
