"""What lights a mesh's photographs: their own lamps, or a room that is estimated from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.appearance.ggx import Gloss
from ti_betasurf.appearance.gloss_search import find_gloss
from ti_betasurf.appearance.image_cache import ImageCache
from ti_betasurf.appearance.observations import Observations
from ti_betasurf.appearance.room import Room, Seen, estimate_room
from ti_betasurf.appearance.room_lighting import RoomLighting
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.transfer import DIRECTIONS, Transfer
from ti_betasurf.appearance.visibility import Visibility, visibility_in
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import AmbientLight, shading_at
from ti_betasurf.scene.views import View

POINTS = 8000  # at which a room's shadows are traced
SOLE_SHARE = 0.1  # of its share of those, for what faces straight down


class UnderLamps:
    """The views' own lights."""

    def __init__(self, views: Sequence[View]) -> None:
        self.images = ImageCache(views)

    def look(self, tracer: Tracer, frame: Frame) -> list[Visibility]:
        """The tracer's mesh is in that frame."""
        return visibility_in(tracer, self.images.photos(frame))

    def gloss(self, mesh: TriangleMesh, views: Sequence[Visibility]) -> tuple[Gloss, Gloss]:
        """For the whole mesh, and at each vertex."""
        return find_gloss(mesh, views)


class InRoom:
    """As `UnderLamps`. The views' lights give only their exposures, and the albedo's scale.

    Each look improves on the last `room`.
    """

    def __init__(self, views: Sequence[View], centre: np.ndarray, on_ground: bool) -> None:
        normals = np.array([[0.0, 0, 1]]) if on_ground else DIRECTIONS.astype(float)
        points = np.tile(centre, (len(normals), 1))
        levels = (shading_at(view.lights, points, normals).mean(axis=0) for view in views)
        pairs = zip(views, levels, strict=True)
        self.images = ImageCache([replace(x, lights=(AmbientLight(own),)) for x, own in pairs])
        self._on_ground = on_ground
        self.room: Room | None = None

    def look(self, tracer: Tracer, frame: Frame) -> list[Visibility]:
        mesh, views = tracer.mesh, visibility_in(tracer, self.images.photos(frame))
        areas = np.cumsum(mesh.areas * np.where(mesh.normals[2] < -0.95, SOLE_SHARE, 1))
        faces = np.unique(areas.searchsorted((np.arange(POINTS) + 0.5) / POINTS * areas[-1]))
        seen = Observations(samples := SurfaceSamples.on_faces(mesh, faces), views)
        weight = (np.sqrt(seen.weight) * (seen.light < seen.ceilings())).astype(np.float32)
        observed = Seen(seen.sample, (seen.light / seen.gain**2).T, weight.T, seen.toward.T)
        transfer, self.room = self.estimate(tracer, frame, samples, observed)
        lighting = RoomLighting(mesh, transfer, self.room)
        return [replace(view, lighting=lighting) for view in views]

    def estimate(
        self, tracer: Tracer, frame: Frame, samples: SurfaceSamples, seen: Seen
    ) -> tuple[Transfer, Room]:
        """The room that best explains what is seen of the samples. It is not kept."""
        table = float(frame.points(np.zeros(3))[2]) if self._on_ground else None
        transfer = Transfer(tracer, samples.points, samples.normals, table)
        level = self.images.photos(frame)[0].lights[0].intensity
        return transfer, estimate_room(transfer, seen, level, self.room)

    def gloss(self, mesh: TriangleMesh, views: Sequence[Visibility]) -> tuple[Gloss, Gloss]:
        assert self.room
        whole = Gloss(*np.array([self.room.width, self.room.strength], np.float32))
        return whole, Gloss(*(np.full(mesh.topology.vertex_count, x) for x in whole))


Illumination = UnderLamps | InRoom
