"""The generalised winding number of the seen surface: how enclosed each point is.

It is 1 inside a closed surface and 0 outside, ½ across the mouth of a hole, and under ½ on both
sides of a lone flat sheet. So a level near ½ spans holes and leaves sheets thin.
"""

from itertools import product

import numpy as np
from scipy import fft

from ti_betasurf.mesh.vectors import columns
from ti_betasurf.meshing.grid import Grid

CELLS = 80  # along the object's longest side
MARGIN = 0.25  # of that side, between the object and the walls where the number is held at 0
BULK_SIZE = 0.12  # of that side
BULK_GAIN = 0.45


def winding_number(
    points: np.ndarray, area_normals: np.ndarray, finest: float
) -> tuple[Grid, np.ndarray]:
    """Solve −Δw = ∇·n on a grid no finer than `finest`, for outward normals n scaled by area."""
    size = float(np.ptp(points, axis=0).max())
    spacing = max(finest, size / CELLS)
    grid = Grid.around(points, spacing, MARGIN * size + 2 * spacing)
    grid = Grid(grid.origin, spacing, tuple(fft.next_fast_len(n, real=True) for n in grid.shape))
    return grid, winding_on(grid, points, area_normals, bulk=BULK_SIZE * size)


def winding_on(
    grid: Grid, points: np.ndarray, area_normals: np.ndarray, bulk: float | None = None
) -> np.ndarray:
    """Parts as large as `bulk` are filled out, for a surface that is only partly there."""
    source = fft.dstn(_divergence(grid, points, area_normals / grid.spacing**2), workers=-1)
    x, y, z = np.ix_(*(_laplacian_eigenvalues(side) for side in grid.shape))
    frequency = x + y + z
    if bulk:  # a sheet's two sides cancel at low frequencies
        source *= 1 + BULK_GAIN * np.exp(-((bulk / grid.spacing) ** 2) / 2 * frequency)
    return fft.idstn(source / frequency, workers=-1)


def _laplacian_eigenvalues(side: int) -> np.ndarray:
    return 2 - 2 * np.cos(np.pi * np.arange(1, side + 1) / side).astype(np.float32)


def _divergence(grid: Grid, points: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The divergence of `vectors`, each spread over the eight nodes around its point."""
    upper_share, lowest = np.modf(columns(grid.coordinates(points)))
    along_x, along_y, along_z = columns(vectors)
    shares = np.stack([1 - upper_share, upper_share])
    nodes = np.ravel_multi_index(tuple(lowest.astype(np.intp)), grid.shape)
    total = np.zeros(np.prod(grid.shape), np.float32)
    for i, j, k in product((0, 1), repeat=3):
        x, y, z = shares[i, 0], shares[j, 1], shares[k, 2]
        flux = (-1) ** i * along_x * y * z + (-1) ** j * along_y * x * z
        flux += (-1) ** k * along_z * x * y
        np.add.at(total, nodes + np.ravel_multi_index((i, j, k), grid.shape), flux)
    return total.reshape(grid.shape)
