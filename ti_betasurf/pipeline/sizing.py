"""Giving a result the size that its user has measured."""

from dataclasses import replace
from typing import Any

from trimesh import Trimesh

from ti_betasurf.fitting.result import Solution
from ti_betasurf.scene.frame import Frame


def with_longest_side(fit: Solution, mesh: Trimesh, millimetres: float) -> tuple[Solution, Trimesh]:
    """Scaled about the origin. It comes last, so that another size redoes no stage."""
    assert fit.scene and fit.calibration
    scaling = Frame(0 * fit.frame.centre, mesh.extents.max() / millimetres)
    notes = [note for note in fit.scene.notes if not note.startswith("unit: ")]
    scene = replace(
        fit.scene,
        views=tuple(map(scaling.view, fit.scene.views)),
        notes=(*notes, f"unit: millimetres, from a longest side of {millimetres:g} mm"),
        unit="mm",
        distance=fit.scene.distance and fit.scene.distance / scaling.size,
    )
    changes: dict[str, Any] = {
        "surfels": scaling.parameters(fit.surfels),
        "frame": Frame(scaling.points(fit.frame.centre), fit.frame.size / scaling.size),
        "scene": scene,
        "calibration": fit.calibration.in_frame(scaling),
    }
    mesh = mesh.copy()
    mesh.vertices = scaling.points(mesh.vertices)
    return replace(fit, **changes), mesh
