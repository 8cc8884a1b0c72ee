"""Vectors and colours are float32 columns, (3, n): NumPy is several times faster along rows."""

import numpy as np

TINY = 1e-12


def columns(rows: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.atleast_2d(rows).T, np.float32)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("i...,i...->...", a, b)


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.stack([a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))])


def length(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


def unit(a: np.ndarray) -> np.ndarray:
    return a / (length(a) + TINY)


def across(a: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The part of `a` that is perpendicular to a unit `normal`."""
    return a - dot(a, normal) * normal
