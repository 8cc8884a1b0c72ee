"""A drawing of what was found in photographs of a marker sheet."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ti_betasurf.cameras.coverage import bearings
from ti_betasurf.cameras.markers.solve import MarkerSolution
from ti_betasurf.cameras.posed import reprojection_errors
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.imaging.resampling import shrunk
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.photographs.previews import Preview
from ti_betasurf.report.drawings import save_figure
from ti_betasurf.scene.views import Scene, View
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.result import Segmentation

_USED, _UNUSED, _OUTLINE, _CAMERA = "#12d66b", "#ffa200", "#ff2bd6", "#2a6fbb"
_THUMBNAIL = 480
_COLUMNS, _WIDTH, _PLAN_HEIGHT, _ROW_HEIGHT = 3, 16.0, 4.0, 2.5  # the last three in inches


def draw_sheet(found: Segmentation, scene: Scene, loader: ImageLoader, path: Path) -> None:
    """Write a PNG of the cameras, and of each photograph's markers beside its outline."""
    markers, box = found.cameras.markers, found.box
    assert markers and box is not None
    previews = loader.previews(markers.paths, found.cameras.capture.records[0].color_space)[0]
    posed = markers.bundle.cameras
    errors = reprojection_errors(posed, previews)
    rows = -(-len(previews) // _COLUMNS)
    heights = [_PLAN_HEIGHT, rows * _ROW_HEIGHT]
    figure = Figure(figsize=(_WIDTH, sum(heights)))
    plans, photographs = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    plans.suptitle(scene.name, fontweight="bold", parse_math=False)
    _draw_sheet(plans.add_subplot(1, 2, 1), markers, box)
    _draw_bearings(plans.add_subplot(1, 2, 2, projection="polar"), markers, box)

    title = "Green markers were used, and orange ones ignored. The outline is pink"
    photographs.suptitle(title, fontsize=10, y=1)
    spacing = {"left": 0.01, "right": 0.99, "bottom": 0.01, "top": 1 - 0.22 / rows, "wspace": 0.04}
    grid = photographs.add_gridspec(rows, 2 * _COLUMNS, width_ratios=[4, 3] * _COLUMNS, **spacing)
    for index, preview in enumerate(previews):
        axes = photographs.add_subplot(grid[2 * index])
        _draw_markers(axes, markers, preview, index)
        if index in posed:
            view = [*posed].index(index)
            result = f"off by {errors[view]:.2f} px"
            close_up = photographs.add_subplot(grid[2 * index + 1])
            picture = Picture.undistorted(preview.codes, posed[index], None)
            _draw_outline(close_up, picture, scene.views[view])
        else:
            result = f"skipped: {markers.skipped[index]}"
        title = f"{index}: {preview.path.name[-24:]}, {result}"
        axes.set_title(title, fontsize=9, loc="left", parse_math=False)
    save_figure(figure, path, dpi=110)


def _draw_sheet(axes: Axes, markers: MarkerSolution, box: np.ndarray) -> None:
    (x, y, _), (width, depth, _) = box[0], np.ptp(box, axis=0)
    axes.add_collection(PolyCollection([*markers.bundle.layout.quads], color="black"))
    axes.add_patch(Rectangle((x, y), width, depth, color=_OUTLINE, alpha=0.5))
    axes.set_title(f"The sheet and the object, in {markers.unit or 'marker sides'}", size=10)
    axes.set(xlabel="x", ylabel="y", aspect="equal")
    axes.autoscale_view()


def _draw_bearings(axes: Axes, markers: MarkerSolution, box: np.ndarray) -> None:
    eyes = np.array([one.camera.position for one in markers.bundle.cameras.values()])
    around, above = bearings(eyes, box.mean(axis=0))
    places = np.column_stack([np.radians(around - 90), 90 - above])
    axes.scatter(places[:, 0], places[:, 1], color=_CAMERA)
    for index, (angle, radius) in zip(markers.bundle.cameras, places, strict=True):
        axes.annotate(str(index), (angle, radius), (4, 4), textcoords="offset points", fontsize=8)
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["right", "behind", "left", "front"])
    axes.set_yticks([30, 60, 90], ["60° up", "30° up", ""], fontsize=8)


def _draw_markers(axes: Axes, markers: MarkerSolution, preview: Preview, index: int) -> None:
    used = markers.bundle.layout.seen[index].values()
    axes.imshow(
        shrunk(preview.codes, _THUMBNAIL),
        extent=(0, preview.sensor.width, preview.sensor.height, 0),
    )
    detections = markers.detections[index]
    colours = [_USED if one in used else _UNUSED for one in detections]
    quads = [one.corners for one in detections]
    axes.add_collection(PolyCollection(quads, facecolors="none", edgecolors=colours), autolim=False)
    axes.set_axis_off()


def _draw_outline(axes: Axes, picture: Picture, view: View) -> None:
    axes.imshow(picture.codes_for(view.camera))
    if (shown := foreground(view)).any() and not shown.all():
        axes.contour(shown, [0.5], colors=_OUTLINE, linewidths=0.8)
    axes.set_axis_off()
