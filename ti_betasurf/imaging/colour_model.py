"""Which colours are the object's and which the backdrop's, learned from the pixels of all views."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

LEVELS = 48  # of each channel, evenly spaced as the eye sees them
FLARE = 0.01  # of white: a lens spreads this much light about, so darker shades mean little
GAMMA = 2.4
_BLACK = FLARE ** (1 / GAMMA)
_SPAN = (1 + FLARE) ** (1 / GAMMA) - _BLACK
SPREAD = 0.7  # levels over which a sample is shared out
UNSEEN_OBJECT, UNSEEN_BACKDROP = 0.3, 0.03  # times an even spread: a new colour is the object's
ALIKE = 3.0  # levels within which two colours could be mistaken for each other


def to_codes(image: np.ndarray, white: float) -> np.ndarray:
    """Linear light on a scale from 0 to 1 where noise is about as large at every brightness."""
    return ((np.minimum(image / np.float32(white), 1) + FLARE) ** (1 / GAMMA) - _BLACK) / _SPAN


def from_codes(codes: np.ndarray) -> np.ndarray:
    """Linear light, as a share of white."""
    return (_SPAN * codes + _BLACK) ** GAMMA - FLARE


def to_bins(codes: np.ndarray) -> np.ndarray:
    levels = np.minimum(codes * LEVELS, LEVELS - 1).astype(np.int32)
    return (levels[..., 0] * LEVELS + levels[..., 1]) * LEVELS + levels[..., 2]


def density(samples: Sequence[np.ndarray], spread: float = SPREAD) -> np.ndarray:
    """The share of the samples in each bin. Every view counts as much, whatever its size."""
    shares = sum(np.bincount(each, minlength=LEVELS**3) / max(len(each), 1) for each in samples)
    cube = np.reshape(shares, (LEVELS,) * 3).astype(np.float32) / len(samples)
    return gaussian_filter(cube, spread, mode="constant", truncate=3).ravel()


def evidence(of_object: np.ndarray, of_backdrop: np.ndarray) -> np.ndarray:
    """For each bin, the log of how much likelier the object is to show it than the backdrop."""
    even = 1 / LEVELS**3
    return np.log((of_object + UNSEEN_OBJECT * even) / (of_backdrop + UNSEEN_BACKDROP * even))


def share_alike(samples: Sequence[np.ndarray]) -> np.ndarray:
    """For each bin, about what share of the samples could be mistaken for it."""
    return density(samples, ALIKE) * (2 * np.pi * ALIKE**2) ** 1.5
