"""One Gauss–Newton step. Its unknown is how far each vertex moves along its move direction."""

import numpy as np
from scipy.sparse import csr_array

from ti_betasurf.mesh.triangle_mesh import NEXT, PREVIOUS, TriangleMesh
from ti_betasurf.mesh.vectors import dot

ITERATIONS = 22
LEAST_LIFT = 0.2  # keeps a folded face from asking for an endless move
SLIVER = 0.05  # of the usual area. A smaller face would swamp the system
ALL = slice(None)


class Step:
    """Gathers terms about faces and vertices as a sum of squares, and finds its least.

    Each term comes as the `stiffness` H and the `pull` b of ½ xᵀHx − bᵀx.
    """

    def __init__(self, mesh: TriangleMesh) -> None:
        self.mesh = mesh
        faces = len(mesh.areas)
        self._tilt_stiffness = np.zeros((2, 2, faces), np.float32)
        self._tilt_pull = np.zeros((2, faces), np.float32)
        self._rise = np.zeros((2, faces), np.float32)
        self._move = np.zeros((2, mesh.topology.vertex_count), np.float32)

    def tilt_faces(self, stiffness: np.ndarray, pull: np.ndarray) -> None:
        """x is the change of a face's normal along its two tangents. Per unit of area."""
        self._tilt_stiffness += stiffness
        self._tilt_pull += pull

    def raise_faces(self, stiffness: np.ndarray, pull: np.ndarray) -> None:
        """x is how far a face moves along its normal. Per unit of area."""
        self._rise += stiffness, pull

    def move_vertices(
        self, stiffness: np.ndarray, pull: np.ndarray, which: np.ndarray | slice = ALL
    ) -> None:
        self._move[:, which] += stiffness, pull

    def solve(self, guess: np.ndarray) -> np.ndarray:
        mesh, topology = self.mesh, self.mesh.topology
        rise, tilt = derivatives(mesh)
        resisted = np.einsum("ijn,jkn->ikn", self._tilt_stiffness, tilt)
        stiffness, pull = self._rise
        # A face's rise is held at its corners as well as its centre, or it could rock.
        own = dot(resisted, tilt) + 2 * stiffness * rise * rise
        shared = dot(resisted, tilt[:, NEXT]) + stiffness * rise * rise[NEXT] / 2
        pulls = dot(self._tilt_pull[:, None], tilt) + pull * rise

        def gather(places: np.ndarray, per_corner: np.ndarray) -> np.ndarray:
            return np.bincount(places.ravel(), (mesh.areas * per_corner).ravel()).astype(np.float32)

        matrix = topology.matrix(
            gather(topology.faces, own) + self._move[0], gather(topology.edge_of_side, shared)
        )
        pulls = gather(topology.faces, pulls) + self._move[1]
        return conjugate_gradients(matrix, pulls, guess, ITERATIONS)


def derivatives(mesh: TriangleMesh) -> tuple[np.ndarray, np.ndarray]:
    """Of a face's rise (corner, face) and tilt (2, corner, face), by the moves of its corners."""
    move_directions = mesh.move_directions.take(mesh.topology.faces, axis=1)
    lift = dot(move_directions, mesh.normals[:, None]).clip(LEAST_LIFT)
    opposite = mesh.corners[:, PREVIOUS] - mesh.corners[:, NEXT]
    first, second = (dot(opposite, mesh.tangents[:, k, None]) for k in range(2))
    areas = mesh.areas.clip(SLIVER * mesh.areas.mean())
    return lift / 3, np.stack([second, -first]) * (lift / (2 * areas))


def conjugate_gradients(
    matrix: csr_array, target: np.ndarray, start: np.ndarray, iterations: int
) -> np.ndarray:
    """With Jacobi's preconditioner. SciPy's own gives other digits on other numbers of threads."""
    scale = 1 / (matrix.diagonal() + 1e-9)
    solution, residual = start.copy(), target - matrix @ start
    direction = scale * residual
    size = dot(residual, direction)
    for _ in range(iterations):
        if size < 1e-12:
            break
        change = matrix @ direction
        stride = size / dot(direction, change)
        solution += stride * direction
        residual -= stride * change
        scaled = scale * residual
        size, last_size = dot(residual, scaled), size
        direction = scaled + size / last_size * direction
    return solution
