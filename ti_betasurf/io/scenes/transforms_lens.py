"""The lens of a frame in a transforms file."""

from math import pi
from typing import Any

from ti_betasurf.imaging.distortion import Distortion
from ti_betasurf.io.images.lens import Lens
from ti_betasurf.io.scenes.fields import Fields

_FOCAL_KEYS = ("fl_x", "fl_y", "camera_angle_x", "camera_angle_y", "camera_intrinsics")
LENS_KEYS = (
    *_FOCAL_KEYS,
    *("w", "h", "cx", "cy", "k1", "k2", "k3", "k4", "k5", "k6", "p1", "p2", "camera_model"),
    *("distortion_params", "is_fisheye"),
)
_MODELS = (
    *("SIMPLE_PINHOLE", "PINHOLE", "SIMPLE_RADIAL", "RADIAL", "OPENCV", "FULL_OPENCV"),
    *("OPENCV_FISHEYE", "SIMPLE_RADIAL_FISHEYE", "RADIAL_FISHEYE", "SIMPLE_FISHEYE", "FISHEYE"),
)
# How instant-ngp says that a lens is none of these.
_OTHER_LENSES = ("latlong", "equirectangular", "orthographic", *(f"ftheta_p{n}" for n in range(5)))


def parse_lens(own: Fields, root: Fields) -> Lens:
    for key in _OTHER_LENSES:
        if own.over(root.values).values.get(key):
            raise own.error(
                f'"{key}" declares a lens that is not supported. Resample the images to those of a '
                "pinhole camera, and give its focal length in place of that key."
            )
    shared: dict[str, Any] = dict(root.values)
    if any(key in own for key in _FOCAL_KEYS):
        # A frame's own focal length, in any form, replaces every form of the shared one.
        shared = {key: value for key, value in shared.items() if key not in _FOCAL_KEYS}
    frame = own.over(shared) if any(key in own for key in LENS_KEYS) else root
    if not any(key in frame for key in _FOCAL_KEYS):
        raise frame.error(
            'there is no focal length. Add "fl_x" in pixels or "camera_angle_x" in radians, at '
            "the top of the file or in each frame."
        )
    if "camera_intrinsics" in frame:
        values = frame.array("camera_intrinsics", [(4,)], "four numbers, [cx, cy, fx, fy]")
        frame = frame.over(dict(zip(("cx", "cy", "fl_x", "fl_y"), values.tolist(), strict=True)))
    width, height = frame.positive("w"), frame.positive("h")
    if (width is None) != (height is None):
        raise frame.wrong("h" if width else "w", "a number of pixels")
    if width and height and not all(1 <= side < 1e6 for side in (width, height)):
        raise frame.error('"w" and "h" are no size of an image. Give them in pixels.')
    fx, fy = frame.positive("fl_x"), frame.positive("fl_y")
    return Lens(
        size=(round(width), round(height)) if width and height else None,
        fx=fx,
        fy=fy,
        cx=frame.number("cx"),
        cy=frame.number("cy"),
        angle_x=None if fx else _angle(frame, "camera_angle_x"),
        angle_y=None if fy else _angle(frame, "camera_angle_y"),
        distortion=_distortion(frame),
    )


def _angle(frame: Fields, key: str) -> float | None:
    angle = frame.positive(key)
    if angle and angle >= pi:
        raise frame.wrong(key, f"an angle in radians ({angle:g}° is {angle * pi / 180:.6f})")
    return angle


def _distortion(frame: Fields) -> Distortion:
    model = frame.choice("camera_model", _MODELS)
    k = tuple(frame.number(f"k{order}") or 0.0 for order in range(1, 7))
    p = (frame.number("p1") or 0.0, frame.number("p2") or 0.0)
    if "distortion_params" in frame:
        packed = frame.array("distortion_params", [(6,)], "[k1, k2, k3, k4, p1, p2]").tolist()
        k, p = (*packed[:4], 0.0, 0.0), (packed[4], packed[5])
    if "FISHEYE" in (model or "") or frame.flag("is_fisheye"):
        return Distortion(k[:4], fisheye=True)
    if model == "FULL_OPENCV" or any(k[4:]):
        return Distortion(k[:3], p, k[3:])
    return Distortion(k[:4], p)  # nerfstudio's k4 multiplies r⁸
