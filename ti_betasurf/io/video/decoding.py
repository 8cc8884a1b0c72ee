"""A clip's frames, one at a time, by PyAV."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.colour import Unsupported, from_code_points
from ti_betasurf.scene.srgb import to_srgb8

MOST_CANDIDATES, ENOUGH_KEYFRAMES = 900, 240
PQ, HLG = 16, 18  # the transfer functions of HDR, by ITU-T H.273
HEADROOM = 2.0  # times diffuse white, at which an HDR frame is clipped


@dataclass(frozen=True)
class Clip:
    """Of a long one only the keyframes are decoded, since the others would take minutes."""

    path: Path
    frames: int
    keyframes: int
    seconds: float
    pixel_aspect: float

    @staticmethod
    def at(path: Path) -> "Clip":
        with _opened(path) as container:
            stream = container.streams.video[0]
            packets = [(x.is_keyframe, x.pts or 0) for x in _packets(container) if x.size]
            is_key, times = np.reshape(packets, (-1, 2)).T
            seconds = float(np.ptp(times) * (stream.time_base or 0)) if packets else 0.0
            aspect = float(stream.sample_aspect_ratio or 1)
        return Clip(path, len(packets), int(is_key.sum()), seconds, aspect)

    @property
    def is_long(self) -> bool:
        return self.frames > MOST_CANDIDATES and self.keyframes >= ENOUGH_KEYFRAMES

    def candidates(self) -> Iterator[av.VideoFrame]:
        """Always the same ones, spread over the clip. Damaged frames are passed over."""
        stride, count = -(-(self.keyframes if self.is_long else self.frames) // MOST_CANDIDATES), 0
        with _opened(self.path) as container:
            stream = container.streams.video[0]
            stream.thread_type = "AUTO"
            for packet in _packets(container):
                if self.is_long and packet.size and not packet.is_keyframe:
                    continue
                with suppress(av.InvalidDataError):
                    for frame in stream.decode(packet):
                        if not count % stride:
                            yield frame
                        count += 1

    def codes(self, frame: av.VideoFrame, side: int) -> np.ndarray:
        """Upright 8-bit sRGB with square pixels, no longer than `side`."""
        size = np.array([frame.width * self.pixel_aspect, frame.height])
        width, height = np.rint(size * min(1, side / size.max())).astype(int).tolist()
        is_hdr = frame.color_trc in (PQ, HLG)
        kind = "rgb48le" if is_hdr else "rgb24"
        pixels = frame.reformat(width, height, kind, interpolation="AREA").to_ndarray()
        if is_hdr:
            try:
                encoding = from_code_points(frame.color_primaries, frame.color_trc)
            except Unsupported as error:
                raise BetasurfError(
                    f"{self.path}: has {error}, which is not read. Export the clip without HDR."
                ) from error
            assert encoding
            pixels = to_srgb8(encoding.mixed(encoding.to_light(pixels)) / HEADROOM)
        return np.ascontiguousarray(np.rot90(pixels, round(frame.rotation / 90)))


def _packets(container: InputContainer) -> Iterator[av.Packet]:
    with suppress(av.InvalidDataError, av.EOFError):  # a clip that was cut short still has frames
        yield from container.demux(video=0)


@contextmanager
def _opened(path: Path) -> Iterator[InputContainer]:
    try:
        # Given a file and not its name, FFmpeg cannot take the name for an address.
        with path.open("rb") as file, av.open(file, "r") as container:
            if not container.streams.video:
                raise BetasurfError(f"{path}: holds no video. Give a clip of the object.")
            yield container
    except (av.FFmpegError, OSError) as error:
        raise BetasurfError(
            f"{path}: cannot be read as a video ({error.strerror}). Copy it from the phone again, "
            "or export it as H.264 or HEVC."
        ) from error
