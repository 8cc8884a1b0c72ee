"""A finished scan's model: what the viewer is sent, and its measurements."""

from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull
from trimesh import Trimesh

from ti_betasurf.app.messages import plainly
from ti_betasurf.app.scan import Scan
from ti_betasurf.app.scan_file import ScanRecord
from ti_betasurf.imaging.jpeg import jpeg_of
from ti_betasurf.io.json_file import read_json
from ti_betasurf.io.meshes import read_mesh
from ti_betasurf.io.runs.detail import load_detail
from ti_betasurf.io.runs.photographs import load_photographs
from ti_betasurf.mesh.evidence import confidence_of
from ti_betasurf.mesh.finishing import Finish, millimetres_per_unit, standing
from ti_betasurf.pipeline.saved_run import SavedRun, open_run
from ti_betasurf.report import viewer_data
from ti_betasurf.report.preview import display_exposure
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.scene.views import View, up_axis


class Model:
    """Points are in the run's own frame, and `frame` leads to the viewer's."""

    def __init__(self, scan: Scan) -> None:
        self._scan, self._run = scan, open_run(scan.path)
        self._metrics = read_json(scan.run.metrics)
        self.mesh, self.frame = kept_mesh(self._run), self._run.record.frame
        self.warnings = [plainly(str(text)) for text in self._metrics.get("warnings", ())]
        self.places = viewer_data.places(self._metrics, self.frame)
        self.has_confidence = confidence_of(self.mesh) is not None
        self.is_judged = bool(self._metrics.get("detail") and self._metrics.get("watertight"))

    def drawing(self) -> viewer_data.Data:
        surface = viewer_data.surface(self.mesh, self.frame)
        return viewer_data.outlook(self._run.record.views) | {"surface": surface}

    @cached_property
    def photographs(self) -> dict[int, str]:
        """The names of those that the model can be laid over, by their index among the views."""
        return {
            index: view.name
            for index, view in enumerate(self._run.record.views)
            if self._scan.view(view.name).exists() or view.name in self._kept
        }

    def frustum(self, index: int) -> viewer_data.Data:
        return viewer_data.frustum(self.frame.camera(self._run.record.views[index].camera))

    def photograph(self, index: int) -> bytes:
        name = self.photographs[index]
        if name not in self._kept:
            return self._scan.view(name).read_bytes()
        exposure = display_exposure([*self._kept.values()])
        return jpeg_of(to_srgb8(exposure * self._kept[name].image))

    def sides(self, record: ScanRecord) -> tuple[np.ndarray, float | None]:
        """As it stands and is cut, in the run's unit, and how many millimetres that unit is."""
        finish = finish_of(record)
        up = up_axis(self._run.record.views) if finish.up is None else finish.up
        points = self.mesh.vertices @ standing(self.mesh.vertices, up)[:3, :3].T
        scale = millimetres_per_unit(finish, np.ptp(points, axis=0), self._run.record.unit)
        level = points[:, 2].min() + record.cut_base * np.ptp(points[:, 2])
        points[:, 2] = np.maximum(points[:, 2], level)
        return np.ptp(points, axis=0), scale

    def up_when_resting_on(self, point: np.ndarray) -> np.ndarray:
        """It rests on the facet of its convex hull that lies beyond the point, seen from inside."""
        hull = ConvexHull(self.mesh.vertices, qhull_options="QJ")
        centre = hull.points[hull.vertices].mean(axis=0)
        normals, offsets = hull.equations[:, :3], hull.equations[:, 3]
        return -normals[np.argmax(normals @ (point - centre) / -(normals @ centre + offsets))]

    @cached_property
    def _kept(self) -> dict[str, View]:
        """A scan of the app's own has them all as pictures."""
        file = self._scan.run.photographs
        if self._scan.has_photos or not file.exists():
            return {}
        return {view.name: view for view in load_photographs(file, self._run.record.views)}


def model_of(scan: Scan) -> Model:
    return _model_at(scan.path, stamp_of(scan))


def stamp_of(scan: Scan) -> int:
    """Changes when the scan is built again."""
    return scan.run.metrics.stat().st_mtime_ns


@lru_cache(maxsize=2)
def _model_at(path: Path, _: int) -> Model:
    return Model(Scan(path))


def kept_mesh(run: SavedRun) -> Trimesh:
    folder = run.folder
    return load_detail(folder.detail) if folder.detail.exists() else read_mesh(folder.mesh)


def finish_of(record: ScanRecord) -> Finish:
    cut = f"{100 * record.cut_base}%" if record.cut_base else None
    return Finish.of(record.size, record.between, record.up, cut)
