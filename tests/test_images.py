"""Every kind of image file gives the same linear light on black."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import tifffile
from captures import assert_same_camera
from pictures import (
    CAMERA,
    IMAGE,
    MASK,
    SRGB8,
    exif,
    load,
    load_view,
    write_codes,
    write_deep,
    write_exr,
)
from PIL import Image

from ti_betasurf import limits
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.io.images.rasters import write_image
from ti_betasurf.scene.srgb import to_srgb8

SOFT = np.where(np.arange(128) % 2, MASK, 0.6 * MASK).astype(np.float32)


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
def test_8_bits_are_srgb(tmp_path, suffix):
    scene = load(write_codes(tmp_path / f"a.{suffix}", SRGB8))
    np.testing.assert_allclose(scene.views[0].image, IMAGE, atol=4e-3)
    assert any("read as srgb" in note for note in scene.notes)


def test_srgb_curve():
    assert to_srgb8(np.array([-1, 0.001, 0.18, 0.5, 7, np.nan])).tolist() == [
        0,
        3,
        118,
        188,
        255,
        0,
    ]


@pytest.mark.parametrize(("suffix", "tolerance"), [("png", 4e-3), ("exr", 5e-4)])
def test_written_images_read_back(tmp_path, suffix, tolerance):
    write_image(tmp_path / f"é.{suffix}", IMAGE)
    np.testing.assert_allclose(load_view(tmp_path / f"é.{suffix}").image, IMAGE, atol=tolerance)
    with pytest.raises(BetasurfError, match="PNG or EXR"):
        write_image(tmp_path / "a.gif", IMAGE)


def test_jpeg_ripples_are_not_object(tmp_path):
    view = load_view(write_codes(tmp_path / "a.jpg", SRGB8, quality=90))
    assert np.abs(view.image - IMAGE).mean() < 2e-3
    assert (foreground(view) & (MASK == 0)).sum() < 0.15 * MASK.sum()


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_16_bits_keep_their_precision(tmp_path, suffix):
    path = write_deep(tmp_path / f"a.{suffix}", IMAGE)
    np.testing.assert_allclose(load_view(path, {"color_space": "linear"}).image, IMAGE, atol=1e-5)
    overridden = load_view(path, {"color_space": "srgb"}, color_space="linear")
    np.testing.assert_allclose(overridden.image, IMAGE, atol=1e-5)


def test_float_tiff_is_linear(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.float32(4 * IMAGE), photometric="rgb")
    view = load_view(tmp_path / "a.tif")
    np.testing.assert_allclose(view.image, 4 * IMAGE, atol=1e-6)
    assert view.white_level == np.inf


def test_grey_and_palette(tmp_path):
    grey = IMAGE[..., [1, 1, 1]]
    palette = Image.fromarray(255 - SRGB8[..., 1])
    palette.putpalette(np.repeat(255 - np.arange(256), 3).tolist())
    palette.save(tmp_path / "palette.png")
    write_codes(tmp_path / "grey.png", SRGB8[..., 1])
    write_exr(tmp_path / "grey.exr", {"Y": IMAGE[..., 1]})
    for name in ("palette.png", "grey.png", "grey.exr"):
        np.testing.assert_allclose(load_view(tmp_path / name).image, grey, atol=4e-3)
    deep = write_codes(tmp_path / "deep.png", np.rint(65535 * IMAGE[..., 1]).astype(np.uint16))
    np.testing.assert_allclose(load_view(deep, color_space="linear").image, grey, atol=1e-5)


def test_multilayer_exr_that_stores_only_a_region(tmp_path):
    region = {f"Layer.Combined.{c}": IMAGE[5:90, 10:120, i] for i, c in enumerate("RGB")}
    path = write_exr(
        tmp_path / "a.exr",
        region,
        dataWindow=(np.int32([10, 5]), np.int32([119, 89])),
        displayWindow=(np.int32([0, 0]), np.int32([127, 95])),
    )
    np.testing.assert_array_equal(load_view(path).image, IMAGE)


STORED_AS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_90,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_270,
}


@pytest.mark.parametrize("orientation", STORED_AS)
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_exif_orientation(tmp_path, orientation, suffix):
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(SRGB8).transpose(STORED_AS[orientation]).save(path, exif=exif(orientation))
    np.testing.assert_allclose(load_view(path).image, IMAGE, atol=4e-3)


@pytest.mark.parametrize(("orientation", "keys"), [(6, {}), (3, {"ignore_exif": True})])
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_calibration_of_the_stored_pixels(tmp_path, orientation, keys, suffix):
    path = write_codes(tmp_path / f"a.{suffix}", SRGB8, exif=exif(orientation))
    np.testing.assert_allclose(load_view(path, keys).image, IMAGE, atol=4e-3)


@pytest.mark.parametrize("orientation", [3, 6])
def test_orientation_of_a_deep_tiff(tmp_path, orientation):
    codes = Image.fromarray(np.rint(65535 * IMAGE[..., 0]).astype(np.uint16))
    codes.transpose(STORED_AS[orientation]).save(tmp_path / "a.tif", exif=exif(orientation))
    view = load_view(tmp_path / "a.tif", color_space="linear")
    np.testing.assert_allclose(view.image[..., 0], IMAGE[..., 0], atol=1e-5)


@pytest.mark.parametrize("name", ["8.png", "8.tif", "16.png", "16.tif", "premultiplied.exr"])
def test_alpha_is_applied_once(tmp_path, name):
    straight = np.where(MASK[..., None] > 0, IMAGE, 0.9)
    path = tmp_path / name
    if name.startswith("8"):
        write_codes(path, np.dstack([to_srgb8(straight), np.rint(255 * SOFT).astype(np.uint8)]))
    elif name.startswith("16"):
        write_deep(path, np.dstack([straight, SOFT]))
    else:
        write_exr(path, {"RGBA": np.dstack([IMAGE * SOFT[..., None], SOFT])})
    view = load_view(path, color_space="srgb" if name.startswith("8") else "linear")
    np.testing.assert_allclose(view.image, IMAGE * SOFT[..., None], atol=4e-3)
    np.testing.assert_allclose(view.mask, SOFT, atol=1e-3)


def test_opaque_alpha_is_no_mask(tmp_path):
    codes = np.dstack([SRGB8, np.full(MASK.shape, 255, np.uint8)])
    assert load_view(write_codes(tmp_path / "a.png", codes)).mask is None


@pytest.mark.parametrize(("value", "scale"), [(255, 1), (1, 1), (255, 2)])
def test_mask_file_hides_any_background(tmp_path, value, scale):
    path = write_codes(tmp_path / "a.png", np.where(MASK[..., None] > 0, SRGB8, np.uint8(200)))
    write_codes(tmp_path / "m.png", np.kron(value * MASK, np.ones((scale, scale))).astype(np.uint8))
    view = load_view(path, {"mask_path": "m.png"})
    np.testing.assert_allclose(view.image, IMAGE, atol=4e-3)
    np.testing.assert_array_equal(foreground(view), MASK > 0)


def test_mask_of_another_shape(tmp_path):
    write_codes(tmp_path / "m.png", MASK.T > 0)
    with pytest.raises(BetasurfError, match=r"m\.png: the mask is 96×128"):
        load(write_codes(tmp_path / "a.png", SRGB8), {"mask_path": "m.png"})


@pytest.mark.parametrize(
    ("name", "black_level", "noise"),
    [("a.exr", 0, 0.004), ("a.png", 0.002, 0.0007), ("a.png", 0, 0.00005), ("a.jpg", 0.004, 0.002)],
)
def test_noisy_background_becomes_black(tmp_path, name, black_level, noise):
    noisy = IMAGE + np.random.default_rng(0).normal(black_level, noise, IMAGE.shape)
    noisy[20, 10] = 0.8  # a hot pixel
    if name == "a.exr":
        write_image(tmp_path / name, noisy)
    else:
        write_codes(tmp_path / name, to_srgb8(noisy), quality=95)
    scene = load(tmp_path / name)
    found = foreground(scene.views[0])
    assert not found[cv2.dilate(MASK, np.ones((7, 7))) == 0].any()
    assert found[IMAGE.mean(-1) > 0.03].mean() > 0.99
    assert any("noise up to" in note for note in scene.notes)


def test_dark_pixels_of_a_clean_render_are_object(tmp_path):
    faint = IMAGE * np.geomspace(1e-8, 1, 128, dtype=np.float32)[:, None]
    view = load_view(write_exr(tmp_path / "a.exr", {"RGB": faint}))
    np.testing.assert_array_equal(foreground(view), IMAGE.any(-1))


def test_downscaling_averages_light_and_keeps_clipping(tmp_path):
    codes = np.zeros((96, 128, 3), np.uint8)
    codes[24:48, 32:96:2] = codes[48:72, 32:96] = 255
    path = write_codes(tmp_path / "a.png", codes)
    view = load_view(path, {"cx": 60, "fl_y": 250}, max_size=32)
    assert_same_camera(view.camera, replace(CAMERA, cx=60, fy=250).resized(32, 24))
    np.testing.assert_allclose(view.image[8, 16], 0.5, atol=1e-6)
    view = load_view(path, max_size=50)
    assert (view.image[20:27, 14:36] >= view.white_level).all()
    assert (view.image[:18] < view.white_level).all()


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "16.png", "16.tif", "a.exr"])
@pytest.mark.parametrize("share", [0, 0.02, 0.7])
def test_truncated_image(tmp_path, name, share):
    path = tmp_path / name
    if name == "a.exr":
        write_image(path, IMAGE)
    elif name.startswith("16"):
        write_deep(path, IMAGE)
    else:
        write_codes(path, SRGB8)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(BetasurfError, match=f"{name}: .*truncated"):
        load(path)


def test_nan_is_located(tmp_path):
    image = IMAGE.copy()
    image[3, 5, 1] = np.nan
    with pytest.raises(BetasurfError, match=r"NaN.*column 5, row 3"):
        load(write_exr(tmp_path / "a.exr", {"RGB": image}))


def test_limit_on_pixels(tmp_path, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "pixels in an image", 1000)
    for path in (
        write_codes(tmp_path / "a.png", SRGB8),
        write_deep(tmp_path / "a.tif", IMAGE),
        write_exr(tmp_path / "a.exr", {"RGB": IMAGE}),
    ):
        with pytest.raises(BetasurfError, match="12,288 pixels in an image"):
            load(path)
