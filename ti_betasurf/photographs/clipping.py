"""Finding, for a whole scene, a level of clipping that lies below the format's top code."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

NEARLY = 250 / 255  # compression and resampling pull clipped pixels a little below the top
LEAST_PILE = 16


@dataclass(frozen=True)
class Peak:
    """An image's highest sample, how many samples have that value, and how many nearly do."""

    value: float
    dtype: np.dtype
    pile: int = 0
    near: int = 0

    @classmethod
    def of(cls, channels: Sequence[np.ndarray], mask: np.ndarray | None) -> "Peak":
        peak = cls(max(float(plane.max()) for plane in channels), channels[0].dtype)
        if not peak.is_usual_limit:
            return peak
        if mask is not None:  # a flat colour may fill the rest
            channels = [plane[mask > 0] for plane in channels]
        pile = sum(np.count_nonzero(plane == peak.value) for plane in channels)
        high = sum(np.count_nonzero(plane >= NEARLY * peak.value) for plane in channels)
        return cls(peak.value, peak.dtype, int(pile), int(high - pile))

    @property
    def share(self) -> float:
        """Of the top code."""
        return self.value / (np.iinfo(self.dtype).max if self.dtype.kind == "u" else 1)

    @property
    def is_usual_limit(self) -> bool:
        """A flat face under a distant light piles up too, but at a value of no such meaning."""
        if self.dtype.kind == "f":
            return self.value == 1
        if self.dtype == np.uint8:
            return self.value == 235  # video's white
        sensor_top = 2 ** max(8, int(self.value).bit_length())  # less a black level, perhaps
        return self.value > 0.85 * sensor_top and self.share < NEARLY


def clipping_peak(peaks: Sequence[Peak]) -> Peak | None:
    """The peak that no image exceeds, if more samples pile up there than the light explains."""
    top = max(peaks, key=lambda peak: peak.share)
    reaching = [peak for peak in peaks if peak.share == top.share]
    pile, near = sum(peak.pile for peak in reaching), sum(peak.near for peak in reaching)
    return top if pile >= max(LEAST_PILE, near) else None
