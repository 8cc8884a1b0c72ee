"""The surface to score against: all of a model that can be seen from outside, with its albedo."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import trimesh
from scipy.ndimage import map_coordinates

from ti_betasurf.mesh.open3d_library import load_open3d
from ti_betasurf.scene.directions import spiral
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.synth.model import Part, all_corners

# Lengths are for a model of size 1.
AREA_PER_PROBE = 0.004**2
AREA_PER_TEXTURED_FACE = 0.007**2
RAY_OFFSET = 2e-5
DIRECTIONS = 256

# A face is a (3, 8) array here: these columns for each corner.
POSITION, COLOUR, UV = slice(0, 3), slice(3, 6), slice(6, 8)


def reference_mesh(parts: Sequence[Part]) -> trimesh.Trimesh:
    """The visible surface of a normalised model, with its albedo as sRGB vertex colours.

    Vertices are doubled where the colour jumps, so load the file with `process=False` to keep it.
    """
    occluders = load_open3d().t.geometry.RaycastingScene()
    points = all_corners(parts).reshape(-1, 3).astype(np.float32)
    occluders.add_triangles(points, np.arange(len(points), dtype=np.uint32).reshape(-1, 3))

    rows = []
    for part in parts:
        uv = np.zeros((len(part.corners), 3, 2)) if part.uv is None else part.uv
        faces = _visible_pieces(np.concatenate([part.corners, part.colours, uv], -1), occluders)
        if part.texture is not None:
            faces = _baked(faces, part.texture)
        srgb = to_srgb8(faces[..., COLOUR])
        rows.append(np.concatenate([faces[..., POSITION], srgb], -1).reshape(-1, 6))
    welded, index = np.unique(np.concatenate(rows).astype(np.float32), axis=0, return_inverse=True)
    colours = welded[:, 3:].astype(np.uint8)
    return trimesh.Trimesh(
        welded[:, :3], index.reshape(-1, 3), vertex_colors=colours, process=False
    )


def _visible_pieces(faces: np.ndarray, occluders: Any) -> np.ndarray:
    """Keep the faces in plain view, drop buried ones, and split those that are partly buried."""
    random = np.random.default_rng(0)
    kept = [faces[:0]]
    faces = faces[_areas(faces) > 0]
    while len(faces):
        corners = faces[..., POSITION]
        probes = np.ceil(_areas(faces) / AREA_PER_PROBE).astype(int)
        owner = np.repeat(np.arange(len(faces)), probes)
        weights = random.dirichlet(np.ones(3), len(owner))
        # Off the very edge, where a ray could slip past or start inside the next face.
        weights = 0.94 * weights + 0.02
        points = np.einsum("pc,pcx->px", weights, corners[owner])
        normals = trimesh.util.unitize(trimesh.triangles.cross(corners), threshold=0)
        seen = np.bincount(owner, _sees_the_sky(points, normals[owner], occluders))
        kept.append(faces[seen == probes])
        faces = _quartered(faces[(seen > 0) & (seen < probes)])
    return np.concatenate(kept)


def _sees_the_sky(points: np.ndarray, normals: np.ndarray, occluders: Any) -> np.ndarray:
    unseen = np.arange(len(points))
    # Shuffled, so that most points are settled by the first few directions.
    for direction in np.random.default_rng(0).permutation(spiral(DIRECTIONS)):
        if not len(unseen):
            break
        side = np.copysign(RAY_OFFSET, normals[unseen] @ direction)
        origins = points[unseen] + side[:, None] * normals[unseen]
        rays = np.hstack([origins, np.broadcast_to(direction, origins.shape)], dtype=np.float32)
        unseen = unseen[occluders.test_occlusions(rays).numpy()]
    return np.bincount(unseen, minlength=len(points)) == 0


def _baked(faces: np.ndarray, texture: np.ndarray) -> np.ndarray:
    """The faces, split until their corners can carry the texture as colours."""
    while (large := _areas(faces) > AREA_PER_TEXTURED_FACE).any():
        faces = np.concatenate([faces[~large], _quartered(faces[large])])
    texels = np.moveaxis(faces[..., UV][..., ::-1] * texture.shape[:2] - 0.5, -1, 0)
    channels = [
        map_coordinates(channel, texels, order=1, mode="grid-wrap")
        for channel in np.moveaxis(texture, -1, 0)
    ]
    faces[..., COLOUR] *= np.stack(channels, axis=-1)
    return faces


def _quartered(faces: np.ndarray) -> np.ndarray:
    a, b, c = faces.swapaxes(0, 1)
    ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
    quarters = [(a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca)]
    return np.concatenate([np.stack(quarter, axis=1) for quarter in quarters])


def _areas(faces: np.ndarray) -> np.ndarray:
    return trimesh.triangles.area(faces[..., POSITION])
