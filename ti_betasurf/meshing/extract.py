"""From fitted surfels to a mesh: render their depth, and fuse it."""

from collections.abc import Sequence

import numpy as np
from trimesh import Trimesh

from ti_betasurf.mesh.solid import without_self_intersections
from ti_betasurf.meshing.closed_fusion import fuse_closed
from ti_betasurf.meshing.depth_map import DepthMap
from ti_betasurf.meshing.ground import stood_on_the_ground, without_small_components
from ti_betasurf.meshing.open_fusion import fuse_open
from ti_betasurf.rendering.renderer import Renderer
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import Light
from ti_betasurf.scene.plan import SurfacePlan
from ti_betasurf.scene.viewpoints import viewpoints, well_spread
from ti_betasurf.scene.views import Setup

# A depth map's pixels on the object, in voxels: finer adds nothing, coarser leaves gaps.
FINEST_PIXEL, COARSEST_PIXEL = 0.35, 0.6
UNLIT = 0.09  # of the shading in a view's well-lit parts: above a false ambient light


def depth_map(
    renderer: Renderer, camera: Camera, lights: Sequence[Light], voxel: float
) -> DepthMap:
    """The median depth from one pose, in the normalised frame, and where `lights` do not reach."""
    pixel = (
        np.linalg.norm(renderer.frame.points(camera.position)) / min(camera.fx, camera.fy) / voxel
    )
    zoom = pixel / np.clip(pixel, FINEST_PIXEL, COARSEST_PIXEL)
    camera = _cropped(
        renderer, camera.resized(round(zoom * camera.width), round(zoom * camera.height))
    )
    seen = renderer.look(camera, lights, direct_only=True)
    hit, unlit = seen["depth"] > 0, None
    if lights and hit.any():
        shading = seen["colour"].sum(axis=2) / (seen["albedo"].sum(axis=2) + 1e-9)
        unlit = hit & (shading < UNLIT * np.quantile(shading[hit], 0.9))
    albedo = seen["albedo"] / np.maximum(seen["coverage"], 1e-9)[..., None]
    depth = seen["depth"] / np.float32(renderer.frame.size)
    return DepthMap(renderer.frame.camera(camera), depth, seen["normal"], albedo, unlit)


def _cropped(renderer: Renderer, camera: Camera) -> Camera:
    """Without the parts of a wide view that are far from the object."""
    corners = renderer.frame.inverse().points(1.3 * (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5))
    columns, rows = camera.window_around(corners)
    return camera.cropped(columns, rows)


def mesh_of(
    renderer: Renderer, setups: Sequence[Setup], plan: SurfacePlan, on_ground: bool = False
) -> Trimesh:
    """The surface that the cameras see, in the user's frame.

    Little holds a surfel in place where no light reaches it directly, unless a mask does. So a
    closed mesh is guessed there afresh. With `on_ground`, it ends flat at z = 0.
    """
    maps, groups, voxel = [], viewpoints(setups), plan.voxel
    for chosen in well_spread([setups[shared[0]] for shared in groups], renderer.frame.centre):
        shared = groups[chosen]
        first, lights = setups[shared[0]], [x for index in shared for x in setups[index].lights]
        drops_unlit = plan.watertight and not first.masked
        maps.append(depth_map(renderer, first.camera, lights if drops_unlit else (), voxel))
    ground = float(renderer.frame.points(np.zeros(3))[2]) if on_ground else None
    mesh = fuse_closed(maps, voxel, ground) if plan.watertight else fuse_open(maps, voxel)
    mesh.vertices = renderer.frame.inverse().points(mesh.vertices)
    mesh = stood_on_the_ground(without_small_components(mesh)) if on_ground else mesh
    return without_self_intersections(mesh) if plan.watertight and not plan.is_draft else mesh
