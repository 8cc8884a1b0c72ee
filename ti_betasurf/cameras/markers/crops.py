"""Photographs that were cropped. One view of a plane cannot tell where their lens's centre went."""

from collections import Counter
from collections.abc import Mapping, Sequence

from ti_betasurf.cameras.posed import FEWEST_PHOTOGRAPHS, PosedCamera
from ti_betasurf.photographs.previews import IntrinsicsGroup
from ti_betasurf.scene.camera import Camera

SAME = 0.02  # the share by which focal lengths may differ in pictures that were only resized


def find_cropped(
    cameras: Mapping[int, PosedCamera], sensors: Sequence[IntrinsicsGroup]
) -> list[int]:
    """Those whose size is rare, and whose field of view is not that of their lens's usual size."""
    counts = Counter(sensors[index].lens for index in cameras)
    common = [index for index in cameras if counts[sensors[index].lens] >= FEWEST_PHOTOGRAPHS]

    def is_cropped(index: int) -> bool:
        peers = [k for k in cameras if k != index and sensors[k].tags == sensors[index].tags]
        models = [k for k in peers if k in common] or peers
        own = cameras[index].camera
        return len(peers) >= 2 and not any(_is_alike(own, cameras[k].camera) for k in models)

    return [index for index in cameras if index not in common and is_cropped(index)]


def _is_alike(first: Camera, second: Camera) -> bool:
    fields = (sorted([x.width / x.fx, x.height / x.fy]) for x in (first, second))
    return all(abs(a / b - 1) < SAME for a, b in zip(*fields, strict=True))
