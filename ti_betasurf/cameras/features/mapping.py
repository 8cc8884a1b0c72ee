"""Geometric verification and incremental mapping, by pycolmap."""

import tempfile
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pycolmap

from ti_betasurf.cameras.features.detection import SIDE, Features
from ti_betasurf.cameras.features.matching import Pair, match
from ti_betasurf.cameras.features.model import SparseModel
from ti_betasurf.cameras.posed import FEWEST_PHOTOGRAPHS, PosedCamera
from ti_betasurf.imaging.distortion import Distortion
from ti_betasurf.photographs.previews import Preview
from ti_betasurf.progress import report
from ti_betasurf.scene.camera import Camera

USUAL_FOCAL = 1.0  # of the longer side: between a phone's and a kit lens's
FEWEST_INLIERS, MOST_INLIERS = 15, 700
STATIONARY = 2.0  # pixels
_FLIP = np.diag([1.0, -1.0, -1.0, 1.0])  # between COLMAP's camera axes and ours


@dataclass(frozen=True, eq=False)
class Verified:
    """The `matches` of a pair that moved, and the geometry of those that moved together."""

    matches: np.ndarray
    geometry: pycolmap.TwoViewGeometry
    stationary: int

    @property
    def inliers(self) -> int:
        return len(self.geometry.inlier_matches)

    def thinned(self, most: int) -> pycolmap.TwoViewGeometry:
        """The best features come first. Other pairs keep the same ones, so tracks stay long."""
        geometry, inliers = copy(self.geometry), self.geometry.inlier_matches
        geometry.inlier_matches = inliers[np.argsort(inliers.max(axis=1), kind="stable")[:most]]
        return geometry


class Mapper:
    """COLMAP is shown square pictures, so that portrait and landscape shots can share a lens."""

    def __init__(self, previews: Sequence[Preview], features: Sequence[Features]) -> None:
        pycolmap.logging.minloglevel = pycolmap.logging.FATAL.value
        self.previews, self.features = previews, list(features)
        lenses = {one.sensor.lens: one.focal for one in previews}
        self._lens_of = [[*lenses].index(one.sensor.lens) for one in previews]
        self._lenses = [_lens(number, focal) for number, focal in enumerate(lenses.values())]

    def verified(self, pair: Pair) -> Verified:
        matches = match(*(self.features[index] for index in pair))
        here, there = (self.features[k].points[own] for k, own in zip(pair, matches.T, strict=True))
        # What stands still behind a turntable would say that the camera never moved.
        has_moved = np.linalg.norm(here - there, axis=1) > STATIONARY
        return self.verified_among(pair, matches[has_moved], int((~has_moved).sum()))

    def verified_among(self, pair: Pair, matches: np.ndarray, stationary: int = 0) -> Verified:
        options = pycolmap.TwoViewGeometryOptions(
            min_num_inliers=FEWEST_INLIERS, detect_watermark=False
        )
        options.ransac.mergedict(
            {"max_error": 3.0, "max_num_trials": 2000, "min_inlier_ratio": 0.15, "random_seed": 0}
        )
        first, second = ((self._lenses[self._lens_of[k]], self._keypoints(k)) for k in pair)
        geometry = pycolmap.estimate_two_view_geometry(*first, *second, matches, options)
        return Verified(matches, geometry, stationary)

    def models(self, pairs: Mapping[Pair, Verified], most: int = MOST_INLIERS) -> list[SparseModel]:
        """The largest first. No photograph is in two. At `most` so many matches of a pair count."""
        with tempfile.TemporaryDirectory(prefix="betasurf-") as folder:
            database = Path(folder) / "database.db"
            self._write(database, pairs, most)
            found = pycolmap.incremental_mapping(
                database, folder, folder, _mapping_options(), next_image_callback=report
            )
        models, taken = [], set[int]()
        for model in sorted(map(self._model, found.values()), key=lambda x: -len(x.cameras)):
            if len(own := model.cameras.keys() - taken) >= FEWEST_PHOTOGRAPHS:
                models.append(model.only(own))
                taken |= own
        return models

    def _keypoints(self, index: int) -> np.ndarray:
        return self.features[index].points + SIDE / 2

    def _write(self, path: Path, pairs: Mapping[Pair, Verified], most: int) -> None:
        with pycolmap.Database.open(path) as database, pycolmap.DatabaseTransaction(database):
            for lens in self._lenses:
                database.write_camera(lens, use_camera_id=True)
            for index, number in enumerate(self._lens_of):
                image = pycolmap.Image(name=str(index), camera_id=number + 1, image_id=index + 1)
                database.write_image(image, use_image_id=True)
                database.write_keypoints(index + 1, self._keypoints(index).astype(np.float32))
            for (first, second), one in sorted(pairs.items()):
                if one.inliers:
                    database.write_two_view_geometry(first + 1, second + 1, one.thinned(most))

    def _model(self, found: pycolmap.Reconstruction) -> SparseModel:
        numbers = {key: number for number, key in enumerate(sorted(found.points3D))}
        points = np.array([found.points3D[key].xyz for key in numbers]).reshape(-1, 3)
        cameras, seen = {}, {}
        for image in map(found.image, sorted(found.reg_image_ids())):
            index, observed = image.image_id - 1, image.get_observation_points2D()
            if not observed:
                continue
            seen[index] = np.array([numbers[one.point3D_id] for one in observed], int)
            pose, lens = image.cam_from_world(), found.camera(image.camera_id)
            focal, _, _, *radial = lens.params
            misses = lens.img_from_cam(pose * points[seen[index]]) - np.reshape(
                [one.xy for one in observed], (-1, 2)
            )
            height, width = self.previews[index].codes.shape[:2]
            zoom = max(width, height) / SIDE
            to_world = to_world_of(pose)
            camera = Camera(
                width, height, zoom * focal, zoom * focal, width / 2, height / 2, to_world
            )
            error = zoom * float(np.sqrt(np.nanmean(np.sum(misses**2, axis=1))))
            cameras[index] = PosedCamera(camera, Distortion((*map(float, radial), 0.0)), error)
        return SparseModel(cameras, points, seen)


def to_world_of(cam_from_world: pycolmap.Rigid3d) -> np.ndarray:
    return np.vstack([cam_from_world.inverse().matrix(), [0, 0, 0, 1]]) @ _FLIP


def _lens(number: int, focal: float | None) -> pycolmap.Camera:
    return pycolmap.Camera(
        camera_id=number + 1,
        model="SIMPLE_RADIAL",
        width=SIDE,
        height=SIDE,
        params=[SIDE * (focal or USUAL_FOCAL), SIDE / 2, SIDE / 2, 0],
        has_prior_focal_length=bool(focal),
    )


def _mapping_options() -> pycolmap.IncrementalPipelineOptions:
    """One thread and a seed make it repeatable. The rest suits a few dozen photographs."""
    options = pycolmap.IncrementalPipelineOptions(
        num_threads=1,
        random_seed=0,
        extract_colors=False,
        min_model_size=FEWEST_PHOTOGRAPHS,
        init_num_trials=30,
        ba_global_frames_ratio=1.4,
        ba_global_points_ratio=1.4,
        ba_global_max_refinements=2,
        ba_global_max_num_iterations=30,
        ba_global_function_tolerance=1e-5,
        ba_local_max_refinements=1,
        ba_local_max_num_iterations=10,
        ba_local_function_tolerance=1e-4,
    )
    options.mapper.mergedict(
        {"init_min_num_inliers": 60, "init_min_tri_angle": 8.0, "abs_pose_min_num_inliers": 20}
    )
    options.triangulation.ignore_two_view_tracks = False
    return options
