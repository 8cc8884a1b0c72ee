"""The formats that Pillow and OpenCV decode: PNG, JPEG, WebP, AVIF, Netpbm, Radiance and more."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ti_betasurf.io.images import colour
from ti_betasurf.io.images.colour import LINEAR, SRGB, Encoding, Unsupported
from ti_betasurf.io.images.paths import SUFFIXES
from ti_betasurf.io.images.raster import Raster, exif_tags, full_range, orientation_in, require_size
from ti_betasurf.threads import SharedContext

_INTEROPERABILITY, _ADOBE_RGB_FILE = 0xA005, "R03"
_DEEP_JPEG = rb"\xff[\xc1-\xc3]\0[\x0b\x11][\x09-\x10]"  # a frame's header, up to its precision


def read_with_pillow(path: Path) -> Raster:
    from PIL import Image

    with _opened(path) as image:
        require_size(image.width, image.height, path)
        head, format = _head(path), image.format or "image"
        pixels = _deep_pixels(path, format, head)
        if pixels is not None:
            exif = Image.Exif()  # `getexif` would decode the pixels a second time.
            exif.load(image.info.get("exif", b""))
        elif image.mode.startswith(("I", "F")):
            raise Unsupported(f"a deep {format} file")
        else:
            mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
            mode += "A" if image.has_transparency_data else ""
            pixels = np.asarray(image if image.mode == mode else image.convert(mode))
            exif = image.getexif()
        tags = exif_tags(exif)
        raster = Raster.of(pixels, format, orientation=orientation_in(tags), exif=tags)
        info: Any = image.info
    if format == "PNG" and (encoding := _cicp(path)):
        return replace(raster, encoding=encoding)
    if info.get("icc_profile"):
        return raster.with_profile(info["icc_profile"])
    if format == "AVIF" and (found := re.search(b"colrnclx(.{4})", head, re.DOTALL)):
        return replace(raster, encoding=colour.from_code_points(*struct.unpack(">2H", found[1])))
    if _INTEROPERABILITY in tags and exif.get_ifd(_INTEROPERABILITY).get(1) == _ADOBE_RGB_FILE:
        # Cameras that are set to Adobe RGB embed no profile.
        return replace(raster, encoding=colour.with_gamma(2.2).with_primaries(colour.ADOBE_RGB))
    return replace(raster, encoding=_older_png_chunks(info)) if format == "PNG" else raster


def read_netpbm(path: Path) -> Raster:
    """PGM, PPM and PFM."""
    kind, *numbers = re.sub(rb"#[^\r\n]*", b"", _head(path)).split(maxsplit=4)[:4]
    require_size(int(numbers[0]), int(numbers[1]), path)
    if kind in (b"PF", b"Pf"):
        return Raster.of(_decode_with_opencv(path), "PFM")
    if int(numbers[2]) <= 255:
        return read_with_pillow(path)
    return Raster.of(full_range(_decode_with_opencv(path), int(numbers[2])), "PPM")


def read_radiance(path: Path) -> Raster:
    header, _, rest = _head(path).partition(b"\n\n")
    if b"xyze" in header or re.match(rb"\+Y|[-+]X|-Y \d+ -X", rest):
        raise Unsupported("a Radiance image in XYZ or in an unusual order of pixels")
    _, height, _, width = rest.split(maxsplit=4)[:4]
    require_size(int(width), int(height), path)
    gain = np.prod([*map(float, re.findall(rb"^EXPOSURE=(.*)", header, re.MULTILINE))])
    primaries = re.search(rb"^PRIMARIES=(.*)", header, re.MULTILINE)
    encoding = LINEAR.with_primaries([*map(float, primaries[1].split())]) if primaries else None
    return Raster.of(_decode_with_opencv(path) / np.float32(gain), "Radiance", encoding=encoding)


@SharedContext
@contextmanager
def _without_pillows_limit() -> Iterator[None]:
    """Our own limit on pixels replaces it."""
    from PIL import Image

    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    yield
    Image.MAX_IMAGE_PIXELS = limit


@SharedContext
@contextmanager
def _silencing_opencv() -> Iterator[None]:
    import cv2

    logging: Any = getattr(cv2.utils, "logging", cv2)  # it moved in 4.13
    level = logging.setLogLevel(0)
    yield
    logging.setLogLevel(level)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from PIL import Image, UnidentifiedImageError

    try:
        with _without_pillows_limit, Image.open(path) as image:
            yield image
    except UnidentifiedImageError:
        if _head(path).startswith(b"\xff\xd8") and re.search(_DEEP_JPEG, path.read_bytes()):
            raise Unsupported("a JPEG of more than 8 bits") from None
        if path.suffix and path.suffix.lower() not in SUFFIXES:
            raise Unsupported(f"this {path.suffix} file's format") from None
        raise


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8192)


def _deep_pixels(path: Path, format: str, head: bytes) -> np.ndarray | None:
    """The pixels, if they have more than 8 bits, which Pillow would round."""
    if format == "PNG" and head[24] > 8:
        return _decode_with_opencv(path)
    if format == "AVIF" and (flags := head[head.index(b"av1C") + 6]) & 0x40:
        from imagecodecs import avif_decode

        return full_range(avif_decode(path.read_bytes(), index=0), 4095 if flags & 0x20 else 1023)
    header = head.partition(b"ihdr")[2]
    if format == "JPEG2000" and header and (bits := header[10] + 1) > 8:
        from imagecodecs import jpeg2k_decode

        return full_range(jpeg2k_decode(path.read_bytes()), 2**bits - 1)
    return None


def _decode_with_opencv(path: Path) -> np.ndarray:
    import cv2

    with _silencing_opencv:
        pixels = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("its pixels cannot be decoded")
    if pixels.ndim == 3 and pixels.shape[2] >= 3:
        pixels[..., [0, 2]] = pixels[..., [2, 0]]
    return pixels


def _cicp(path: Path) -> Encoding | None:
    """The chunk that outranks all of a PNG's others, and that Pillow passes over."""
    with path.open("rb") as file:
        file.seek(8)
        while (chunk := struct.unpack(">I4s", file.read(8)))[1] != b"IDAT":
            if chunk[1] == b"cICP":
                primaries, transfer, _, is_full_range = file.read(4)
                return colour.from_code_points(primaries, transfer, bool(is_full_range))
            file.seek(chunk[0] + 4, 1)
    return None


def _older_png_chunks(info: dict[str, Any]) -> Encoding | None:
    if "srgb" in info:
        return SRGB
    if not info.get("gamma") and "chromaticity" not in info:
        return None
    gamma = 1 / (info.get("gamma") or 1 / 2.2)
    # Writers put 2.2 for sRGB, as the specification tells them to.
    is_srgb = abs(gamma - 2.2) < 0.03
    encoding = replace(SRGB, name="srgb for gamma 2.2") if is_srgb else colour.with_gamma(gamma)
    if any(white_first := info.get("chromaticity", ())):
        return encoding.with_primaries((*white_first[2:], *white_first[:2]))
    return encoding
