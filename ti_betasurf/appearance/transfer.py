"""Radiance transfer: what some points of a surface see in each direction of a room."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.vectors import columns
from ti_betasurf.scene.directions import spiral
from ti_betasurf.threads import each

DIRECTIONS = spiral(200).astype(np.float32)
SOLID_ANGLE = 4 * np.pi / len(DIRECTIONS)
VECTORS = DIRECTIONS * np.float32(SOLID_ANGLE / np.pi)  # their parts in an irradiance vector
MOST_RINGS = 12  # over which the nearest points' values are blended
LIFT = 0.006  # of the object's size: a ray starts this far out, to clear the surface's roughness
TABLE_CELLS, TABLE_REACH = 24, 1.2  # along its side; and from the middle, in object sizes
OPEN = -1


class Transfer:
    """`points` and `normals` are (3, n), on the tracer's mesh. `table` is the z of the plane that
    it stands on, if that is known.

    `sees` is (n, directions): the nearest of the points to what each ray meets, or `OPEN`.
    """

    def __init__(
        self, tracer: Tracer, points: np.ndarray, normals: np.ndarray, table: float | None
    ) -> None:
        self.points, self.normals, self._tracer, self.table = points, normals, tracer, table
        self._size = float(np.ptp(tracer.mesh.vertices, axis=1).max())
        self._tree = KDTree(self._keys(points, normals), balanced_tree=False)
        self.cosines = (normals.T @ DIRECTIONS.T).clip(0)
        starts, self.sees = points + LIFT * self._size * normals, np.full(self.cosines.shape, OPEN)

        def trace(some: np.ndarray) -> None:
            direction, point = np.nonzero(self.cosines.T[some])
            ways = DIRECTIONS.T[:, some[direction]]
            self.sees[point, some[direction]] = tracer.first_faces(starts[:, point], ways)

        each(trace, np.array_split(np.arange(len(DIRECTIONS)), 8))
        self.blocked = np.nonzero(self.sees != OPEN)
        faces, back = np.unique(self.sees[self.blocked], return_inverse=True)
        mesh = tracer.mesh
        self.sees[self.blocked] = self.nearest(mesh.centres[:, faces], mesh.normals[:, faces])[back]

    def nearest(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Of our points, on the same side of a thin wall."""
        return self._tree.query(self._keys(points, normals), eps=0.5, workers=-1)[1]

    def openness(self, radiance: np.ndarray | None) -> np.ndarray:
        """(n, directions): the share of the room's light that arrives. The table reflects what
        comes from above, so given that `radiance`, it is darker in the object's shadow."""
        share = (self.sees == OPEN).astype(np.float32)
        if self.table is not None and radiance is not None:
            above = (DIRECTIONS[:, 2].clip(0) * radiance.mean(axis=1)).astype(np.float32)
            cells, is_open = self._table_cells
            lit = np.append(is_open @ above / (above.sum() + 1e-30), np.float32(1))
            share[:, DIRECTIONS[:, 2] < 0] *= lit[cells]
        return share

    def bounced(self, leaving: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(n, 3): the sum, by (n, directions) `weights`, of the radiance `leaving` what is seen."""
        shape, places = (len(leaving),) * 2, (self.blocked[0], self.sees[self.blocked])
        return coo_array((weights[self.blocked], places), shape) @ leaving

    @property
    def form_factors(self) -> np.ndarray:
        """(n, directions): each direction's part in what a white surface shows."""
        return self.cosines * np.float32(SOLID_ANGLE / np.pi)

    def bounced_vectors(self, leaving: np.ndarray) -> np.ndarray:
        """(n, 3 colours × 3 axes): the irradiance vectors of that light."""
        parts = [self.bounced(leaving, np.broadcast_to(x, self.sees.shape)) for x in VECTORS.T]
        return np.stack(parts, axis=2).reshape(-1, 9)

    @cached_property
    def nearest_to_vertices(self) -> np.ndarray:
        return self.nearest(self._tracer.mesh.vertices, self._tracer.mesh.vertex_normals)

    def at_vertices(self, rows: np.ndarray) -> tuple[np.ndarray, int]:
        """The points' values as (k, vertices), and the rings over which they were blended."""
        rings = min(round(len(self.nearest_to_vertices) / len(rows) / 2) + 1, MOST_RINGS)
        topology = self._tracer.mesh.topology
        return topology.blur_rows(rows[self.nearest_to_vertices], rings).T.copy(), rings

    @cached_property
    def _table_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell that each downward ray meets, or one beyond them; and each cell's open sky."""
        cell, down = 2 * TABLE_REACH * self._size / TABLE_CELLS, DIRECTIONS[DIRECTIONS[:, 2] < 0]
        corner = self.points[:2].mean(axis=1, keepdims=True) - TABLE_REACH * self._size
        along = (self.table - self.points[2, :, None]) / down[:, 2]
        x, y = np.floor(((self.points[:2] - corner)[..., None] + along * down.T[:2, None]) / cell)
        is_near = (np.minimum(x, y) >= 0) & (np.maximum(x, y) < TABLE_CELLS)
        cells = np.where(is_near, x * TABLE_CELLS + y, TABLE_CELLS**2).astype(np.intp)
        middles = corner + cell * (np.indices((TABLE_CELLS,) * 2).reshape(2, -1) + 0.5)
        starts = np.vstack([middles, np.full(TABLE_CELLS**2, self.table)])[..., None]
        is_up = DIRECTIONS[:, 2] > 0
        starts, ways = np.broadcast_arrays(starts, columns(DIRECTIONS[is_up])[:, None])
        is_open = np.zeros((TABLE_CELLS**2, len(DIRECTIONS)), np.float32)
        faces = self._tracer.first_faces(starts.reshape(3, -1), ways.reshape(3, -1))
        is_open[:, is_up] = faces.reshape(TABLE_CELLS**2, -1) < 0
        return cells, is_open

    def _keys(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        return np.vstack([points, 0.03 * self._size * normals]).T
