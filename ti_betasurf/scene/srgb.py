"""Light and albedo are linear; 8-bit images and vertex colours are sRGB."""

import numpy as np


def srgb_to_linear(encoded: np.ndarray) -> np.ndarray:
    curve = ((np.maximum(encoded, 0.04045) + 0.055) / 1.055) ** 2.4
    return np.where(encoded <= 0.04045, encoded / 12.92, curve)


def to_srgb8(linear: np.ndarray) -> np.ndarray:
    """Linear values as 8-bit sRGB codes, clipped to [0, 1]."""
    linear = np.clip(np.nan_to_num(np.asarray(linear, np.float32)), 0, 1)
    encoded = np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    return np.rint(255 * encoded).astype(np.uint8)


def from_srgb8(codes: np.ndarray) -> np.ndarray:
    return srgb_to_linear(codes / 255)
