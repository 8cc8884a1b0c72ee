"""The paper's meshing: TSDF fusion, which leaves the surface open where no camera saw it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from trimesh import Trimesh

from ti_betasurf.mesh.components import no_surface, real_parts, submesh
from ti_betasurf.mesh.open3d_library import load_open3d
from ti_betasurf.meshing.depth_map import DepthMap
from ti_betasurf.meshing.grid import Grid
from ti_betasurf.scene.srgb import to_srgb8

TRUNCATION = 3  # voxels
FLIP_Y_AND_Z = np.diag([1.0, -1.0, -1.0, 1.0])  # Open3D's cameras look down +z, with y down


def fuse_open(maps: Sequence[DepthMap], voxel: float) -> Trimesh:
    """The seen surface, with outward normals and without floaters."""
    if not any(view.depth.any() for view in maps):
        raise no_surface()
    # Open3D allocates as it goes, so the size of the grid is checked here.
    seen = np.concatenate([view.points(view.depth > 0) for view in maps])
    Grid.around(seen, voxel, margin=0)

    integration = load_open3d().pipelines.integration
    volume = integration.ScalableTSDFVolume(
        voxel, TRUNCATION * voxel, integration.TSDFVolumeColorType.RGB8, depth_sampling_stride=1
    )
    for view in maps:
        volume.integrate(*_open3d_frame(view))
    fused = volume.extract_triangle_mesh()

    vertices, faces = np.asarray(fused.vertices), np.asarray(fused.triangles)
    used, faces = submesh(faces[real_parts(vertices, faces, closed=False)])
    colours = np.rint(255 * np.asarray(fused.vertex_colors)[used]).astype(np.uint8)
    return Trimesh(vertices[used], faces, vertex_colors=colours, process=False)


def _open3d_frame(view: DepthMap) -> tuple[Any, Any, np.ndarray]:
    """The image, intrinsics and extrinsics that Open3D integrates."""
    open3d, camera = load_open3d(), view.camera
    image = open3d.geometry.RGBDImage.create_from_color_and_depth(
        open3d.geometry.Image(np.ascontiguousarray(to_srgb8(view.albedo))),
        open3d.geometry.Image(np.ascontiguousarray(view.depth, np.float32)),
        depth_scale=1.0,
        depth_trunc=np.inf,
        convert_rgb_to_intensity=False,
    )
    # Open3D's pixel centres are at whole numbers, half a pixel from ours.
    intrinsics = open3d.camera.PinholeCameraIntrinsic(
        camera.width, camera.height, camera.fx, camera.fy, camera.cx - 0.5, camera.cy - 0.5
    )
    return image, intrinsics, np.linalg.inv(camera.to_world @ FLIP_Y_AND_Z)
