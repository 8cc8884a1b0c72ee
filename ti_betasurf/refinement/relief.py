"""The mesh of a single viewpoint, as a grid over its pixels."""

import numpy as np
from scipy.ndimage import distance_transform_edt
from trimesh import Trimesh

from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.components import no_surface, submesh
from ti_betasurf.mesh.evidence import evidence_in
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import columns
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.views import View


def gridded(mesh: Trimesh, view: View, frame: Frame, pixel: float, most_faces: float) -> Trimesh:
    """What `view` sees of the mesh, in squares that cover its whole outline.

    Halved some times, they become its pixels, or as near to those as `most_faces` allows.
    """
    camera, finest = view.camera, max(1, np.sqrt(2 * foreground(view).sum() / most_faces))
    cell = finest * 2 ** max(0, round(np.log2(mesh.edges_unique_length.mean() / pixel / finest)))
    squares = np.ceil(np.array([camera.height, camera.width]) / cell).astype(int)
    y, x = cell * np.indices(squares + 1)
    rays, eye = camera.directions(x, y).reshape(-1, 3), frame.points(camera.position)
    tracer = Tracer(TriangleMesh.of(frame.points(mesh.vertices), mesh.faces))
    hits = tracer.first_hits(columns(eye), columns(rays))
    if not (hits.face >= 0).any():
        raise no_surface()
    missed = hits.face.reshape(x.shape) < 0
    nearest = distance_transform_edt(missed, return_distances=False, return_indices=True)
    nearest = np.ravel_multi_index(nearest, x.shape).ravel()
    vertices = frame.inverse().points(eye + hits.distance[nearest, None] * rays)
    colours = vertex_colours(mesh)[mesh.faces[hits.face[nearest], 0]]

    a = np.arange(x.size).reshape(x.shape)[:-1, :-1].ravel()
    b, c, d = a + x.shape[1], a + x.shape[1] + 1, a + 1
    faces = np.column_stack([a, b, c, a, c, d]).reshape(-1, 3)
    return trimmed(Trimesh(vertices, faces, vertex_colors=colours, process=False), view)


def trimmed(mesh: Trimesh, view: View) -> Trimesh:
    """Without the faces that hold no pixel of the object."""
    x, y, _ = view.camera.project(mesh.vertices)
    (left, right), (top, bottom) = (
        np.clip([corners.min(axis=1) + 0.1, corners.max(axis=1) + 0.9], 0, size).astype(int)
        for corners, size in (
            (x[mesh.faces], view.camera.width),
            (y[mesh.faces], view.camera.height),
        )
    )
    sums = np.pad(foreground(view).cumsum(axis=0).cumsum(axis=1), (1, 0))
    pixels = sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left]
    used, faces = submesh(mesh.faces[pixels > 0])
    colours = vertex_colours(mesh)[used]
    kept = Trimesh(mesh.vertices[used], faces, vertex_colors=colours, process=False)
    kept.vertex_attributes = {name: x[used] for name, x in evidence_in(mesh).items()}
    return kept
