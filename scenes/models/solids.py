"""Hard-edged objects, by constructive solid geometry."""

from collections.abc import Iterable, Sequence

import numpy as np
from manifold3d import CrossSection, Manifold, OpType

from ti_betasurf.synth.model import Part, painted

Span = tuple[float, float]
Colour = tuple[float, float, float]


def box(x: Span, y: Span, z: Span, chamfer: float = 0.0) -> Manifold:
    low, high = np.sort([x, y, z]).T
    slabs = [
        Manifold.cube(tuple(high - low - 2 * chamfer * (1 - axis)), center=True)
        for axis in np.eye(3)
    ]
    return Manifold.batch_hull(slabs).translate(tuple((low + high) / 2))


def rod(start: Sequence[float], end: Sequence[float], radius: float, sides: int = 20) -> Manifold:
    x, y, z = np.subtract(end, start)
    tilt, turn = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
    upright = Manifold.cylinder(float(np.linalg.norm([x, y, z])), radius, radius, sides)
    return upright.rotate((0, tilt, turn)).translate((start[0], start[1], start[2]))


def prism(outline: Sequence[Span] | np.ndarray, y: Span) -> Manifold:
    """An outline in the x-z plane, extruded over a span of y."""
    section = CrossSection.even_odd([np.array(outline, float)])
    return section.extrude(max(y) - min(y)).rotate((90, 0, 0)).translate((0, max(y), 0))


def union(solids: Iterable[Manifold]) -> Manifold:
    return Manifold.batch_boolean(list(solids), OpType.Add)


def paint(solid: Manifold, colour: Colour) -> Manifold:
    return solid.set_properties(3, lambda _position, _old: colour)


def as_parts(solid: Manifold) -> list[Part]:
    """The boundary of a painted solid. Its pieces are already fused, so no face is buried."""
    mesh = solid.to_mesh64()
    corners = np.asarray(mesh.vert_properties)[np.asarray(mesh.tri_verts)]
    return [painted(corners[..., :3], corners[..., 3:])]
