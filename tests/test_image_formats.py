"""What cameras and editors write is read in full, or refused by its name."""

import struct
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from captures import save
from pictures import CAMERA, IMAGE, MASK, SRGB8, load, load_view, write_deep, write_exr

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.pipeline.loading import load_scene

DEEP = np.rint(65535 * IMAGE).astype(np.uint16)
INNER = cv2.erode(MASK, np.ones((7, 7))) > 0
LINEAR = {"color_space": "linear"}


def write_dng(path, image, neutral=(1, 1, 1), orientation=1, opcodes=()):
    """A preview, and behind it the mosaic of a sensor with sRGB's primaries."""
    seen = (image * neutral).clip(0, 1)
    mosaic = seen[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = seen[::2, ::2, 0], seen[1::2, 1::2, 2]
    from_xyz = (32406, -15372, -4986, -9689, 18758, 415, 557, -2040, 10570)

    def fractions(values):
        return [part for value in values for part in (round(value), 10_000)]

    camera = [
        (274, "H", 1, orientation),
        (50706, "B", 4, (1, 4, 0, 0)),  # the version of DNG
        (50708, "s", 0, "Spheres"),
        (50721, "2i", 9, fractions(from_xyz)),
        (50728, "2I", 3, fractions(10_000 * np.array(neutral))),
    ]
    pattern = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    levels = [(50714, "H", 1, 512), (50717, "H", 1, 4095)]
    listed = len(opcodes).to_bytes(4) + b"".join(
        struct.pack(">4I", number, 0x01030000, 0, len(body)) + body for number, body in opcodes
    )
    levels.append((51009, 7, len(listed), listed))
    with tifffile.TiffWriter(path) as file:
        file.write(np.zeros((24, 32, 3), np.uint8), subfiletype=1, subifds=1, extratags=camera)
        samples = np.rint(512 + 3583 * mosaic).astype(np.uint16)
        file.write(samples, photometric="cfa", extratags=pattern + levels)
    return path


def assert_alike_inside(image, expected=IMAGE):
    assert np.abs(image - expected)[INNER].mean() < 0.05 * expected[INNER].mean()


def test_a_gain_map_is_applied_and_a_warp_is_named(tmp_path):
    height, width = IMAGE.shape[:2]
    header = struct.pack(">10I4dI", 0, 0, height, width, 0, 1, 1, 1, 2, 2, 1, 1, 0, 0, 1)
    opcodes = (9, header + struct.pack(">4f", 1, 3, 2, 4)), (1, b"")
    y, x = (np.indices((height, width))[..., None] + 0.5) / [[[[height]]], [[[width]]]]
    path = write_dng(tmp_path / "a.dng", IMAGE / (1 + 2 * x + y), opcodes=opcodes)
    assert_alike_inside(load_view(path).image)
    assert "a correction of distortion" in read_raster(path).warnings[0]


@pytest.mark.parametrize("name", ["a.DNG", "a.tif"])
def test_raw_is_the_sensors_light(tmp_path, name):
    assert_alike_inside(load_view(write_dng(tmp_path / name, IMAGE, (0.5, 1, 0.7))).image)


def test_raw_that_was_shot_on_its_side(tmp_path):
    path = write_dng(tmp_path / "a.dng", np.rot90(IMAGE), orientation=6)
    assert_alike_inside(load_view(path).image)


def test_raw_files_share_one_white_balance(tmp_path):
    write_dng(tmp_path / "a.dng", IMAGE, (0.5, 1, 0.7))
    write_dng(tmp_path / "b.dng", IMAGE * [0.5 / 0.8, 1, 1], (0.8, 1, 0.7))  # the same mosaic
    pose = {"transform_matrix": CAMERA.to_world.tolist()}
    frames = [pose | {"file_path": name} for name in ("a.dng", "b.dng")]
    first, second = load_scene(save(tmp_path, {"fl_x": CAMERA.fx, "frames": frames})).views
    np.testing.assert_allclose(second.image, first.image, atol=5e-3)


@pytest.mark.parametrize("name", ["turned.heic", "10-bit.heic"])
def test_heic(tmp_path, name):
    (tmp_path / name).write_bytes((Path(__file__).parent / "fixtures/images" / name).read_bytes())
    assert_alike_inside(load_view(tmp_path / name).image)


TIFFS = {
    "big-endian BigTIFF": (DEEP, {"bigtiff": True, "byteorder": ">"}),
    "planes": (np.moveaxis(DEEP, 2, 0), {"planarconfig": "separate"}),
    "LZW tiles": (DEEP, {"tile": (32, 32), "compression": "lzw", "predictor": True}),
    "half floats": (IMAGE.astype(np.float16), {"compression": "zlib", "predictor": True}),
    "doubles": (IMAGE.astype(float), {}),
    "32-bit integers": (DEEP.astype(np.uint32) * 65537, {}),
    "a spare channel": (np.dstack([DEEP, 0 * DEEP[..., 0]]), {"extrasamples": ["unspecified"]}),
}


@pytest.mark.parametrize("name", TIFFS)
def test_tiff_in_any_layout(tmp_path, name):
    pixels, options = TIFFS[name]
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="rgb", **options)
    view = load_view(tmp_path / "a.tif", LINEAR)
    np.testing.assert_allclose(view.image, IMAGE, atol=5e-4)
    assert view.mask is None


