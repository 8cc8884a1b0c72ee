"""What a photograph's alpha and its mask file say of each of its pixels."""

from dataclasses import dataclass

import numpy as np

from ti_betasurf.io.images.raster import Raster
from ti_betasurf.io.scenes.capture import ImageRecord
from ti_betasurf.photographs.mask_images import alpha_of, read_mask
from ti_betasurf.photographs.sampling import resized

_MEANINGS = {
    "ignore": ", marking in black the pixels to ignore",
    "white ignored": ", marking in white the pixels to ignore",
    "inverted": ", with the object in black",
}


@dataclass(frozen=True, eq=False)
class GivenMask:
    """Planes from 0 to 1 at the photograph's size. One that is white all over counts as none."""

    alpha: np.ndarray | None
    drawn: np.ndarray | None
    record: ImageRecord

    @classmethod
    def of(cls, record: ImageRecord, raster: Raster, orientation: int) -> "GivenMask":
        """`orientation` is the tag in the photograph's file."""
        drawn = None
        if record.mask and record.mask_type != "none":
            drawn = read_mask(record.mask, raster, orientation)
            drawn = None if drawn.min() > 0.99 else resized(drawn, raster.size)
        return cls(alpha_of(raster), drawn, record)

    @property
    def foremost(self) -> np.ndarray | None:
        """The plane of which the record's `mask_type` speaks."""
        return self.alpha if self.drawn is None else self.drawn

    @property
    def note(self) -> str:
        if self.foremost is None:
            return "masks: none given"
        mask_type = self.record.mask_type or ""
        if self.drawn is not None:
            return f"masks: from mask files{_MEANINGS.get(mask_type, '')}"
        if mask_type == "inverted":  # a transparent pixel need not keep its colour
            return 'masks: from alpha, with the object opaque ("inverted" is for mask files)'
        is_ignoring = mask_type == "ignore" and not self.record.mask
        return f"masks: from alpha{_MEANINGS['ignore'] if is_ignoring else ''}"

    def coverage_and_wanted(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The object's share of each pixel, and the share that is not to be ignored."""
        alpha, drawn, mask_type = self.alpha, self.drawn, self.record.mask_type
        if mask_type == "ignore":
            return (alpha, drawn) if self.record.mask else (None, alpha)
        if mask_type == "white ignored" and drawn is not None:
            return alpha, 1 - drawn
        if mask_type == "inverted" and drawn is not None:
            drawn = 1 - drawn
        if alpha is None or drawn is None:
            return alpha if drawn is None else drawn, None
        return np.minimum(alpha, drawn), None
