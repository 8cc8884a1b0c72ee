"""Scenes from arrays."""

import numpy as np
import pytest
from captures import LIGHTS, assert_same_views, clean_scene, render

from ti_betasurf.errors import BetasurfError
from ti_betasurf.pipeline.from_arrays import scene_from_arrays
from ti_betasurf.scene.lights import DistantLight

VIEWS = clean_scene().views
FOCAL = VIEWS[0].camera.fx
IMAGES = np.stack([view.image for view in VIEWS])
MASKS = np.stack([render(view.camera)[1] > 0 for view in VIEWS])
MATRIX = np.array([[FOCAL, 0, 32], [0, FOCAL, 24], [0, 0, 1]])
ARGUMENTS = {
    "images": IMAGES,
    "camera_to_world": np.stack([view.camera.to_world for view in VIEWS]),
    "intrinsics": MATRIX,
    "lights": LIGHTS,
}


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"intrinsics": (FOCAL, FOCAL, 32, 24), "images": list(IMAGES.astype(float))},
        {"intrinsics": [MATRIX] * 6, "lights": [list(LIGHTS)] * 6},
        {"images": np.where(MASKS[..., None], IMAGES, 0.5), "masks": MASKS},
    ],
)
def test_arrays_give_the_clean_scene(change):
    assert_same_views(scene_from_arrays(**ARGUMENTS | change).views, VIEWS, 1e-7)


def test_lights_are_normalised():
    (light,) = (
        scene_from_arrays(**ARGUMENTS | {"lights": [DistantLight([0, 0, 5], 2)]}).views[0].lights
    )
    assert (light.direction.tolist(), light.intensity.tolist()) == ([0, 0, 1], [2, 2, 2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"images": IMAGES[:5]}, "5 images, but poses for 6"),
        ({"images": IMAGES.astype(np.uint8)}, "integers"),
        ({"images": IMAGES.transpose(0, 3, 1, 2)}, r"shape \(3, 48, 64\)"),
        ({"images": IMAGES * np.nan}, "NaN"),
        ({"intrinsics": MATRIX.T}, "transposed"),
        ({"intrinsics": [1, 2, 3]}, "fx, fy, cx, cy"),
        ({"lights": []}, "PointLight"),
        ({"lights": [[1, 2, 3]] * 6}, "PointLight"),
        ({"masks": 255 * MASKS}, r"Scale it to \[0, 1\]"),
    ],
)
def test_mistake_is_named(change, message):
    with pytest.raises(BetasurfError, match=message):
        scene_from_arrays(**ARGUMENTS | change)
