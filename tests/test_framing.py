"""A small object in a large frame keeps its resolution."""

from dataclasses import replace

import numpy as np
import pytest
from captures import clean_scene, save, write_images

from ti_betasurf.pipeline.loading import load_scene
from ti_betasurf.scene.views import Scene


def padded(view):
    camera = view.camera.cropped(range(-150, 250), range(-100, 200))
    return replace(view, camera=camera, image=np.pad(view.image, [(100, 152), (150, 186), (0, 0)]))


@pytest.mark.parametrize("keys", [{}, {"k1": 1e-9}], ids=["pinhole", "distorted"])
def test_a_small_object_is_cropped_before_it_is_downscaled(tmp_path, keys):
    truth = [padded(view) for view in clean_scene().views]
    save(tmp_path, write_images(tmp_path, Scene(truth)) | keys)
    for view, whole in zip(load_scene(tmp_path, max_size=100).views, truth, strict=True):
        camera = view.camera
        left, top = round(whole.camera.cx - camera.cx), round(whole.camera.cy - camera.cy)
        assert camera.fx == whole.camera.fx
        part = whole.image[top : top + camera.height, left : left + camera.width]
        np.testing.assert_allclose(view.image, part, atol=1e-3)
        assert part.sum() == pytest.approx(whole.image.sum())
    assert load_scene(tmp_path, max_size=100, crop=False).views[0].image.shape == (75, 100, 3)
