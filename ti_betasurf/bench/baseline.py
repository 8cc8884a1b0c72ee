"""What the benchmarks measure against: the reference, and the visual hull as a mesh."""

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.measure import marching_cubes
from trimesh import Trimesh

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.meshes import read_reference
from ti_betasurf.multiview.visual_hull import carve_box, find_frame
from ti_betasurf.pipeline.loading import reference_path
from ti_betasurf.scene.views import Scene


def reference_of(scene: Scene) -> Trimesh:
    path = reference_path(scene)
    if path is None:
        raise BetasurfError(
            f"{scene.folder}: has no reference.ply to score against. Add the true surface, or use "
            "a scene from `betasurf synth`."
        )
    return read_reference(path, scene)


def hull_mesh(scene: Scene) -> Trimesh:
    """The hull that a fit starts from, in the user's frame."""
    frame, half_box = find_frame(scene.views)
    hull = carve_box([frame.view(view) for view in scene.views], half_box)
    outside = gaussian_filter(np.pad(~hull.inside, 2, constant_values=True).astype(np.float32), 0.8)
    corners, faces, _, _ = marching_cubes(outside, 0.5)
    return Trimesh(frame.inverse().points(hull.low + hull.voxel * (corners - 2)), faces)
