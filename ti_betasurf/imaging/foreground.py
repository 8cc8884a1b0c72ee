"""Which pixels of a view show the object."""

from collections.abc import Sequence

import numpy as np

from ti_betasurf.scene.views import View


def foreground(view: View) -> np.ndarray:
    """The pixels that surely show the object: (height, width) bool.

    A view that has no outline yet is taken at its word: by its mask, or as being on black.
    """
    if view.outline:
        return view.outline.coverage >= 0.5
    return lit_pixels(view.image) if view.mask is None else view.mask >= 0.5


def lit_pixels(image: np.ndarray) -> np.ndarray:
    lit = image > 0
    return lit[..., 0] | lit[..., 1] | lit[..., 2]


def clipped_samples(views: Sequence[View]) -> np.ndarray:
    """(pixels, 3) bool, for the foreground of all the views."""
    return np.concatenate([view.image[foreground(view)] >= view.white_level for view in views])


def is_cut_off(view: View) -> bool:
    """Whether the object may go on beyond the frame, or behind pixels that are ignored."""
    pixels = foreground(view)
    if view.ignored is not None:
        near = np.pad(view.ignored_pixels, 1)
        if (pixels & (near[:-2, 1:-1] | near[2:, 1:-1] | near[1:-1, :-2] | near[1:-1, 2:])).any():
            return True
    return touches_border(pixels)


def window_around(pixels: np.ndarray, margin: int = 16) -> tuple[slice, slice]:
    """The rows and columns that hold the set pixels."""

    def span(axis: int) -> slice:
        found, size = np.flatnonzero(pixels.any(axis)), pixels.shape[1 - axis]
        first, last = found[[0, -1]].tolist() if len(found) else (0, 0)
        return slice(max(first - margin, 0), min(last + 1 + margin, size))

    return span(1), span(0)


def border_share(pixels: np.ndarray) -> float:
    return float(np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]]).mean())


def touches_border(pixels: np.ndarray) -> bool:
    return border_share(pixels) > 0
