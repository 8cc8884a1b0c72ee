"""The corrections that a DNG asks its reader to make, and that LibRaw does not."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ti_betasurf.io.images.tiff import tags_in

MOST_OPCODES = 64  # in a list. A phone writes five
_LISTS = _AS_STORED, _ON_THE_MOSAIC, _ON_THE_COLOURS = 51008, 51009, 51022  # TIFF tags
_GAIN_MAP = 9
_NAMES = {
    **dict.fromkeys((1, 2, 14), "distortion"),
    **dict.fromkeys((3, _GAIN_MAP), "vignetting"),
    **dict.fromkeys((7, 8, 10, 11, 12, 13), "tone"),
}
_MAP_HEADER = struct.Struct(">10I4dI")


def apply_opcodes(path: Path, raw: Any) -> set[str]:
    """Undo the lens's shading in rawpy's unpacked image, and name the corrections that are left."""
    left, mosaic = set(), raw.raw_image_visible
    for tag, data in tags_in(path, _LISTS).items():
        for number, body in _opcodes(bytes(data)):
            if number == _GAIN_MAP and tag == _ON_THE_MOSAIC and mosaic.ndim == 2:
                area, gain = _gain_map(body, mosaic.shape)
                black = np.array(raw.black_level_per_channel, "f4")[raw.raw_colors_visible[area]]
                lifted = black + gain * (mosaic[area] - black)
                mosaic[area] = np.rint(lifted.clip(0, raw.white_level))
            elif number in _NAMES:
                left.add(_NAMES[number])
    return left


def _opcodes(data: bytes) -> Iterator[tuple[int, bytes]]:
    if (count := int.from_bytes(data[:4])) > MOST_OPCODES:
        raise ValueError(f"it lists {count:,} opcodes, and the limit is {MOST_OPCODES}")
    end = 4
    for _ in range(count):
        number, _, _, length = struct.unpack_from(">4I", data, end)
        end += 16 + length
        yield number, data[end - length : end]


def _gain_map(body: bytes, shape: tuple[int, ...]) -> tuple[tuple[slice, ...], np.ndarray]:
    """The samples that it is for, and their gains. Its grid is laid out in shares of the image."""
    fields = _MAP_HEADER.unpack_from(body)
    starts, ends, _, pitches, counts, spacings, origins = zip(
        fields[::2], fields[1::2], strict=False
    )
    gains = np.frombuffer(body, ">f4", offset=_MAP_HEADER.size).reshape(*counts, fields[-1])[..., 0]
    if not (np.isfinite(gains).all() and np.isfinite(origins).all() and min(spacings) >= 0):
        raise ValueError("its gain map is not finite")
    area = tuple(map(slice, starts, ends, pitches))
    for axis in (0, 1):
        shares = (np.arange(shape[axis])[area[axis]] + 0.5) / shape[axis]
        places = ((shares - origins[axis]) / (spacings[axis] or 1)).clip(0, counts[axis] - 1)
        low, beyond = places.astype(int), (places % 1).astype(np.float32)[:, None]
        high = np.minimum(low + 1, counts[axis] - 1)
        gains = ((1 - beyond) * gains[low] + beyond * gains[high]).T
    return area, gains
