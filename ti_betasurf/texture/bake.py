"""Baking: every texel is traced to the detailed mesh, and looked up there."""

from collections.abc import Callable, Sequence

import numpy as np
from trimesh import Trimesh

from ti_betasurf.appearance.ggx import Gloss
from ti_betasurf.appearance.illumination import illumination_of
from ti_betasurf.appearance.image_cache import pixel_sizes
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.textured import Atlas, Textured
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import columns, length, unit
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.srgb import from_srgb8, to_srgb8
from ti_betasurf.scene.views import View
from ti_betasurf.texture.albedo import Albedo
from ti_betasurf.texture.atlas import Texels, unwrap
from ti_betasurf.texture.transfer import Projector, in_tangent_space, tangents_of
from ti_betasurf.threads import each_in_turn, one_blas_thread, together

BATCH = 50_000  # texels


@one_blas_thread()
def bake(
    detailed: Trimesh,
    simplified: Callable[[], Trimesh],
    views: Sequence[View],
    size: int,
    open_backend: Callable[[], Backend],
    in_room: bool = False,
    on_ground: bool = False,
) -> Textured:
    """Maps of `size` texels a side for the `simplified` mesh, which may be `detailed` itself.

    It is made while the photographs are read. Without any, the albedo is the vertex colours, and
    the surface is matte.
    """
    centre = detailed.bounds.mean(axis=0)
    finest = pixel_sizes(views, centre).min() if views else detailed.extents.max() / 500
    frame = Frame(centre, float(finest))
    fine = TriangleMesh.of(frame.points(detailed.vertices), detailed.faces)

    def laid_out() -> tuple[Trimesh, TriangleMesh, Atlas, Texels]:
        mesh = simplified()
        coarse = TriangleMesh.of(frame.points(mesh.vertices), mesh.faces)
        return mesh, coarse, (atlas := unwrap(coarse, size)), Texels(atlas, size)

    def measured() -> tuple[Tracer, Albedo | None]:
        tracer = Tracer(fine)
        if not views:
            return tracer, None
        light = illumination_of(views, open_backend().mesh_kernels, centre, in_room, on_ground)
        return tracer, Albedo(fine, light.look(tracer, frame))

    (tracer, albedo), (mesh, coarse, atlas, texels) = together(measured, laid_out)
    normals = _normals_of(coarse)[:, atlas.vertex]
    tangents = tangents_of(atlas, coarse, normals).astype(np.float32)
    projector = None if mesh is detailed else Projector(tracer)
    colours = columns(from_srgb8(vertex_colours(detailed)))
    roughness, strength = (albedo.gloss if albedo else Gloss(*0 * colours[:2])).material()
    strongest = float(strength.max())
    finish = np.array([roughness, strength / (strongest or 1)], np.float32)

    def locate(first: int) -> tuple[SurfaceSamples, np.ndarray, np.ndarray, np.ndarray]:
        batch = slice(first, first + BATCH)
        face, shares = texels.face[batch], texels.shares[:, batch]
        corners = atlas.faces[face].T
        normal, tangent = (_blend(x, corners, shares) for x in (normals, tangents))
        if projector:
            points = _blend(coarse.vertices, atlas.vertex[corners], shares)
            face, shares = projector.onto_faces(points, unit(normal))
        corners = fine.topology.faces[:, face]
        points, true = (_blend(x, corners, shares) for x in (fine.vertices, fine.vertex_normals))
        samples = SurfaceSamples.facing(corners, points, unit(true))
        gloss, bumps = _blend(finish, corners, shares), in_tangent_space(true, normal, tangent)
        return samples, shares, _bytes(gloss), _bytes((bumps + 1) / 2)

    baked = []
    for samples, shares, *maps in each_in_turn(locate, range(0, len(texels.face), BATCH)):
        linear = albedo.at(samples) if albedo else _blend(colours, samples.corners, shares)
        baked.append((to_srgb8(linear), *maps))
    colour, gloss, bumps = (texels.image(np.hstack(parts)) for parts in zip(*baked, strict=True))
    return Textured(
        mesh,
        atlas,
        normals.T,
        tangents.T,
        colour,
        gloss[..., 0],
        gloss[..., 1],
        strongest,
        bumps if projector else None,
    )


def _normals_of(coarse: TriangleMesh) -> np.ndarray:
    """Of unit length, even at a vertex whose faces cancel out."""
    return np.where(
        length(coarse.vertex_normals) > 0.999, coarse.vertex_normals, columns(np.eye(3)[2])
    )


def _blend(per_vertex: np.ndarray, corners: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.einsum("ikn,kn->in", per_vertex.take(corners, axis=1), shares)


def _bytes(shares: np.ndarray) -> np.ndarray:
    return np.rint(255 * shares.clip(0, 1)).astype(np.uint8)
