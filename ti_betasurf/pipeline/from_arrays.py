"""Building a scene from arrays in memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.black import on_black
from ti_betasurf.limits import require_within_limit
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import AmbientLight, DistantLight, Light, PointLight, SpotLight
from ti_betasurf.scene.poses import Convention, camera_pose
from ti_betasurf.scene.views import Scene, View
from ti_betasurf.segmentation.backdrop.segmenter import find_masks
from ti_betasurf.segmentation.result import masked

Arrays = Sequence[ArrayLike] | np.ndarray


def scene_from_arrays(
    images: Arrays,
    camera_to_world: Arrays,
    intrinsics: ArrayLike,
    lights: Sequence[Light] | Sequence[Sequence[Light]] | None = None,
    masks: Arrays | None = None,
    name: str = "scene",
) -> Scene:
    """Check the arrays and copy them into a scene.

    Args:
        images: linear floating-point light, each (height, width, 3) or (height, width).
        camera_to_world: a 4×4 or 3×4 matrix a view: x right, y up, looking down −z.
        intrinsics: a 3×3 matrix or (fx, fy, cx, cy), for all views or one a view. The first
            pixel's centre is at (0.5, 0.5).
        lights: the lights of every view, or one sequence of them a view, in the world frame.
            Without them, a fit estimates them.
        masks: the object's share of each pixel, (height, width), as bool or in [0, 1].
    """
    count = len(images)
    require_within_limit("views", count, name, "Keep a well-spread subset.")
    if count == 0:
        raise BetasurfError(f"{name}: there are no images. Pass one for each view.")
    lenses = _numbers(intrinsics, f"{name}, intrinsics")
    if lenses.shape in ((4,), (3, 3)):
        lenses = np.stack([lenses] * count)
    elif lenses.shape[1:] not in ((4,), (3, 3)):
        raise _wrong_shape(lenses, f"{name}, intrinsics", "a 3×3 matrix or (fx, fy, cx, cy)")
    rigs: Sequence[Any] = lights if isinstance(lights, Sequence) else [lights]
    if not any(isinstance(rig, Sequence) for rig in rigs):
        rigs = [rigs] * count
    per_view = {"poses": camera_to_world, "intrinsics": lenses, "lights": rigs, "masks": masks}
    for label, values in per_view.items():
        if values is not None and len(values) != count:
            raise BetasurfError(
                f"{name}: {count} images, but {label} for {len(values)}. Pass one for each view."
            )

    views = []
    for index in range(count):
        where = f"{name}, view {index}"
        image = _image(images[index], f"{where}, image")
        mask = None if masks is None else _mask(masks[index], image, f"{where}, mask")
        image = image if mask is None else on_black(image, mask)
        camera = _camera(image, lenses[index], camera_to_world[index], where)
        shining = () if lights is None else _lights(rigs[index], where)
        views.append(View(camera, shining, image, mask, name=f"view {index}"))
    found, notes = find_masks(views)
    notes = (f"format: arrays, {count} views", *notes)
    return Scene(tuple(masked(views, found)), name, lights is not None, notes=notes)


def _numbers(value: Any, where: str, dtype: type = np.float64) -> np.ndarray:
    try:
        array: np.ndarray = np.asarray(value).astype(dtype)
    except (TypeError, ValueError, RuntimeError) as error:
        raise BetasurfError(
            f"{where}: not an array of numbers ({error}). Pass a NumPy array."
        ) from error
    if not np.isfinite(array).all():
        raise BetasurfError(f"{where}: holds a NaN or an infinity. Replace those values.")
    return array


def _wrong_shape(array: np.ndarray, where: str, expected: str) -> BetasurfError:
    return BetasurfError(f"{where}: has shape {array.shape}. Pass {expected}.")


def _image(value: ArrayLike, where: str) -> np.ndarray:
    image = _numbers(value, where, np.float32)
    if np.asarray(value).dtype.kind != "f":
        raise BetasurfError(
            f"{where}: holds integers, whose scale and colour space are unknown. Convert it to "
            "linear light in floating point, or load the files with load_scene."
        )
    if image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,)) or not image.size:
        raise _wrong_shape(image, where, "(height, width, 3), and any alpha as a mask")
    height, width = image.shape[:2]
    require_within_limit("pixels in an image", height * width, where, "Downscale it.")
    return np.maximum(np.broadcast_to(np.atleast_3d(image), (height, width, 3)), 0, order="C")


def _mask(value: ArrayLike, image: np.ndarray, where: str) -> np.ndarray | None:
    mask = _numbers(value, where, np.float32)
    if mask.shape != image.shape[:2]:
        raise _wrong_shape(mask, where, f"the shape of its image, {image.shape[:2]}")
    if mask.min() < 0 or mask.max() > 1:
        raise BetasurfError(
            f"{where}: runs from {mask.min():g} to {mask.max():g}. Scale it to [0, 1]."
        )
    return None if mask.min() == 1 else mask


def _camera(image: np.ndarray, lens: np.ndarray, pose: ArrayLike, where: str) -> Camera:
    if lens.ndim == 2:
        if not np.allclose(lens[[0, 1, 2, 2, 2], [1, 0, 0, 1, 2]], [0, 0, 0, 0, 1], atol=1e-6):
            raise BetasurfError(
                f"{where}: the intrinsics are skewed or transposed. Pass "
                "[[fx, 0, cx], [0, fy, cy], [0, 0, 1]]."
            )
        lens = lens[[0, 1, 0, 1], [0, 1, 2, 2]]
    fx, fy, cx, cy = lens.tolist()
    if min(fx, fy) <= 0:
        raise BetasurfError(f"{where}: a focal length is not above zero. Pass it in pixels.")
    matrix = _numbers(pose, f"{where}, pose")
    if matrix.shape not in ((4, 4), (3, 4)):
        raise _wrong_shape(matrix, f"{where}, pose", "a 4×4 camera-to-world matrix")
    height, width = image.shape[:2]
    return Camera(width, height, fx, fy, cx, cy, camera_pose(matrix, Convention(), where))


def _lights(rig: Any, where: str) -> tuple[Light, ...]:
    if not (isinstance(rig, Sequence) and rig and all(isinstance(each, Light) for each in rig)):
        raise BetasurfError(
            f"{where}: the lights must be one or more of PointLight(position, intensity), "
            "DistantLight(direction, intensity) and AmbientLight(intensity). Pass a list of them, "
            "or None to have them estimated."
        )
    require_within_limit("lights in a view", len(rig), where, "Merge neighbouring lights.")
    return tuple(_light(light, f"{where}, light {index}") for index, light in enumerate(rig))


def _light(light: Light, where: str) -> Light:
    intensity = _numbers(light.intensity, where)
    if intensity.shape not in ((), (3,)) or (intensity < 0).any():
        raise BetasurfError(
            f"{where}: the intensity is {intensity}. Pass one number or RGB, with none below zero."
        )
    if isinstance(light, AmbientLight):
        return AmbientLight(intensity * np.ones(3))
    vector = _numbers(light.position if isinstance(light, PointLight) else light.direction, where)
    if vector.shape != (3,):
        raise _wrong_shape(vector, where, "three coordinates")
    if isinstance(light, SpotLight):
        axis, exponent = _numbers(light.axis, where), _numbers(light.exponent, where)
        if axis.shape != (3,) or not axis.any() or exponent.shape or exponent < 0:
            raise BetasurfError(
                f"{where}: the axis is {axis} and the exponent {exponent}. Pass a vector along "
                "which the light shines, and a number of at least 0."
            )
        return SpotLight(vector, intensity * np.ones(3), axis, float(exponent))
    if isinstance(light, PointLight):
        return PointLight(vector, intensity * np.ones(3))
    if not vector.any():
        raise BetasurfError(f"{where}: the direction is zero. Point it toward the light.")
    return DistantLight(vector / np.linalg.norm(vector), intensity * np.ones(3))
