"""A hand-held phone: where it goes, its lens, and how it develops a photograph."""

from pathlib import Path

import cv2
import numpy as np
from PIL import ExifTags, Image

from ti_betasurf.scene.camera import Camera, look_at
from ti_betasurf.scene.srgb import to_srgb8

FOCAL, BARREL, VIGNETTING, CONTRAST = 0.85, -0.06, 0.4, 0.3


def walk_round(
    target: np.ndarray, count: int, side: int, distance: float, seed: int = 0
) -> list[Camera]:
    """By hand, high and low in turn, and now and then in portrait. Lengths are millimetres."""
    rng, cameras = np.random.default_rng(seed), []
    for index in range(count):
        around, above = np.radians(rng.normal([360 * index / count, (28, 45, 60)[index % 3]], 3))
        way = np.append(np.cos(above) * np.array([np.sin(around), -np.cos(around)]), np.sin(above))
        eye = target + distance * rng.uniform(0.93, 1.07) * way
        pose = look_at(eye, rng.normal(target, 6), rng.normal([0, 0, 1], 0.04))
        width, height = (side, side * 3 // 4)[:: -1 if index % 5 == 2 else 1]
        cameras.append(
            Camera(width, height, FOCAL * side, FOCAL * side, width / 2, height / 2, pose)
        )
    return cameras


def through_the_lens(camera: Camera) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pixel, its x and y in a pinhole's image, and the share of light that it gets."""
    x, y = np.meshgrid(np.arange(camera.width) + 0.5, np.arange(camera.height) + 0.5)
    x, y = x - camera.cx, y - camera.cy
    tangents = (x * x + y * y) / camera.fx**2
    stretch, share = 1 - BARREL * tangents, np.exp(-VIGNETTING * tangents).astype(np.float32)
    return camera.cx + stretch * x, camera.cy + stretch * y, share


def develop(
    light: np.ndarray, path: Path, rng: np.random.Generator, flash: bool, metered: float
) -> None:
    """Write a JPEG with automatic exposure and white balance, noise, a contrast curve, and EXIF.

    The exposure keeps the `metered` share of the pixels below white.
    """
    light = cv2.GaussianBlur(light.clip(0), (0, 0), 0.5)
    exposure = rng.uniform(0.6, 0.8) / float(np.quantile(light, metered))
    light = light * exposure * rng.normal(1, 0.03, 3)
    codes = to_srgb8(rng.normal(light, 0.006 * np.sqrt(light))) / 255
    codes += CONTRAST * (codes * codes * (3 - 2 * codes) - codes)
    pixels, exif = np.rint(255 * codes).astype(np.uint8), Image.Exif()
    if pixels.shape[0] > pixels.shape[1]:
        pixels, exif[ExifTags.Base.Orientation] = np.rot90(pixels), 6
    exif[ExifTags.IFD.Exif] = {
        ExifTags.Base.ExposureTime: exposure / 60,
        ExifTags.Base.Flash: int(flash),
    }
    Image.fromarray(pixels).save(path, quality=88, exif=exif)
