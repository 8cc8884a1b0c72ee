"""What a user should know of a refined mesh: which parts are guesses, and how to cure that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.spatial import KDTree
from trimesh import Trimesh

from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.mesh.evidence import evidence_in
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import columns
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.viewpoints import combined, well_spread
from ti_betasurf.scene.views import View, up_axis

SIZE = 300  # of the object, in the unit that a tracer works in
SIDE, SLACK = 160, 2  # pixels, at which outlines are compared
# Shares of the surface, or of the object's pixels.
MOST_UNSEEN_ABOVE, MOST_UNSEEN_SIDE = 0.03, 0.1
MOST_DISAGREED, MOST_UNLIT = 0.35, 0.35  # a sound mesh of an intricate object has up to 0.27
MOST_LOST, MOST_LOST_UNLIT = 0.08, 0.015
OVERHANG = -0.2  # the cosine between a normal and up, below which it is part of the underside
MOST_LEAN = 0.45  # of the cameras' mean direction, from the vertical
DARK = 0.04  # of the object's bright parts
ONE_SIDED = "Part of the shape is a guess"


@dataclass(frozen=True)
class Place:
    """A point on a mesh, and the side that it is seen from."""

    point: list[float]
    normal: list[float]


def warnings_on(
    mesh: Trimesh, views: Sequence[View], earlier: Sequence[str] = ()
) -> dict[str, Place | None]:
    """For a closed mesh. What an `earlier` warning has said keeps its words, and gains a place."""
    frame = Frame(mesh.bounds.mean(axis=0), mesh.extents.max() / SIZE)
    tracer = Tracer(TriangleMesh.of(frame.points(mesh.vertices), mesh.faces))
    areas = tracer.mesh.vertex_areas / tracer.mesh.vertex_areas.sum()
    seen, lit, agreed = (x > 0.5 for x in evidence_in(mesh).values())
    up = up_axis(views)
    inside, top, side = _openings(tracer, ~seen, up)
    lean = np.linalg.norm(np.cross(np.mean([view.camera.forward for view in views], axis=0), up))
    chosen = combined([views[k] for k in well_spread(views, frame.centre)])
    lost, lost_unlit = np.mean([_lost(tracer, frame.view(view)) for view in chosen], axis=0)
    unlit, disagreed = (areas[seen & ~x].sum() / (areas[seen].sum() + 1e-9) for x in (lit, agreed))

    found: dict[str, np.ndarray | None] = {}
    if areas[inside].sum() > MOST_UNSEEN_ABOVE:
        text = "The inside was not seen, so its depth is a guess. Add photographs from above."
        found[text] = inside
    if areas[top].sum() > MOST_UNSEEN_ABOVE:
        found["The top was not seen, and may hide a hollow. Add photographs from above."] = top
    if said := [text for text in earlier if text.startswith(ONE_SIDED)]:
        found[said[0]] = side
    elif areas[side].sum() > MOST_UNSEEN_SIDE and lean > MOST_LEAN:
        found[f"{ONE_SIDED}: one side was not seen. Add photographs from all round."] = side
    if lost_unlit > MOST_LOST_UNLIT:
        text = (
            "A part that the photographs show is missing from the mesh, because it lies in the "
            "dark. Light it, and photograph it again."
        )
        found[text] = np.flatnonzero(seen & ~lit)
    elif lost > MOST_LOST:
        text = (
            f"The shape has collapsed: the mesh lacks {lost:.0%} of what the photographs show. "
            "Check that the object did not move, and that the run's masks hold nothing else."
        )
        found[text] = None
    if unlit > MOST_UNLIT:
        text = (
            f"{unlit:.0%} of the surface is in the dark in every photograph, so only outlines "
            "shape it. Add a light on that side."
        )
        found[text] = np.flatnonzero(seen & ~lit)
    if disagreed > MOST_DISAGREED:
        text = (
            f"The photographs disagree about {disagreed:.0%} of the surface, which may be wrong "
            "there; the report shows where. If it is a mirror or glass, dust it with chalk. If it "
            "is hollow or deeply folded, add photographs that look into it."
        )
        found[text] = np.flatnonzero(seen & ~agreed)
    return {text: _middle(mesh, tracer.mesh, vertices) for text, vertices in found.items()}


def _middle(mesh: Trimesh, same: TriangleMesh, vertices: np.ndarray | None) -> Place | None:
    """Where `vertices` lie thickest. The mean of several patches would lie on none of them."""
    if vertices is None or not len(vertices):
        return None
    some = vertices[:: len(vertices) // 2000 + 1]
    points = same.vertices[:, some].T
    patch = some[max(KDTree(points).query_ball_point(points, SIZE / 8), key=len)]
    offsets = mesh.vertices[patch] - mesh.vertices[patch].mean(axis=0)
    point = mesh.vertices[patch[np.linalg.norm(offsets, axis=1).argmin()]]
    return Place(point.tolist(), same.vertex_normals[:, patch].mean(axis=1).tolist())


def _openings(tracer: Tracer, unseen: np.ndarray, up: np.ndarray) -> list[np.ndarray]:
    """The unseen vertices that a camera could see: in a vessel, on top, and on a side.

    An underside is never seen, nor are the depths of an intricate object, so those are left out.
    """
    mesh, vertices = tracer.mesh, np.flatnonzero(unseen)
    normals = mesh.vertex_normals[:, vertices]
    points, rise = mesh.vertices[:, vertices] + 2 * normals, up @ normals

    def is_open(ways: np.ndarray) -> np.ndarray:
        return ~tracer.is_blocked(points, points + ways, reach=np.inf)

    is_inside, has_sky = tracer.is_enclosed(points, up), is_open(columns(up) + 0.1 * normals)
    is_top = has_sky & ~is_inside & (rise > 0.7)
    is_side = is_open(normals) & (rise > OVERHANG) & (rise < 0.7)
    return [vertices[x] for x in (has_sky & is_inside, is_top, is_side)]


def _lost(tracer: Tracer, view: View) -> tuple[float, float]:
    """The share of the object's pixels that the mesh misses, and of those that are dark too."""
    stride = max(1, max(view.image.shape) // SIDE)
    shown, grey = foreground(view)[::stride, ::stride], view.image[::stride, ::stride].mean(axis=2)
    if not shown.any():
        return 0.0, 0.0
    y, x = np.nonzero(shown)
    ways, is_hit = columns(view.camera.directions(stride * x + 0.5, stride * y + 0.5)), shown.copy()
    is_hit[shown] = tracer.first_faces(columns(view.camera.position), ways) >= 0
    is_lost = ~binary_dilation(is_hit, iterations=SLACK)[shown]
    is_dark = grey[shown] < DARK * np.quantile(grey[shown], 0.9)
    return float(is_lost.mean()), float((is_lost & is_dark).mean())
