"""From fitted surfels to a mesh: render their depth, and fuse it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import trimesh

from ti_betasurf.render.backend import CHANNELS, Backend
from ti_betasurf.render.shot import Transport, make_shot
from ti_betasurf.scene.camera import Camera
from ti_betasurf.surface.closing import fuse_closed
from ti_betasurf.surface.depth_map import DepthMap
from ti_betasurf.surface.tsdf import fuse_open


def depth_map(backend: Backend, camera: Camera, transport: Transport) -> DepthMap:
    """The median depth of the surfels that the backend holds."""
    backend.trace(make_shot(camera, 0, replace(transport, bounces=0)), backend.upload(np.zeros((1, 6))))
    image = backend.image().astype(np.float32, copy=False)
    normal, albedo = image[CHANNELS["normal_sum"]], image[CHANNELS["albedo_sum"]]
    normal /= np.maximum(np.linalg.norm(normal, axis=0), 1e-9)
    albedo /= np.maximum(image[CHANNELS["coverage"]], 1e-9)
    channels_last = (np.ascontiguousarray(planes.transpose(1, 2, 0)) for planes in (normal, albedo))
    return DepthMap(camera, image[CHANNELS["median_depth"]][0].copy(), *channels_last)
