"""Naming what is wrong with a calibration under which the views' outlines disagree."""

from collections.abc import Iterator, Sequence

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import border_share, foreground, is_cut_off, touches_border
from ti_betasurf.multiview.bounds import BoundingSphere, cosine_to_nearest_light
from ti_betasurf.multiview.silhouettes import (
    HOPELESS,
    PLAUSIBLE,
    Silhouette,
    agreement,
    stray_views,
    tangent_error,
    tangent_errors,
)
from ti_betasurf.scene.poses import CAMERA_AXES, Convention
from ti_betasurf.scene.views import View

FOCAL_IN_PIXELS = (
    "Give it in pixels: millimetres × image width in pixels / sensor width in millimetres."
)
FILLED = 0.85  # the share of an image's border from which nothing around the object is left
_TRIAL_VIEWS = 10
_FEWEST_VIEWS = 4  # fewer outlines agree or disagree by chance
_ZOOMS = 2 ** np.arange(-3, 8, 0.125)


def check_poses(silhouettes: Sequence[Silhouette], names: Sequence[str], where: str) -> list[str]:
    """Raise if the poses are wrong as a whole, and otherwise describe each stray view."""
    mirrored = [np.linalg.det(each.camera.to_world[:3, :3]) < 0 for each in silhouettes]
    if any(mirrored) and not all(mirrored):
        odd = mirrored.index(2 * sum(mirrored) <= len(mirrored))
        raise BetasurfError(
            f"{where}: the pose of {names[odd]} is mirrored relative to the others. Negate the "
            "camera axis that was flipped, so that every rotation has determinant +1."
        )
    scores = agreement(silhouettes)
    score = float(scores.mean())
    trial = silhouettes[:: -(-len(silhouettes) // _TRIAL_VIEWS)]
    if not mirrored[0]:
        _refuse_other_focal_length(trial, where)
    if score < PLAUSIBLE or mirrored[0] or tangent_error(silhouettes) > _tolerance(silhouettes):
        _refuse_other_convention(trial, mirrored[0], where)
    if score < HOPELESS:
        raise BetasurfError(f"{where}: {_why_no_subject(silhouettes)}")

    return [
        f"{name} shares no subject with the other views: they see nothing where it sees the "
        "object. Correct its pose, or remove the view."
        for name in np.array(names)[stray_views(scores)]
    ]


def check_outlines(
    views: Sequence[View], silhouettes: Sequence[Silhouette], bounds: BoundingSphere
) -> Iterator[str]:
    # Shadows and the image's border cut an outline short, so only whole ones are compared.
    whole = [
        silhouette
        for view, silhouette in zip(views, silhouettes, strict=True)
        if not (touches_border(silhouette.cells) or is_cut_off(view))
        and (view.mask is not None or cosine_to_nearest_light(view, bounds.centre) > 0.5)
    ]
    if len(whole) >= _FEWEST_VIEWS and (error := tangent_error(whole)) > 2 * _tolerance(whole):
        yield (
            f"The views' outlines disagree by {error:.0%} of the object's size. Unless shadows "
            "hide its edges, check the intrinsics, and that each pose belongs to its image."
        )


def inverted_masks(views: Sequence[View], silhouettes: Sequence[Silhouette]) -> Iterator[View]:
    """The views whose mask is black just where the others show the object."""
    for index, view in enumerate(views):
        if view.mask is None or border_share(white := foreground(view)) < FILLED or white.all():
            continue
        trial = [
            Silhouette.of(view.camera, ~white),
            *silhouettes[:index],
            *silhouettes[index + 1 :],
        ]
        if len(trial) >= _FEWEST_VIEWS and 0 < tangent_errors(trial)[0] < 3 * _tolerance(trial):
            yield view


def _tolerance(silhouettes: Sequence[Silhouette]) -> float:
    """The `tangent_error` that whole pixels and a good calibration account for."""
    return 0.01 + 0.5 / float(np.median([each.extent for each in silhouettes]))


def _refuse_other_focal_length(trial: Sequence[Silhouette], where: str) -> None:
    """Raise if the outlines agree to the pixel once the focal length is far from the given one."""
    given, tolerance = tangent_error(trial, np.inf), _tolerance(trial)
    if len(trial) < _FEWEST_VIEWS or given < tolerance / 2:
        return
    errors = [tangent_error([each.zoomed(zoom) for each in trial], np.inf) for zoom in _ZOOMS]
    zoom = _ZOOMS[np.argmin(errors)]
    if 0.6 < zoom < 1.7 or min(errors) > min(given / 4, tolerance):
        return
    if agreement([each.zoomed(zoom) for each in trial]).mean() >= PLAUSIBLE:
        raise BetasurfError(
            f"{where}: the focal length seems too {'short' if zoom > 1 else 'long'}. With about "
            f"{float(f'{zoom:.2g}'):g} times as much, the views' outlines agree to "
            f"{min(errors):.1%} of the object's size. {FOCAL_IN_PIXELS}"
        )


def _refuse_other_convention(trial: Sequence[Silhouette], mirrored: bool, where: str) -> None:
    """Raise if the poses are mirrored, or explain the images far better when read another way."""
    readings = {
        convention: [each.posed(convention.to_world(each.camera.to_world)) for each in trial]
        for convention in _conventions(mirrored)
    }
    errors = {convention: tangent_error(posed) for convention, posed in readings.items()}
    given = 0.0 if mirrored else float(agreement(trial).mean())
    if given >= HOPELESS:
        # Poses that nearly work give way only to a reading that fits to the pixel.
        bar = min(errors[Convention()] / 5, _tolerance(trial) / 2)
        errors = {convention: error for convention, error in errors.items() if 0 < error < bar}
    scores = {convention: agreement(readings[convention]).mean() for convention in errors}
    least = max(0.5, given - 0.02, max(scores.values(), default=0) - 0.1)
    if fitting := [convention for convention in scores if scores[convention] >= least]:
        # A symmetric object fits several conventions: take the most usual of the best.
        smallest = min(errors[convention] for convention in fitting)
        best = next(each for each in fitting if errors[each] <= 1.2 * smallest + 1e-3)
        raise BetasurfError(
            f"{where}: the poses seem to be {_describe(best, mirrored)}. Read that way, the views' "
            f"outlines agree to {errors[best]:.1%} of the object's size. Add {best.as_json()} at "
            "the top of the transforms file (remove such a key if it is there already), or "
            "convert the poses to camera-to-world with x right, y up, z back."
        )
    if mirrored:
        raise BetasurfError(
            f"{where}: the poses are mirrored (determinant −1), and the views agree under no "
            "choice of axes. Export them again as camera-to-world with x right, y up, z back."
        )


def _conventions(mirrored: bool) -> list[Convention]:
    """Every reading that makes the poses right-handed, the more usual ones first."""
    axes = {signs: name for name, signs in reversed(CAMERA_AXES.items())}
    conventions = [
        Convention(name, inverted, left_handed_world=bool(np.prod(signs) < 0) != mirrored)
        for name, signs in CAMERA_AXES.items()
        if axes[signs] == name
        for inverted in (False, True)
    ]
    return sorted(conventions, key=lambda convention: convention.left_handed_world)


def _describe(convention: Convention, mirrored: bool) -> str:
    traits = ["inverted (world-to-camera)"] if convention.world_to_camera else []
    if convention.camera_axes == "opencv":
        traits.append("in OpenCV's convention (y down, z forward)")
    elif convention.camera_axes != "opengl":
        traits.append(f"for a camera whose x, y and z point {convention.camera_axes}")
    if convention.left_handed_world:
        traits.append("in a left-handed world (unless the images themselves are mirrored)")
    elif mirrored:
        return "mirrored: " + " and ".join(traits)
    return " and ".join(traits)


def _why_no_subject(silhouettes: Sequence[Silhouette]) -> str:
    positions = np.array([each.camera.position for each in silhouettes])
    if np.ptp(positions, axis=0).max() <= 1e-9 * np.abs(positions).max():
        return (
            "every camera is at the same place, which leaves depth unknown. Add views from other "
            "sides; for a turntable, give the poses and lights in the object's frame."
        )
    return (
        "the cameras share no subject: their lines of sight to the object do not meet, under any "
        "usual convention for poses. Check that each pose belongs to its image, that all are in "
        "one frame, and that the focal length and principal point are in pixels."
    )
