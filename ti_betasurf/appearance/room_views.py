"""Photographs of a mesh under the light of a room, which is estimated from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.appearance.observations import Observations
from ti_betasurf.appearance.room import Room, Seen, estimate_room
from ti_betasurf.appearance.room_lighting import RoomLighting
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.transfer import Transfer
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.rays import Tracer

POINTS = 8000


def lit_by_room(
    tracer: Tracer,
    views: Sequence[Visibility],
    table: float | None,
    level: float,
    last: Room | None,
    points: int = POINTS,
) -> list[Visibility]:
    """The arguments are those of `Transfer` and `estimate_room`."""
    mesh = tracer.mesh
    areas = np.cumsum(mesh.areas * np.where(mesh.normals[2] < -0.95, 0.1, 1))  # soles matter little
    faces = np.unique(areas.searchsorted((np.arange(points) + 0.5) / points * areas[-1]))
    samples = SurfaceSamples.on_faces(mesh, faces)
    transfer = Transfer(tracer, samples.points, samples.normals, table)
    seen = Observations(samples, views)
    ceilings = np.hstack(
        [
            x.photo.clipped.repeat(at.stop - at.start, 1)
            for x, at in zip(views, seen.spans, strict=True)
        ]
    )
    weight = np.sqrt(seen.weight) * (seen.light < ceilings)
    observed = Seen(
        seen.sample, (seen.light / seen.gain**2).T, weight.T.astype("f4"), seen.toward.T
    )
    lighting = RoomLighting(mesh, transfer, estimate_room(transfer, observed, level, last))
    return [replace(view, lighting=lighting) for view in views]
