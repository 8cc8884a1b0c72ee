"""The report's Plotly figures, as the plain data that plotly.js takes."""

import base64
import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from trimesh import Trimesh
from trimesh.sample import sample_surface

from ti_betasurf.fitting.result import Solution
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.evidence import confidence_of
from ti_betasurf.rendering.ray_grid import INTENSITY, pack_lights
from ti_betasurf.scene.parameters import ROWS, axes
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.scene.views import View, up_axis

Trace = dict[str, Any]

REFERENCE_SAMPLES = 300_000
OUTLINE_ALPHA = 0.3  # a surfel is drawn out to where its kernel falls to this
LIGHTING = {
    "ambient": 0.55,
    "diffuse": 0.7,
    "specular": 0.05,
    "fresnel": 0,
    "facenormalsepsilon": 0,
    "vertexnormalsepsilon": 0,
}


def _typed(values: np.ndarray, dtype: str = "f4") -> dict[str, str]:
    data = np.ascontiguousarray(values, f"<{dtype}")
    shape = ",".join(map(str, data.shape))
    return {"dtype": dtype, "shape": shape, "bdata": base64.b64encode(data.tobytes()).decode()}


def _xyz(points: np.ndarray) -> Trace:
    return dict(zip("xyz", map(_typed, points.T), strict=True))


def _surface(name: str, points: np.ndarray, faces: np.ndarray) -> Trace:
    corners = {key: _typed(column, "u4") for key, column in zip("ijk", faces.T, strict=True)}
    return {
        "type": "mesh3d",
        "name": name,
        "hoverinfo": "skip",
        "lighting": LIGHTING,
        **_xyz(points),
        **corners,
    }


def _surfels(fit: Solution) -> Trace:
    parameters, angles = fit.frame.parameters(fit.surfels), np.arange(6)[:, None, None] * np.pi / 3
    reach = np.sqrt(1 - OUTLINE_ALPHA ** (0.25 * np.exp(-parameters[ROWS["beta"]])))
    u, v = axes(parameters)[:2] * (reach * parameters[ROWS["scale"]])[..., None]
    centres = parameters[ROWS["position"]].T
    corners = (centres + np.cos(angles) * u + np.sin(angles) * v).swapaxes(0, 1)
    fan = np.array([[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 5]])
    faces = (6 * np.arange(len(centres))[:, None, None] + fan).reshape(-1, 3)
    colours = np.repeat(to_srgb8(parameters[ROWS["albedo"]].T), 6, axis=0)
    return _surface("surfels", corners.reshape(-1, 3), faces) | {"colours": _typed(colours, "u1")}


def _cameras(views: Sequence[View], name: str, colour: str) -> Trace:
    strokes = []
    for camera in (view.camera for view in views):
        x, y = np.array([0, 1, 1, 0]) * camera.width, np.array([0, 0, 1, 1]) * camera.height
        rays = camera.directions(x, y)
        a, b, c, d = camera.position + 0.5 * rays / np.linalg.norm(rays, axis=1, keepdims=True)
        eye = camera.position
        strokes += [eye, a, b, eye, c, d, eye, b, c, d, a, np.full(3, np.nan)]
    names = [html.escape(view.name) for view in views for _ in range(12)]  # Plotly reads markup
    line = {"color": colour, "width": 3}
    return {
        "type": "scatter3d",
        "name": name,
        "mode": "lines",
        "line": line,
        "text": names,
        "hoverinfo": "text",
        **_xyz(np.array(strokes)),
    }


def _lights(views: Sequence[View], name: str, colour: str) -> list[Trace]:
    """Sized by their light on the object. A far one is drawn in its direction, by the cameras."""
    reach, lamps = 1.3 * np.linalg.norm(views[0].camera.position), {}
    for row in np.vstack([pack_lights(view.lights)[1:] for view in views]):
        distance = np.linalg.norm(row[:3]) + 1e-9
        lamps[tuple(row[:3] * min(1, reach / distance))] = row[INTENSITY].mean() / distance**2
    if not lamps:
        return []
    shares = np.array([*lamps.values()]) / (max(lamps.values()) or 1)
    trace = {
        "type": "scatter3d",
        "name": name,
        "mode": "markers",
        "marker": {"color": colour, "size": (6 + 14 * shares).tolist()},
        "text": [f"{share:.0%} of the brightest" for share in shares],
        "hoverinfo": "name+text",
    }
    return [trace | _xyz(np.array([*lamps]))]


def scene_figure(
    fit: Solution, given: Sequence[View], mesh: Trimesh, reference: Trimesh | None
) -> dict[str, Any]:
    """Drawn in the normalised frame, where single precision is enough."""
    frame = fit.frame
    given, views = ([frame.view(view) for view in each] for each in (given, fit.views))
    rig = [_cameras(given, "cameras as given", "#6b7280"), _cameras(views, "cameras", "#4c8ed9")]
    rig += [*_lights(given, "lights as given", "#6b7280"), *_lights(views, "lights", "#f2b134")]
    colours = _typed(vertex_colours(mesh), "u1")
    figure = {
        "mesh": _surface("mesh", frame.points(mesh.vertices), mesh.faces) | {"colours": colours},
        "surfels": _surfels(fit),
        "rig": rig,
        "up": up_axis(views).tolist(),
        "eye": (-views[len(views) // 3].camera.forward).tolist(),
    }
    if (confidence := confidence_of(mesh)) is not None:
        figure["confidence"] = _typed(np.rint(100 * confidence), "u1")
    if reference is not None:
        samples = KDTree(
            sample_surface(reference, REFERENCE_SAMPLES, seed=0)[0], balanced_tree=False
        )
        figure["distance"] = _typed(samples.query(mesh.vertices, eps=0.1, workers=-1)[0])
        figure["largest_distance"] = 0.02 * frame.size
    return figure
