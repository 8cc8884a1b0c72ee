"""Forms of a capture that lose information must still give the clean scene's mesh."""

import captures
import cv2
import numpy as np
import pytest
from commands import SMALL_SETTINGS

import ti_betasurf as bs
from ti_betasurf.scene.srgb import to_srgb8

RIG = captures.cameras(8, width=192, height=144)


def as_is(image, _mask):
    return to_srgb8(image)


def noisy(image, _mask):
    return to_srgb8(image + np.random.default_rng(0).normal(0.002, 0.001, image.shape))


def over_green(image, mask):
    return np.dstack(
        [to_srgb8(np.where(mask[..., None], image, [0, 0.8, 0])), np.uint8(255 * mask)]
    )


def distance(scene):
    """Over three seeds, since one small fit differs from the next by several percent."""
    meshes = (bs.extract_mesh(bs.fit(scene, seed=n, **SMALL_SETTINGS), scene) for n in range(3))
    return np.mean([bs.chamfer(x, captures.true_mesh(), to_surface=False).chamfer for x in meshes])


@pytest.fixture(scope="module")
def clean_distance():
    return distance(captures.photograph(RIG))


@pytest.mark.parametrize(
    ("suffix", "decode"), [("png", as_is), ("jpg", as_is), ("png", noisy), ("png", over_green)]
)
def test_the_mesh_is_within_a_tenth_of_the_clean_one(tmp_path, clean_distance, suffix, decode):
    description = captures.write_images(tmp_path, captures.photograph(RIG))
    for index, (frame, camera) in enumerate(zip(description["frames"], RIG, strict=True)):
        frame["file_path"] = f"photo{index}.{suffix}"
        codes = decode(*captures.render(camera))
        cv2.imwrite(str(tmp_path / frame["file_path"]), codes[..., [2, 1, 0, 3][: codes.shape[2]]])
    assert distance(bs.load_scene(captures.save(tmp_path, description))) < 1.1 * clean_distance
