"""One photograph, ways to store it, and a scene of nothing else to load it through."""

import cv2
import numpy as np
import OpenEXR
from captures import cameras, render, save
from PIL import Image

from ti_betasurf.pipeline.loading import load_scene
from ti_betasurf.scene.srgb import to_srgb8

CAMERA = cameras(1, width=128, height=96)[0]
IMAGE, MASK = render(CAMERA)
SRGB8 = to_srgb8(IMAGE)


def load(path, keys=None, **options):
    description = {
        "w": 128,
        "h": 96,
        "fl_x": CAMERA.fx,
        "lights": [{"position": [1, 2, 3]}],
        "frames": [{"file_path": path.name, "transform_matrix": CAMERA.to_world.tolist()}],
    }
    return load_scene(save(path.parent, description | (keys or {})), **options)


def load_view(path, keys=None, **options):
    return load(path, keys, **options).views[0]


def write_codes(path, codes, **options):
    Image.fromarray(codes).save(path, **options)
    return path


def write_deep(path, pixels, dtype=np.uint16):
    pixels = np.rint(pixels * 65535) if dtype == np.uint16 else pixels
    cv2.imwrite(str(path), pixels[..., [2, 1, 0, 3][: pixels.shape[2]]].astype(dtype))
    return path


def write_exr(path, channels, **header):
    channels = {name: np.ascontiguousarray(plane, np.float32) for name, plane in channels.items()}
    OpenEXR.File({"type": OpenEXR.scanlineimage, **header}, channels).write(str(path))
    return path


def exif(orientation):
    tags = Image.Exif()
    tags[274] = orientation
    return tags
