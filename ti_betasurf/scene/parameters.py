"""Surfels as the kernels take them: a (14, N) array, which needs no torch."""

import numpy as np

from ti_betasurf.errors import BetasurfError

# `Surfels` says what each group means.
ROWS = {
    "position": slice(0, 3),
    "rotation": slice(3, 7),
    "scale": slice(7, 9),
    "albedo": slice(9, 12),
    "opacity": slice(12, 13),
    "beta": slice(13, 14),
}
PARAMETER_COUNT = 14


def require_finite(parameters: np.ndarray, source: object) -> None:
    faults = {
        f"a non-finite {name}": ~np.isfinite(parameters[rows]).all(axis=0)
        for name, rows in ROWS.items()
    }
    faults["a zero rotation"] = ~parameters[ROWS["rotation"]].any(axis=0)
    for fault, where in faults.items():
        if where.any():
            raise BetasurfError(
                f"{source}: surfel {where.argmax()} has {fault}. Correct or remove it."
            )


def axes(parameters: np.ndarray) -> np.ndarray:
    """The two tangents and the normal, as (3, N, 3)."""
    w, v = np.hsplit(_unit_rows(parameters[ROWS["rotation"]].T), [1])
    basis = np.eye(3, dtype=parameters.dtype)[:, None]
    return basis + 2 * np.cross(v, np.cross(v, basis) + w * basis)


def rotation_to(normal: np.ndarray) -> np.ndarray:
    """(N, 4) quaternions whose normals lie along (N, 3) unit vectors. Either side may face them."""
    x, y, z = np.where(normal[:, 2:] < 0, -normal, normal).T
    return _unit_rows(np.column_stack([1 + z, -y, x, np.zeros_like(z)]))


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-12)
