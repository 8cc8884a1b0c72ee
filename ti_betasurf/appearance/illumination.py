"""What lights a mesh's photographs: their own lamps, or a room that is estimated from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.appearance.ggx import Gloss
from ti_betasurf.appearance.gloss_search import find_gloss
from ti_betasurf.appearance.image_cache import ImageCache
from ti_betasurf.appearance.interreflection import Interreflection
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

POINTS = 4000  # at which a room's shadows are traced
TRIAL_POINTS = 800  # the same, to see whether bounces matter under lamps
SOLE_SHARE = 0.1  # of its share of those, for what faces straight down and was not turned up


def _spread_over(mesh: TriangleMesh, count: int, sole_share: float = 1) -> SurfaceSamples:
    areas = np.cumsum(mesh.areas * np.where(mesh.normals[2] < -0.95, sole_share, 1))
    faces = np.unique(areas.searchsorted((np.arange(count) + 0.5) / count * areas[-1]))
    return SurfaceSamples.on_faces(mesh, faces)


class UnderLamps:
    """The views' own lights, and their interreflection if the first look finds that it matters."""

    def __init__(self, views: Sequence[View]) -> None:
        self.images = ImageCache(views)
        self._is_tried = False
        self._lamp_scale: float | None = None

    @property
    def has_bounces(self) -> bool:
        return self._lamp_scale is not None

    def look(self, tracer: Tracer, frame: Frame) -> list[Visibility]:
        """The tracer's mesh is in that frame."""
        views = visibility_in(tracer, self.images.photos(frame))

        def at(count: int) -> Interreflection:
            return Interreflection(tracer, _spread_over(tracer.mesh, count), views)

        if not self._is_tried and views[0].lighting is views[-1].lighting:
            self._is_tried, self._lamp_scale = True, at(TRIAL_POINTS).lamp_scale()
        return at(POINTS).added(self._lamp_scale) if self._lamp_scale else views

    def gloss(self, mesh: TriangleMesh, views: Sequence[Visibility]) -> tuple[Gloss, Gloss]:
        """For the whole mesh, and at each vertex."""
        return find_gloss(mesh, views)


class InRoom:
    """As `UnderLamps`. The views' lights give only their exposures, and the albedo's scale.

    Each pass has a room of its own, and each look improves on the last `rooms`.
    """

    has_bounces = True

    def __init__(self, views: Sequence[View], centre: np.ndarray, on_ground: bool) -> None:
        normals = np.array([[0.0, 0, 1]]) if on_ground else DIRECTIONS.astype(float)
        points = np.tile(centre, (len(normals), 1))
        levels = (shading_at(view.lights, points, normals).mean(axis=0) for view in views)
        pairs = zip(views, levels, strict=True)
        self.images = ImageCache([replace(x, lights=(AmbientLight(own),)) for x, own in pairs])
        self._on_ground = on_ground
        self._sole_share = 1 if any(view.pass_index for view in views) else SOLE_SHARE
        self.rooms: dict[int, Room] = {}

    def look(self, tracer: Tracer, frame: Frame) -> list[Visibility]:
        mesh, views = tracer.mesh, visibility_in(tracer, self.images.photos(frame))
        samples = _spread_over(mesh, POINTS, self._sole_share)
        transfer, lit = self.transfer(tracer, frame, samples), []
        for number in sorted({view.photo.pass_index for view in views}):
            own = [view for view in views if view.photo.pass_index == number]
            observed = Observations(samples, own).as_rows()
            self.rooms[number] = self.estimate(transfer, frame, observed, number)
            lighting = RoomLighting(mesh, transfer, self.rooms[number])
            lit += [replace(view, lighting=lighting) for view in own]
        return lit

    def transfer(self, tracer: Tracer, frame: Frame, samples: SurfaceSamples) -> Transfer:
        table = float(frame.points(np.zeros(3))[2]) if self._on_ground else None
        return Transfer(tracer, samples.points, samples.normals, table)

    def estimate(self, transfer: Transfer, frame: Frame, seen: Seen, number: int) -> Room:
        """The room that best explains what one pass has seen. It is not kept."""
        photo = next(x for x in self.images.photos(frame) if x.pass_index == number)
        return estimate_room(transfer, seen, photo.lights[0].intensity, self.rooms.get(number))

    def gloss(self, mesh: TriangleMesh, views: Sequence[Visibility]) -> tuple[Gloss, Gloss]:
        glosses = np.array([(x.width, x.strength) for x in self.rooms.values()], np.float32)
        whole = Gloss(*glosses.mean(axis=0))
        return whole, Gloss(*(np.full(mesh.topology.vertex_count, x) for x in whole))


Illumination = UnderLamps | InRoom
