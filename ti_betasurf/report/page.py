"""report.html: one file that opens offline."""

import base64
import io
import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from PIL import Image
from trimesh import Trimesh

from ti_betasurf.calibration.diagnostics import Diagnostics
from ti_betasurf.fitting.result import Solution
from ti_betasurf.io.files import replacing
from ti_betasurf.rendering.renderer import Renderer
from ti_betasurf.report.figures import scene_figure
from ti_betasurf.report.preview import display_exposure, shrunk
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.scene.views import Scene, View

VIEW_SIDE = 250
ERROR_GAIN = 4


def _plotly_script() -> str:
    """The copy that the plotly package ships, found without the cost of importing it."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def _view_card(renderer: Renderer, view: View, role: str, exposure: float) -> str:
    camera = view.camera.at_most(VIEW_SIDE)
    target = to_srgb8(exposure * shrunk(view.image, camera))
    rendered = to_srgb8(exposure * renderer.look(camera, view.lights)["colour"])
    error = np.minimum(ERROR_GAIN * np.abs(rendered.astype(int) - target), 255).astype(np.uint8)
    encoded = io.BytesIO()
    Image.fromarray(np.hstack([target, rendered, error])).save(encoded, "JPEG", quality=90)
    return (
        f'<figure><img alt="target, render and error" src="data:image/jpeg;base64,'
        f'{base64.b64encode(encoded.getvalue()).decode()}">'
        f"<figcaption>{escape(view.name)} <small>{role}</small></figcaption></figure>"
    )


def _metric(name: str, value: object) -> str:
    text = f"{value:.4g}" if isinstance(value, float) else str(value)
    return f"<div><dt>{escape(name.replace('_', ' '))}</dt><dd>{escape(text)}</dd></div>"


def write_report(
    path: Path,
    scene: Scene,
    test_views: Sequence[View],
    fit: Solution,
    diagnostics: Diagnostics,
    renderer: Renderer,
    mesh: Trimesh,
    reference: Trimesh | None,
    metrics: Mapping[str, Any],
) -> None:
    roles = [(view, "fitted") for view in fit.views] + [(view, "held out") for view in test_views]
    exposure = display_exposure(scene.views)
    data = scene_figure(fit, scene.views, mesh, reference) | {
        "history": fit.history.T.tolist(),
        "moves": [[escape(view.name) for view in scene.views], diagnostics.moves.tolist()],
    }
    page = Template(Path(__file__).with_name("page.html").read_text("utf-8")).substitute(
        name=escape(scene.name),
        metrics="".join(
            _metric(*item)
            for item in metrics.items()
            if item[0] not in ("version", "scene", "warnings")
        ),
        warnings="".join(f"<li>{escape(text)}</li>" for text in diagnostics.warnings),
        notes="".join(f"<li>{escape(note)}</li>" for note in scene.notes),
        error_gain=ERROR_GAIN,
        views="".join(_view_card(renderer, view, role, exposure) for view, role in roles),
        plotly=_plotly_script(),
        data=json.dumps(data).replace("<", "\\u003c"),  # no name can end the script
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
