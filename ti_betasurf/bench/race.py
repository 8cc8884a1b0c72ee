"""Chamfer distance against time, for our fit and for Mitsuba's."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure
from trimesh import Trimesh
from trimesh.creation import icosphere

from ti_betasurf.api import extract_mesh, fit
from ti_betasurf.bench.baseline import hull_mesh, reference_of
from ti_betasurf.mesh.chamfer import chamfer
from ti_betasurf.multiview.visual_hull import find_frame
from ti_betasurf.report.drawings import save_figure
from ti_betasurf.scene.presets import PRESETS
from ti_betasurf.scene.views import Scene

Curve = list[tuple[float, float]]  # seconds, and Chamfer distance ×100

# A preset and its steps. Each is a whole fit, since the schedules scale with the steps.
FITS = (
    ("fast", 60),
    ("fast", 250),
    ("fast", PRESETS["fast"].iterations),
    ("default", PRESETS["default"].iterations),
)
SPHERE_RADIUS = 0.35
SNAPSHOTS = 4


def _score(mesh: Trimesh, reference: Trimesh) -> float:
    return 100 * chamfer(mesh, reference, to_surface=False).chamfer / float(reference.extents.max())


def our_curve(scene: Scene, backend: str, device: str | None) -> Curve:
    """The clock runs from the photographs to the detailed mesh. Mitsuba is given its hull."""
    reference, curve = reference_of(scene), []
    for preset, steps in FITS:
        began = time.perf_counter()
        found = fit(scene, preset, iterations=steps, backend=backend, device=device)
        mesh = extract_mesh(found, scene, backend=backend, device=device)
        curve.append((time.perf_counter() - began, _score(mesh, reference)))
    return curve


def mitsuba_curve(scene: Scene, start: str, seconds: float) -> Curve:
    from ti_betasurf.bench.mitsuba_peer import fit_with_mitsuba  # optional, and slow to import

    frame, _ = find_frame(scene.views)
    reference, hull = reference_of(scene), hull_mesh(scene)
    for surface in (reference, hull):
        surface.vertices = frame.points(surface.vertices)
    normalised = replace(scene, views=tuple(map(frame.view, scene.views)))
    mesh = hull if start == "hull" else icosphere(4, SPHERE_RADIUS)
    return [
        (when, _score(found, reference))
        for when, found in fit_with_mitsuba(normalised, mesh, seconds, SNAPSHOTS)
    ]


def time_to_reach(curve: Curve, distance: float) -> float | None:
    return next((seconds for seconds, reached in curve if reached <= distance), None)


def draw_race(
    curves: Mapping[str, Mapping[str, Sequence[tuple[float, float]]]], path: Path
) -> None:
    """A panel for each scene, with a line for each contestant."""
    figure = Figure(figsize=(1 + 2.6 * len(curves), 3.2), layout="constrained")
    panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    for panel, (scene, lines) in zip(panels, curves.items(), strict=True):
        for label, curve in lines.items():
            panel.loglog(*zip(*curve, strict=True), marker="o", label=label)
        panel.set(title=scene.replace("$", r"\$"), xlabel="seconds")
        panel.grid(alpha=0.3, which="both")
    panels[0].set_ylabel("Chamfer distance ×100")
    panels[0].legend(fontsize="small")
    save_figure(figure, path, dpi=100)
