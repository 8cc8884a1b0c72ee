"""How well a fit explains its photographs, and what in it cannot be trusted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ti_betasurf.calibration.outlier_views import FAR, LENIENCE, is_outlier
from ti_betasurf.fitting.loop import Fitting
from ti_betasurf.fitting.residuals import Residual, residuals_of
from ti_betasurf.fitting.rig.poses import distance_moved
from ti_betasurf.multiview.checks import FEWEST_VIEWS
from ti_betasurf.multiview.relief import distance_warnings
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.viewpoints import viewpoints
from ti_betasurf.scene.views import Scene

WORST_COLOUR, WORST_OUTLINE = 0.4, 0.05  # a quick fit of an intricate object comes close to these
WORST_STEREO_COLOUR = 0.6  # if stereo vouches for the shape, the albedo may just be too fine
MOST_UNCERTAINTY = 0.4  # the area that may be object or backdrop, over the object's
MOST_LEFT_OUT = 0.2  # beyond this share of the views, the rest may be the wrong ones
FURTHEST = 0.05  # in object sizes: poses that are further off are seldom recovered


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """`colour` and `outline` are the views' mean `Residual`. `moves` is in pixels, by view."""

    colour: float
    outline: float
    moves: np.ndarray
    warnings: tuple[str, ...]


def diagnose(fitting: Fitting) -> Diagnostics:
    scene, found = fitting.scene, fitting.calibration().in_frame(fitting.frame)
    given = [fitting.frame.camera(view.camera) for view in scene.views]
    moves = np.array([*map(distance_moved, given, found.cameras)])
    residuals = residuals_of(fitting.targets)
    colour, outline = np.mean([(one.colour, one.outline) for one in residuals], axis=0).tolist()
    warnings = (
        *scene.warnings,
        *_on_the_whole(fitting, colour, outline, float(np.median(moves))),
        *_on_the_outlines(fitting),
        *_on_the_views(scene, found, residuals, moves, fitting.plan.in_room),
    )
    pixels = [camera.fx / np.linalg.norm(camera.position) for camera in given]
    return Diagnostics(colour, outline, moves * pixels, warnings)


def _on_the_whole(fitting: Fitting, colour: float, outline: float, move: float) -> Iterator[str]:
    scene, were_estimated = fitting.scene, bool(fitting.calibration().lights_fixed_to)
    if move > FURTHEST or len(fitting.targets) < (1 - MOST_LEFT_OUT) * len(scene.views):
        yield (
            "The mesh cannot be trusted: many of the cameras had to be moved far or left out. "
            "Check that each pose belongs to its image, and check the intrinsics."
        )
    elif outline > WORST_OUTLINE:
        yield (
            f"The mesh cannot be trusted: it misses the outlines by {outline:.0%} of the object's "
            "area. Likely causes are wrong poses or intrinsics, a backdrop that was taken for the "
            "object, or too few steps. See the outlines with `betasurf check`."
        )
    elif colour > (WORST_STEREO_COLOUR if fitting.plan.trusts_depth else WORST_COLOUR):
        lights = "lights that change between views" if were_estimated else "wrong lights"
        yield (
            f"The mesh cannot be trusted: its colours are off by {colour:.0%}. Likely causes are "
            f"{lights}, a shiny or translucent object, or the wrong --color-space."
        )
    if were_estimated and scene.views[0].lights:
        yield (
            "The given lights do not explain the photographs, so estimated ones were used. Check "
            "their frame and units, or remove them from the scene."
        )
    if fitting.plan.is_relief:
        yield from distance_warnings(scene)
    elif (count := len(viewpoints([target.view for target in fitting.targets]))) < FEWEST_VIEWS:
        yield (
            f"Only {count} views were fitted, so much of the shape is a guess. "
            "Add views from other sides; about ten work well."
        )


def _on_the_outlines(fitting: Fitting) -> Iterator[str]:
    found = [one.mask for one in fitting.targets if one.mask.source == "backdrop"]
    unsure = sum(((one.coverage == 0) & (one.uncertainty > 0.1)).sum() for one in found)
    if unsure > MOST_UNCERTAINTY * sum(one.coverage.sum() for one in found):
        yield (
            "The outlines cannot be trusted: much of the object looks like its backdrop. See them "
            "with `betasurf check`, and add masks or use a backdrop of another colour."
        )


def _on_the_views(
    scene: Scene,
    found: Calibration,
    residuals: Sequence[Residual],
    moves: np.ndarray,
    in_room: bool,
) -> Iterator[str]:
    names = np.array([view.name or f"view {index}" for index, view in enumerate(scene.views)])
    lenience = LENIENCE if in_room else 1  # where glare alone can spoil a sound view
    outliers = [is_outlier(one, residuals, lenience) for one in residuals]
    faults = {
        "Left out, for fitting none of the other photographs: {}. Check for a wrong pose, or a "
        "picture of something else.": names[~found.used],
        "Mended, since the given pose was far off: {}. Check how it was made.": names[
            moves > max(FAR, 4 * np.median(moves))
        ],
        "Explained far worse than the other photographs: {}. Look for a wrong pose, other lights, "
        "blur, or something in the way.": names[found.used][outliers],
    }
    yield from (text.format(", ".join(views)) for text, views in faults.items() if len(views))
