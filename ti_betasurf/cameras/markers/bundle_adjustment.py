"""Bundle adjustment: the lenses, the poses, the markers' places and the paper's bends, together."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import csr_array
from scipy.spatial.transform import Rotation

from ti_betasurf.cameras.markers.layout import MARKER, Layout, homography_of
from ti_betasurf.cameras.markers.paper import KNOTS, Paper
from ti_betasurf.cameras.posed import PosedCamera
from ti_betasurf.imaging.distortion import Distortion
from ti_betasurf.photographs.previews import IntrinsicsGroup
from ti_betasurf.scene.camera import Camera

# How far each quantity is expected to stray. Lengths in a picture are shares of its longer side.
CORNER_ERROR = 2e-4
SPREADS = {
    "lens": (1.0, 0.1, 0.2, 0.2),  # log focal length, and three radial terms
    "centre": (0.01, 0.01, 0.001),  # and the log of fy / fx, for a picture that was squashed
    "pose": (1e3,) * 6 + (0.003,),  # and a log zoom, since focusing changes the focal length
    "marker": (1.0, 1.0, 1.0, 1.0),  # x, y, and the complex number that turns and sizes it
    "stretch": (0.002, 0.002),  # s, where the printer has put a marker's point z at z + s·conj(z)
    "bump": (0.03,),  # in marker sides
}
USUAL_FOCAL = 0.85
OUTLIER = 5.0  # times the median error
_FLIP = np.diag([1.0, -1.0, -1.0])  # between OpenCV's camera axes and ours


@dataclass(frozen=True, eq=False)
class Bundle:
    """`cameras` are by the photograph's index, for those that were placed. `stretch` is the share
    by which the markers are longer one way than the other."""

    layout: Layout
    paper: Paper
    cameras: dict[int, PosedCamera]
    stretch: float = 0.0


def adjust(layout: Layout, sensors: Sequence[IntrinsicsGroup]) -> Bundle:
    """The bundle that best explains the detections, without those that it cannot explain."""
    problem = _Problem(layout, sensors)
    values = problem.solved(problem.start, np.ones(len(problem.view), bool))
    errors = problem.errors(values)
    kept = errors < max(OUTLIER * np.median(errors), 3 * CORNER_ERROR)
    return problem.bundle(problem.solved(values, kept), kept)


class _Problem:
    """All unknowns are in one vector, of a table for each kind. An observation is one detection."""

    def __init__(self, layout: Layout, sensors: Sequence[IntrinsicsGroup]) -> None:
        self.layout = layout
        self.placed = [index for index, own in enumerate(layout.seen) if own]
        self.sensors = [sensors[index] for index in self.placed]
        self.sizes = np.array([(one.width, one.height) for one in self.sensors])
        self.lens = _labels([one.lens for one in self.sensors])
        self.centre = _labels([(one.lens, one.held) for one in self.sensors])
        seen = [layout.seen[index] for index in self.placed]
        self.view = np.repeat(np.arange(len(seen)), [len(own) for own in seen])
        self.marker = np.array([marker for own in seen for marker in own])
        corners = np.array([one.corners for own in seen for one in own.values()])
        sizes = self.sizes[self.view, None]
        self.corners = (corners - sizes / 2) / sizes.max(axis=2, keepdims=True)
        low, high = layout.quads.min(axis=(0, 1)), layout.quads.max(axis=(0, 1))
        self.paper = Paper(low, high, np.zeros((KNOTS, KNOTS)))

        tables = self._first_guess()
        self.start = np.concatenate([table.ravel() for table in tables.values()])
        ends = np.cumsum([table.size for table in tables.values()])
        self.places = {
            kind: np.arange(end - table.size, end).reshape(table.shape)
            for (kind, table), end in zip(tables.items(), ends, strict=True)
        }
        self.spread = np.concatenate([np.tile(SPREADS[kind], len(tables[kind])) for kind in tables])

    def solved(self, values: np.ndarray, kept: np.ndarray) -> np.ndarray:
        def residuals(values: np.ndarray) -> np.ndarray:
            misses = self._misses(values) * kept[:, None] / CORNER_ERROR
            return np.append(misses, (values - self.start) / self.spread)

        # SciPy's own robust losses drop the curvature of large residuals, and crawl.
        def softened(values: np.ndarray) -> np.ndarray:
            plain = residuals(values)
            return plain * np.sqrt(2 / (1 + np.sqrt(1 + (plain / 2) ** 2)))

        def jacobian(values: np.ndarray) -> csr_array:
            """By differences. No observation depends on two unknowns of one column of a table."""
            here, count = softened(values), self.corners.size
            rows, columns, slopes = [], [], []
            for nudged, unknown in self._independent_sets():
                step = np.zeros_like(values)
                step[nudged] = 1e-7
                slope = (softened(values + step) - here) / 1e-7
                rows += [np.arange(count), count + nudged]
                columns += [np.repeat(unknown, 8), nudged]
                slopes += [slope[:count], slope[count + nudged]]
            places = np.concatenate(rows), np.concatenate(columns)
            return csr_array((np.concatenate(slopes), places), (len(here), len(values)))

        options = {"atol": 1e-7, "btol": 1e-7, "regularize": False}
        return least_squares(
            softened, values, jacobian, x_scale="jac", ftol=1e-4, max_nfev=30, tr_options=options
        ).x

    def errors(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(np.sum(self._misses(values) ** 2, axis=1) / 4)

    def bundle(self, values: np.ndarray, kept: np.ndarray) -> Bundle:
        lens, centre, pose, marker, stretch, bump = (values[x] for x in self.places.values())
        errors, cameras = self.errors(values), {}
        seen: list[dict] = [{} for _ in self.layout.seen]
        for view, index in enumerate(self.placed):
            own = kept & (self.view == view)
            if 2 * own.sum() <= (self.view == view).sum():
                continue
            seen[index] = {k: self.layout.seen[index][k] for k in self.marker[own].tolist()}
            (width, height), side = self.sizes[view].tolist(), float(self.sizes[view].max())
            log_focal, *radial = lens[self.lens[view]].tolist()
            focal = side * float(np.exp(log_focal + pose[view, 6]))
            cx, cy = (side * centre[self.centre[view], :2] + self.sizes[view] / 2).tolist()
            fy = focal * float(np.exp(centre[self.centre[view], 2]))
            to_camera = np.eye(4)
            to_camera[:3, :3] = _FLIP @ Rotation.from_rotvec(pose[view, :3]).as_matrix()
            to_camera[:3, 3] = _FLIP @ _translation(pose[view], focal / side)
            camera = Camera(width, height, focal, fy, cx, cy, np.linalg.inv(to_camera))
            error = side * float(np.sqrt(np.mean(errors[own] ** 2)))
            cameras[index] = PosedCamera(camera, Distortion(tuple(radial)), error)
        paper = replace(self.paper, heights=bump.reshape(KNOTS, KNOTS))
        layout = Layout(self.layout.numbers, _quads(marker, stretch), seen)
        return Bundle(layout, paper, cameras, 2 * float(np.hypot(*stretch[0])))

    def _misses(self, values: np.ndarray) -> np.ndarray:
        lens, centre, pose, marker, stretch, bump = (values[x] for x in self.places.values())
        points = replace(self.paper, heights=bump.reshape(KNOTS, KNOTS)).lifted(
            _quads(marker, stretch)
        )
        focal = np.exp(lens[self.lens, 0] + pose[:, 6])
        turns = Rotation.from_rotvec(pose[:, :3]).as_matrix().transpose(0, 2, 1)
        local = points[self.marker] @ turns[self.view] + _translation(pose, focal)[self.view, None]
        ideal = local[..., :2] / local[..., 2:]
        k1, k2, k3 = lens[self.lens[self.view], 1:].T[..., None]
        r2 = ideal[..., 0] ** 2 + ideal[..., 1] ** 2
        gain = focal[self.view, None] * (1 + r2 * (k1 + r2 * (k2 + r2 * k3)))
        own = centre[self.centre[self.view], None]
        shown = gain[..., None] * ideal * np.exp(own[..., 2:] * [0, 1]) + own[..., :2]
        return (shown - self.corners).reshape(-1, 8)

    def _independent_sets(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Unknowns that can be nudged together, and which of them each observation depends on."""
        row_of = {
            "lens": self.lens[self.view],
            "centre": self.centre[self.view],
            "pose": self.view,
            "marker": self.marker,
        }
        sets = [(one, one[rows]) for kind, rows in row_of.items() for one in self.places[kind].T]
        shared = np.append(self.places["stretch"], self.places["bump"])[:, None]
        return sets + [(one, one.repeat(len(self.view))) for one in shared]

    def _first_guess(self) -> dict[str, np.ndarray]:
        """A lens's focal length is that at which its homographies are most like rigid motions."""
        trials, costs = np.geomspace(0.3, 5, 60), np.zeros((self.lens.max() + 1, 60))
        for view, index in enumerate(self.placed):
            homography, size = homography_of(self.layout, index), self.sizes[view]
            axes = (homography[:2, :2] - np.outer(size / 2, homography[2, :2])) / size.max()
            for trial, focal in enumerate(trials):
                lengths = np.linalg.svd([*axes / focal, homography[2, :2]], compute_uv=False)
                costs[self.lens[view], trial] += np.log(lengths[0] / lengths[1])
        focals = trials[(costs + 0.01 * np.abs(np.log(trials / USUAL_FOCAL))).argmin(axis=1)]

        pose = np.zeros((len(self.placed), 7))
        for view, focal in enumerate(focals[self.lens]):
            own = self.view == view
            points = self.paper.lifted(self.layout.quads[self.marker[own]]).reshape(-1, 3)
            ideal = self.corners[own].reshape(-1, 2) / focal
            _, turn, shift = cv2.solvePnP(points, ideal, np.eye(3), None, flags=cv2.SOLVEPNP_IPPE)
            pose[view, :6] = np.append(turn, shift.ravel() / [1, 1, focal])
        centres = self.layout.quads.mean(axis=1)
        turns = np.mean((self.layout.quads - centres[:, None]) @ [1, 1j] / (MARKER @ [1, 1j]), 1)
        return {
            "lens": np.column_stack([np.log(focals), np.zeros((len(focals), 3))]),
            "centre": np.zeros((self.centre.max() + 1, 3)),
            "pose": pose,
            "marker": np.column_stack([centres, turns.real, turns.imag]),
            "stretch": np.zeros((1, 2)),
            "bump": np.zeros((KNOTS**2, 1)),
        }


def _translation(pose: np.ndarray, focal: np.ndarray | float) -> np.ndarray:
    """Depth is kept in focal lengths, since the two would otherwise have to move together."""
    return np.stack([pose[..., 3], pose[..., 4], pose[..., 5] * focal], axis=-1)


def _quads(markers: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    centres, turns = markers[:, :2] @ [1, 1j], markers[:, 2:] @ [1, 1j]
    squares = turns[:, None] * (MARKER @ [1, 1j])
    corners = centres[:, None] + squares + complex(*stretch[0]) * squares.conj()
    return np.stack([corners.real, corners.imag], axis=-1)


def _labels(keys: Sequence[Hashable]) -> np.ndarray:
    distinct = [*dict.fromkeys(keys)]
    return np.array([distinct.index(key) for key in keys])
