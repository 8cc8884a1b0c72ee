"""COLMAP's camera models."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.distortion import Distortion
from ti_betasurf.io.images.lens import Lens
from ti_betasurf.limits import LARGEST_NUMBER

# Each model's parameters, in the order of COLMAP's model numbers. None is unsupported.
MODELS = {
    "SIMPLE_PINHOLE": "f cx cy",
    "PINHOLE": "fx fy cx cy",
    "SIMPLE_RADIAL": "f cx cy k1",
    "RADIAL": "f cx cy k1 k2",
    "OPENCV": "fx fy cx cy k1 k2 p1 p2",
    "OPENCV_FISHEYE": "fx fy cx cy k1 k2 k3 k4",
    "FULL_OPENCV": "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6",
    "FOV": "fx fy cx cy omega",
    "SIMPLE_RADIAL_FISHEYE": "f cx cy k1",
    "RADIAL_FISHEYE": "f cx cy k1 k2",
    "THIN_PRISM_FISHEYE": "fx fy cx cy k1 k2 p1 p2 k3 k4 s1 s3",
    "RAD_TAN_THIN_PRISM_FISHEYE": "fx fy cx cy k1 k2 k3 k4 k5 k6 p2 p1 s1 s2 s3 s4",
    "SIMPLE_DIVISION": "f cx cy k1",
    "DIVISION": "fx fy cx cy k1",
    "SIMPLE_FISHEYE": "f cx cy",
    "FISHEYE": "fx fy cx cy",
    "EUCM": "fx fy cx cy alpha beta",
    "EQUIRECTANGULAR": None,
}


def parameter_names(model: str, path: Path) -> list[str]:
    if names := MODELS.get(model):
        return names.split()
    raise BetasurfError(
        f"{path}: the camera model {model} is not supported. Run `colmap image_undistorter`, "
        "and use the PINHOLE model and the images that it writes."
    )


def colmap_lens(model: str, width: int, height: int, values: Sequence[float], path: Path) -> Lens:
    given = dict(zip(parameter_names(model, path), values, strict=True))
    fx, fy = (given.get(name, values[0]) for name in ("fx", "fy"))
    if not np.abs(values).max() <= LARGEST_NUMBER or min(fx, fy, width, height) <= 0:
        raise BetasurfError(
            f"{path}: a camera has a NaN, or a size or focal length that is not above zero. "
            "Export the model from COLMAP again."
        )
    distortion = _distortion(model, given)
    return Lens((width, height), fx, fy, given["cx"], given["cy"], distortion=distortion)


def _distortion(model: str, given: dict[str, float]) -> Distortion:
    k = tuple(given.get(f"k{order}", 0.0) for order in range(1, 7))
    p1, p2, s1, s2, s3, s4 = (given.get(name, 0.0) for name in ("p1", "p2", "s1", "s2", "s3", "s4"))
    if omega := given.get("omega"):
        return Distortion(bend=("fov", (omega,)))
    if model == "EUCM":
        return Distortion(bend=("eucm", (given["alpha"], given["beta"])))
    if model.endswith("DIVISION"):
        return Distortion(bend=("division", k[:1]))
    if model == "RAD_TAN_THIN_PRISM_FISHEYE":
        after = Distortion(tangential=(p1, p2), prism=(s1, s2, s3, s4))
        return Distortion(k, fisheye=True, then=after)
    if model.endswith("FISHEYE"):
        return Distortion(k[:4], (p1, p2), fisheye=True, prism=(s1, s2, s3, s4))
    return Distortion(k[:3], (p1, p2), k[3:])
