"""Albedo that is taken to be the same wherever the hue is, as on a plain or a painted object."""

import numpy as np

from ti_betasurf.mesh.vectors import TINY

HUE_STEP = 0.08  # between albedos, in a channel's share of the sum


def hue_classes(light: np.ndarray) -> np.ndarray:
    """An index for each RGB row."""
    padded = light + 0.1 * np.quantile(light, 0.75, axis=0) + TINY  # a shadow has the usual hue
    hues = padded / padded.sum(axis=1, keepdims=True)
    cells = np.rint((hues - np.median(hues, axis=0)) / HUE_STEP) @ [1, 64, 4096]
    return np.unique(cells, return_inverse=True)[1]


def albedo_by_class(
    classes: np.ndarray, light: np.ndarray, white: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """For each row: the multiple of `white` that is nearest to `light`, over its whole class."""
    above, below = (
        np.column_stack([np.bincount(classes, x) for x in (weight * white * each).T])
        for each in (light, white)
    )
    return (above / (below + TINY)).clip(0).astype(np.float32)[classes]
