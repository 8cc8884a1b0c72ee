"""A drawing of a scene's cameras, lights and bounds, above its photographs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.multiview.bounds import BoundingSphere
from ti_betasurf.report.drawings import save_figure
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import DistantLight, PointLight
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.scene.views import Scene, View

_CAMERA, _LIGHT, _BOUNDS = "#2a6fbb", "#e69500", "#1a9e60"
_OUTLINE, _BACKGROUND = "#ff3b6b", np.array([40, 44, 72], np.uint8)
_COLUMNS, _MOST_PHOTOGRAPHS = 5, 20
_WIDTH, _PLAN_HEIGHT, _ROW_HEIGHT = 13.0, 4.6, 2.6  # inches


def draw_rig(scene: Scene, bounds: BoundingSphere | None, path: Path) -> None:
    """Write a PNG of the rig along each axis, and of the views with the bounds drawn in."""
    shown = list(enumerate(scene.views))[:: -(-len(scene.views) // _MOST_PHOTOGRAPHS)]
    rows = -(-len(shown) // _COLUMNS)
    heights = [_PLAN_HEIGHT, rows * _ROW_HEIGHT]
    figure = Figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
    plans, photographs = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]

    plans.suptitle(scene.name, fontweight="bold", parse_math=False)
    for axes, plane in zip(plans.subplots(1, 3), ([0, 1], [0, 2], [1, 2]), strict=True):
        _draw_plan(axes, plane, scene.views, bounds)
    plans.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)

    photographs.suptitle("Each view's outline; blue is taken for backdrop", fontsize=10)
    exposure = 1 / (max(np.quantile(view.image[::2, ::2], 0.999) for _, view in shown) or 1.0)
    for place, (index, view) in enumerate(shown, 1):
        axes = photographs.add_subplot(rows, _COLUMNS, place)
        axes.set_title(f"{index}: {view.name[-28:]}", fontsize=9, parse_math=False)
        _draw_view(axes, view, exposure, bounds)
    save_figure(figure, path, dpi=100)


def _draw_plan(
    axes: Axes, plane: list[int], views: Sequence[View], bounds: BoundingSphere | None
) -> None:
    positions = np.array([view.camera.position for view in views])
    centre = bounds.centre if bounds else positions.mean(axis=0)
    extent = float(np.linalg.norm(positions - centre, axis=1).max()) or 1.0

    frusta = [_frustum(view.camera, 0.2 * extent)[:, plane] for view in views]
    axes.add_collection(LineCollection(frusta, colors=_CAMERA, linewidths=0.7))
    axes.scatter(
        positions[:, plane[0]], positions[:, plane[1]], s=12, color=_CAMERA, label="camera"
    )
    for index, (x, y) in enumerate(positions[:50, plane]):
        axes.annotate(str(index), (x, y), (3, 3), textcoords="offset points", fontsize=8)

    lights = [light for view in views for light in view.lights]
    if points := [light.position[plane] for light in lights if isinstance(light, PointLight)]:
        x, y = np.unique(points, axis=0).T
        axes.scatter(x, y, s=130, marker="*", color=_LIGHT, label="point light")
    if toward := [light.direction[plane] for light in lights if isinstance(light, DistantLight)]:
        ends = centre[plane] + extent * np.unique(toward, axis=0)
        rays = [np.stack([centre[plane], end]) for end in ends]
        axes.add_collection(
            LineCollection(rays, colors=_LIGHT, linestyles="dashed", label="to a distant light")
        )
    if bounds:
        x, y = bounds.centre[plane]
        axes.add_patch(Circle((x, y), bounds.radius, color=_BOUNDS, alpha=0.4, label="bounds"))
    axes.set(xlabel="xyz"[plane[0]], ylabel="xyz"[plane[1]])
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    axes.grid(alpha=0.2)


def _frustum(camera: Camera, depth: float) -> np.ndarray:
    """One line through every edge of the camera's pyramid."""
    x, y = np.array([0, 1, 1, 0]) * camera.width, np.array([0, 0, 1, 1]) * camera.height
    vertices = camera.position + depth * np.vstack([camera.directions(x, y), np.zeros(3)])
    return vertices[[4, 0, 1, 4, 2, 3, 4, 0, 3, 2, 1]]


def _draw_view(axes: Axes, view: View, exposure: float, bounds: BoundingSphere | None) -> None:
    camera = view.camera
    picture = to_srgb8(view.image * exposure)
    shown = foreground(view)
    picture[~shown] = picture[~shown] // 2 + _BACKGROUND
    axes.imshow(picture, extent=(0, camera.width, camera.height, 0))
    if shown.any() and not shown.all() and min(shown.shape) > 1:
        x, y = np.arange(camera.width) + 0.5, np.arange(camera.height) + 0.5
        axes.contour(x, y, shown, [0.5], colors=_OUTLINE, linewidths=0.6)
    if bounds:
        x, y, depth = camera.project(_horizon(bounds, camera.position))
        axes.plot(np.where(depth > 0, x, np.nan), y, color=_BOUNDS, scalex=False, scaley=False)
    axes.set_axis_off()


def _horizon(bounds: BoundingSphere, eye: np.ndarray) -> np.ndarray:
    """The circle where the lines of sight touch the sphere. It is empty from inside."""
    offset = eye - bounds.centre
    share = bounds.radius**2 / (offset @ offset)
    if share >= 1:
        return np.empty((0, 3))
    angles = np.linspace(0, 2 * np.pi, 90)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.svd(offset[None])[2][1:]
    return bounds.centre + share * offset + bounds.radius * np.sqrt(1 - share) * circle
