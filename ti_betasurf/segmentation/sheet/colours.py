"""The colours of the object and of the ground, learned from the masks so far."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ti_betasurf.imaging import colour_model
from ti_betasurf.segmentation.sheet.estimate import MaskEstimate, depth_in

UNSEEN_OBJECT, UNSEEN_GROUND = 0.3, 0.01  # so that a new colour is the object's
SHADES = np.linspace(0.25, 1, 31, dtype=np.float32)  # what a shadow may leave of a code
SHADED, AT_THE_FOOT = 0.3, 0.1  # shares of the ground's colours, and of the object's


@dataclass(frozen=True, eq=False)
class Colours:
    """The density at each of the palette's bins."""

    of_object: np.ndarray
    of_ground: np.ndarray

    @staticmethod
    def learned(masks: Sequence[MaskEstimate], codes: Sequence[np.ndarray]) -> "Colours":
        above, low, lit, shaded = [], [], [], []
        for mask, own in zip(masks, codes, strict=True):
            # An outline may hold ground or a shadow, which would then teach its own colour.
            depth = depth_in(mask.shown)
            inner = depth > min(1, depth.max() / 2)
            above.append(colour_model.to_bins(own[inner & ~mask.foot]))
            low.append(colour_model.to_bins(own[inner & mask.foot]))
            ground = own[::2, ::2][~mask.near[::2, ::2]]
            lit.append(colour_model.to_bins(ground))
            shaded.append(colour_model.to_bins(ground * np.resize(SHADES, len(ground))[:, None]))
        return Colours(
            (1 - AT_THE_FOOT) * _shared(above) + AT_THE_FOOT * density(low) + UNSEEN_OBJECT,
            (1 - SHADED) * density(lit) + SHADED * density(shaded, 1.2) + UNSEEN_GROUND,
        )

    def chance_of_ground(self, codes: np.ndarray) -> np.ndarray:
        return (self.of_ground / (self.of_ground + self.of_object))[colour_model.to_bins(codes)]


def _shared(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Without the views that have most of each colour, whose outlines may be wrong."""
    by_view = np.sort([density([own]) for own in samples], axis=0)
    return by_view[: len(samples) - min(2, len(samples) // 4)].mean(axis=0)


def density(samples: Sequence[np.ndarray], spread: float = colour_model.SPREAD) -> np.ndarray:
    """Of samples of bins, over the unit cube of codes."""
    return colour_model.density(samples, spread) * colour_model.LEVELS**3