@pytest.mark.parametrize(
    ("name", "dtype", "tolerance"),
    [("a.ppm", np.uint16, 1e-5), ("a.pfm", np.float32, 0), ("a.hdr", np.float32, 5e-3)],
)
def test_plain_deep_formats(tmp_path, name, dtype, tolerance):
    view = load_view(write_deep(tmp_path / name, IMAGE, dtype), LINEAR)
    np.testing.assert_allclose(view.image, IMAGE, atol=tolerance)


def test_the_content_and_not_the_suffix_tells_the_format(tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), SRGB8[..., ::-1])
    path = (tmp_path / "a.png").rename(tmp_path / "a.nef")
    np.testing.assert_allclose(load_view(path).image, IMAGE, atol=4e-3)


def layers(**images):
    return {
        f"{layer.replace('_', '.')}.{letter}": image[..., index]
        for layer, image in images.items()
        for index, letter in enumerate("RGB")
    }


def test_the_layer_of_an_exr_that_is_the_picture(tmp_path):
    path = write_exr(tmp_path / "a.exr", layers(Mine=IMAGE))
    np.testing.assert_array_equal(load_view(path).image, IMAGE)
    scene = load(write_exr(path, layers(Clay_Combined=1 - IMAGE, ViewLayer_Combined=IMAGE)))
    np.testing.assert_array_equal(scene.views[0].image, IMAGE)
    assert "layer: ViewLayer.Combined was read, and not Clay.Combined" in scene.notes
    with pytest.raises(BetasurfError, match="no one layer"):
        load(write_exr(path, layers(Mine=IMAGE, Yours=IMAGE)))


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"\xff\x0a", "JPEG XL"),
        (b"\0\0\0\x18ftypmp42", "a video"),
        (b"\xff\xd8\xff\xc1\0\x11\x0c", "JPEG of more than 8 bits"),
        (b"\x93NUMPY", "NumPy"),
        (b"unheard of", r"\.img file"),
        (b"FUJIFILMCCD-RAW ", "raw file"),
        (b"version https://git-lfs.github.com/spec/v1", "Git LFS"),
    ],
)
def test_another_format_is_named_and_not_called_damaged(tmp_path, start, name):
    (tmp_path / "a.img").write_bytes(start + bytes(4096))
    with pytest.raises(BetasurfError, match=name) as caught:
        load(tmp_path / "a.img")
    assert "damaged;" not in str(caught.value)
