"""Choices in reading photographs are made for the whole scene, and unusable ones are skipped."""

import numpy as np
import pytest
from captures import (
    assert_same_views,
    cameras,
    fittable_scene,
    photograph,
    render,
    save,
    write_images,
)
from pictures import exif, write_codes, write_deep

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.io.images.rasters import write_image
from ti_betasurf.multiview.checks import require_fittable
from ti_betasurf.pipeline.loading import load_scene
from ti_betasurf.scene.srgb import to_srgb8

VIEWS = fittable_scene().views


def as_pngs(folder, write, **keys):
    """`write` is given each photograph's path, its light and its number."""
    description = write_images(folder, fittable_scene())
    for index, frame in enumerate(description["frames"]):
        frame["file_path"] = f"{index}.png"
        write(folder / frame["file_path"], VIEWS[index].image, index)
    return load_scene(save(folder, description | keys))


@pytest.mark.parametrize("tags", [[3] * 8, [1, 1, 3, 1, 1, 1, 3, 1], [1, 6, 3, 1, 1, 1, 1, 1]])
@pytest.mark.parametrize("is_calibrated_upright", [False, True])
def test_exif_is_obeyed_if_the_calibration_did(tmp_path, tags, is_calibrated_upright):
    def write(path, image, index):
        turns = {1: 0, 3: 2, 6: 1}[tags[index]] * is_calibrated_upright
        write_codes(path, np.rot90(to_srgb8(image), turns), exif=exif(tags[index]))

    assert_same_views(as_pngs(tmp_path, write).views, VIEWS, 4e-3)


@pytest.mark.parametrize(("gain", "level"), [(4, 4095 / 65535), (1, 1)])
def test_a_sensor_clips_below_its_files_top_code(tmp_path, gain, level):
    def write(path, image, index):  # the first never reaches the level
        write_deep(path, (image * (gain if index else 0.5)).clip(0, 1) * 4095 / 65535)

    views = as_pngs(tmp_path, write, color_space="linear").views
    assert [view.white_level for view in views] == pytest.approx([level] * 8, rel=0.03)


def on_cloth(levels):
    def write(path, image, index):
        cloth = np.random.default_rng(index).normal(
            levels[index], 0.03 * levels[index], (72, 96, 1)
        )
        outline = render(VIEWS[index].camera)[1][..., None] > 0
        write_codes(path, to_srgb8(np.where(outline, image, cloth)))

    return write


@pytest.mark.parametrize(
    "levels",
    [np.geomspace(0.005, 0.04, 8), [0] * 7 + [0.2], [1.2] * 8],
    ids=["nearly black", "one grey", "white"],
)
def test_no_views_backdrop_is_taken_for_the_object(tmp_path, levels):
    scene = as_pngs(tmp_path, on_cloth(levels))
    for view in scene.views:
        shown, outline = foreground(view), render(view.camera)[1] > 0
        assert (shown & ~outline).sum() < 0.15 * outline.sum()
        assert (shown & outline).sum() > 0.6 * outline.sum()
    assert not any("overexposed" in warning for warning in require_fittable(scene))


def test_a_close_up_is_no_backdrop(tmp_path):
    description = write_images(tmp_path, fittable_scene())
    (close_up,) = photograph(cameras(1, width=96, height=72, zoom=12)).views
    write_image(tmp_path / "000.exr", close_up.image)
    description["frames"][0] |= {"fl_x": close_up.camera.fx}
    assert_same_views(load_scene(save(tmp_path, description)).views, (close_up, *VIEWS[1:]))


def test_unusable_photographs_are_named_in_one_message(tmp_path, caplog):
    description = write_images(tmp_path, fittable_scene())
    frames = description["frames"]
    del frames[0]["transform_matrix"]
    frames[1]["transform_matrix"] = [[None] * 4] * 4
    for name in ("002.exr", "003.exr"):
        (tmp_path / name).unlink()
    assert_same_views(load_scene(save(tmp_path, description)).views, VIEWS[4:])
    (message,) = caplog.messages
    assert "002.exr, 003.exr. Without a pose: 000.exr, 001.exr" in message
    with pytest.raises(BetasurfError, match=r"only 2 of 6 photographs.*003\.exr.*001\.exr"):
        load_scene(save(tmp_path, description | {"frames": frames[:6]}))


def test_a_lens_that_folds_back_shows_no_ghost(tmp_path, caplog):
    description = write_images(tmp_path, fittable_scene())
    view = load_scene(save(tmp_path, description | {"k2": -300})).views[0]
    rows, columns = np.indices((72, 96))
    radius = np.hypot(rows - 35.5, columns - 47.5) / view.camera.fx
    assert view.ignored[radius > 0.165].all() and not view.ignored[radius < 0.155].any()
    assert not view.image[view.ignored].any() and "folds back" in caplog.text
