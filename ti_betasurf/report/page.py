"""report.html: one file that opens offline."""

import base64
import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from trimesh import Trimesh
from trimesh.sample import sample_surface

from ti_betasurf.calibration.diagnostics import Diagnostics
from ti_betasurf.fitting.result import Solution
from ti_betasurf.io.files import replacing
from ti_betasurf.rendering.renderer import Renderer
from ti_betasurf.report import charts, viewer_data
from ti_betasurf.report.preview import display_exposure, shrunk
from ti_betasurf.report.verdict import verdict_of
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.scene.views import View

VIEW_SIDE = 250
ERROR_GAIN = 4
REFERENCE_SAMPLES = 300_000
FAR = 0.02  # of the object's size: the distance to the reference that is drawn red
STYLE, VIEWER = Path(__file__).with_name("style.css"), Path(__file__).with_name("viewer.js")


def write_report(
    path: Path,
    title: str,
    test_views: Sequence[View],
    fit: Solution,
    diagnostics: Diagnostics,
    renderer: Renderer,
    mesh: Trimesh,
    reference: Trimesh | None,
    metrics: Mapping[str, Any],
) -> None:
    scene = fit.scene
    assert scene
    roles = [(view, "fitted") for view in fit.views] + [(view, "held out") for view in test_views]
    exposure = display_exposure(scene.views)
    data = _drawing(fit, scene.views, mesh, reference)
    data["places"] = viewer_data.places(metrics, fit.frame)
    shown_elsewhere = "version", "scene", "size", "warnings", "warning_places"
    page = Template(Path(__file__).with_name("page.html").read_text("utf-8")).substitute(
        name=escape(title),
        style=STYLE.read_text("utf-8"),
        size=escape(_size(metrics, mesh)),
        verdict=verdict_of(diagnostics.warnings, data["places"]),
        advice="Do as the warnings say, and fit again, or use the model as it is."
        * bool(diagnostics.warnings),
        error_gain=ERROR_GAIN,
        views="".join(_view_card(renderer, view, role, exposure) for view, role in roles),
        notes="".join(f"<li>{escape(note)}</li>" for note in scene.notes),
        metrics="".join(_metric(*x) for x in metrics.items() if x[0] not in shown_elsewhere),
        charts=_charts(fit, [view.name for view in scene.views], diagnostics.moves),
        modules=json.dumps({"imports": _modules()}),
        data=json.dumps(data),
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


def _size(metrics: Mapping[str, Any], mesh: Trimesh) -> str:
    sides = " \N{MULTIPLICATION SIGN} ".join(f"{side:.3g}" for side in mesh.extents)
    size = metrics.get("size", f"{sides}, in the units of the scene's cameras")
    return f"{size[0].upper()}{size[1:]}"


def _drawing(
    fit: Solution, given: Sequence[View], mesh: Trimesh, reference: Trimesh | None
) -> viewer_data.Data:
    frame = fit.frame
    given, views = ([frame.view(view) for view in each] for each in (given, fit.views))
    surface = viewer_data.surface(mesh, frame)
    if reference is not None:
        samples = sample_surface(reference, REFERENCE_SAMPLES, seed=0)[0]
        distance = KDTree(samples, balanced_tree=False).query(mesh.vertices, eps=0.1, workers=-1)[0]
        levels = 255 * np.minimum(distance / (FAR * frame.size), 1)
        surface["distance"] = viewer_data.packed(levels, "u1")
    return viewer_data.outlook(views) | {
        "surface": surface,
        "surfels": viewer_data.discs(frame.parameters(fit.surfels)),
        "cameras": [viewer_data.frustum(view.camera, "given") for view in given]
        + [viewer_data.frustum(view.camera) for view in views],
        "lamps": viewer_data.lamps(given, "given") + viewer_data.lamps(views, "light"),
    }


def _view_card(renderer: Renderer, view: View, role: str, exposure: float) -> str:
    camera = view.camera.at_most(VIEW_SIDE)
    target = to_srgb8(exposure * shrunk(view.image, camera))
    rendered = to_srgb8(exposure * renderer.look(camera, view.lights)["colour"])
    error = np.minimum(ERROR_GAIN * np.abs(rendered.astype(int) - target), 255).astype(np.uint8)
    picture = viewer_data.data_url(np.hstack([target, rendered, error]))
    return (
        f'<figure><img alt="photograph, render and difference" src="{picture}">'
        f"<figcaption>{escape(view.name)} <small>{role}</small></figcaption></figure>"
    )


def _metric(name: str, value: object) -> str:
    text = f"{value:.4g}" if isinstance(value, float) else str(value)
    return f"<div><dt>{escape(name.replace('_', ' '))}</dt><dd>{escape(text)}</dd></div>"


def _charts(fit: Solution, names: Sequence[str], moves: np.ndarray) -> str:
    steps, loss, surfels = fit.history.reshape(-1, 4).T[:3]
    return (
        charts.bars("How far each camera was moved, in pixels at the object", names, moves)
        + charts.curve("Surfels", steps, surfels)
        + charts.curve("Loss", steps, loss, is_log=True)
    )


def _modules() -> dict[str, str]:
    """three.js is the copy that NiceGUI ships, found without the cost of importing that."""
    spec = find_spec("nicegui")
    assert spec and spec.origin
    three = Path(spec.origin).parent / "elements" / "scene" / "dist" / "index.js"
    return {
        name: f"data:text/javascript;base64,{base64.b64encode(file.read_bytes()).decode()}"
        for name, file in {"nicegui-scene": three, "viewer": VIEWER}.items()
    }
