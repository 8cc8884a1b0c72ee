"""The quick checks that run before every fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import border_share, clipped_samples, foreground, touches_border
from ti_betasurf.multiview.bounds import BoundingSphere, cosine_to_nearest_light, find_bounds
from ti_betasurf.multiview.pose_faults import (
    FILLED,
    FOCAL_IN_PIXELS,
    check_outlines,
    check_poses,
    inverted_masks,
)
from ti_betasurf.multiview.silhouettes import Silhouette
from ti_betasurf.scene.lights import PointLight
from ti_betasurf.scene.viewpoints import combined, is_one_viewpoint, viewpoints
from ti_betasurf.scene.views import Scene, View

FEWEST_VIEWS = 6


def require_fittable(scene: Scene, may_leave_out: bool = True) -> tuple[str, ...]:
    """Raise BetasurfError if the scene cannot be fitted, and return warnings if it can.

    A view that fits none of the others is only a warning if the fit `may_leave_out` such views.
    """
    where = str(scene.folder or scene.name)
    names = [view.name or f"view {index}" for index, view in enumerate(scene.views)]
    for view, name in zip(scene.views, names, strict=True):
        _require_sound(view, f"{where}, {name}")
    lights = [view.lights for view in scene.views]
    if any(lights) and not all(lights):
        raise BetasurfError(
            f"{where}: no light is on in {names[[*map(len, lights)].index(0)]}, though other views "
            "have lights. Give every view its lights, or none to have them estimated."
        )
    if is_one_viewpoint(scene.views):
        from ti_betasurf.multiview.relief import require_relief  # slow to import

        return require_relief(scene, where)
    names = [names[first] for first, *_ in viewpoints(scene.views)]
    scene = replace(scene, views=tuple(combined(scene.views)))
    pixels = [foreground(view) for view in scene.views]
    _require_background(scene.views, pixels, names, where)

    shown = [i for i, view in enumerate(scene.views) if pixels[i].any() and view.image.any()]
    if not shown and scene.views:
        raise BetasurfError(
            f"{where}: every image is all black, or masked out entirely. Check the exposure, and "
            "that masks are white on the object."
        )
    if len(shown) < 2:
        raise BetasurfError(
            f"{where}: the object shows in {len(shown)} of {len(names)} views, and a shape needs "
            "at least two. Add views from other sides; about ten work well."
        )
    showing = [scene.views[index] for index in shown]
    silhouettes = [
        Silhouette.of(seen.camera, pixels[i], seen.ignored_pixels)
        for i, seen in zip(shown, showing, strict=True)
    ]
    if inverted := next(inverted_masks(showing, silhouettes), None):
        raise _inverted(where, names[scene.views.index(inverted)])
    strays = check_poses(silhouettes, [names[i] for i in shown], where)
    if strays and not may_leave_out:
        raise BetasurfError(f"{where}: {strays[0]}")
    if strays:  # they would spoil the checks below, which can wait until the poses are mended
        return tuple(f"{stray} Otherwise a fit mends it or leaves it out." for stray in strays)

    bounds = find_bounds(scene.views)
    warnings = list(check_outlines(showing, silhouettes, bounds))
    for index in sorted(set(range(len(names))) - set(shown)):
        warnings.append(_check_black_view(scene.views[index], names[index], bounds, where))
    warnings += _check_lights(showing, bounds)
    warnings += _check_coverage(scene.views, pixels)
    return tuple(warnings)


def _require_sound(view: View, where: str) -> None:
    camera = view.camera
    if view.image.shape != (camera.height, camera.width, 3):
        raise BetasurfError(
            f"{where}: the image has shape {view.image.shape}, but its camera is "
            f"{camera.width}×{camera.height} RGB. Give the camera the size of its image."
        )
    if not (np.isfinite(view.image).all() and np.isfinite(camera.to_world).all()):
        raise BetasurfError(f"{where}: the image or pose holds a NaN or an infinity. Replace it.")
    if view.lights and not any(light.intensity.any() for light in view.lights):
        raise BetasurfError(
            f"{where}: no light is on. Give the view a light with an intensity above zero."
        )
    if camera.fx < 0.1 * camera.width:
        raise BetasurfError(
            f"{where}: the focal length gives a view over 157° wide. {FOCAL_IN_PIXELS}"
        )


def _require_background(
    views: Sequence[View], pixels: Sequence[np.ndarray], names: Sequence[str], where: str
) -> None:
    # One close-up may be filled by the object; a third of the views are not.
    filled = [index for index, each in enumerate(pixels) if border_share(each) > FILLED]
    if not filled or 3 * len(filled) < len(views):
        return
    view, name = views[filled[0]], names[filled[0]]
    if view.mask is not None:
        raise _inverted(where, name)
    raise BetasurfError(
        f"{where}: the object cannot be told from the background in {len(filled)} of {len(views)} "
        f'views, such as {name}. Give each view a mask, as alpha or "mask_path", or photograph the '
        "whole object against a plain colour that it does not have."
    )


def _inverted(where: str, name: str) -> BetasurfError:
    return BetasurfError(
        f"{where}: the mask of {name} covers the border of the image, so it seems inverted. Make "
        'masks white on the object, or add "mask_type": "inverted", or "ignore" if their black '
        "marks pixels to leave out."
    )


def _check_black_view(view: View, name: str, bounds: BoundingSphere, where: str) -> str:
    if cosine_to_nearest_light(view, bounds.centre) > -0.5:
        raise BetasurfError(
            f"{where}: {name} is all black, or masked out entirely, though a light shines on its "
            "side of the object. Replace the image, or remove the view."
        )
    return f"{name} is all black. Its lights are behind the object, so that may be right."


def _check_lights(views: Sequence[View], bounds: BoundingSphere) -> Iterator[str]:
    if all(cosine_to_nearest_light(view, bounds.centre) < -0.2 for view in views):
        yield (
            "Every view is lit from behind. Check that the lights are in the frame of the poses, "
            'and that each "direction" points toward its light.'
        )
    lights = [light for view in views for light in view.lights if isinstance(light, PointLight)]
    distances = [np.linalg.norm(light.position - bounds.centre) for light in lights]
    camera = np.median([np.linalg.norm(view.camera.position - bounds.centre) for view in views])
    if distances and min(distances) < 0.5 * bounds.radius:
        yield (
            "A light is within the object's bounds. Check that the lights have the frame and "
            'units of the poses; a light fixed to the camera needs "frame": "camera".'
        )
    if distances and max(distances) > 100 * camera:
        yield (
            f"A light is {max(distances) / camera:,.0f} times as far from the object as the "
            "cameras are. Check that the lights have the frame and units of the poses."
        )


def _check_coverage(views: Sequence[View], pixels: Sequence[np.ndarray]) -> Iterator[str]:
    if len(views) < FEWEST_VIEWS:
        yield f"There are only {len(views)} views. Expect a rough shape; about ten work well."
    if all(touches_border(each) for each in pixels):
        yield (
            "The object reaches the border of every image. If that is a floor or a stand, mask "
            "it out; parts that no view shows will be missing."
        )
    if (clipped := clipped_samples(views).mean()) > 0.25:
        yield (
            f"{clipped:.0%} of the object is overexposed, and shows no shading. "
            "Lower the exposure if you can."
        )
