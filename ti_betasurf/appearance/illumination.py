"""What lights a mesh's photographs: their own lamps, or a room that is estimated from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.appearance.gloss_search import with_found_gloss
from ti_betasurf.appearance.image_cache import ImageCache
from ti_betasurf.appearance.interreflection import Interreflection
from ti_betasurf.appearance.lamp_lighting import LampLighting
from ti_betasurf.appearance.observations import Observations
from ti_betasurf.appearance.room import Room, Seen, estimate_room
from ti_betasurf.appearance.room_lighting import RoomLighting
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.transfer import DIRECTIONS, Transfer
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.rendering.mesh_kernels import MeshKernels
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import AmbientLight, shading_at
from ti_betasurf.scene.views import View

POINTS = 2000  # at which a room's shadows are traced
MOST_OBSERVATIONS = 3500  # of those, to which a room is fitted
TRIAL_POINTS = 800  # in place of the points, to see whether bounces matter under lamps
SOLE_SHARE = 0.1  # of its share of those, for what faces straight down and was not turned up


def _spread_over(mesh: TriangleMesh, count: int, sole_share: float = 1) -> SurfaceSamples:
    areas = np.cumsum(mesh.areas * np.where(mesh.normals[2] < -0.95, sole_share, 1))
    faces = np.unique(areas.searchsorted((np.arange(count) + 0.5) / count * areas[-1]))
    return SurfaceSamples.on_faces(mesh, faces)


class UnderLamps:
    """The views' own lights, and their interreflection if `study` finds that it matters.

    A tracer's mesh is in the frame that comes with it.
    """

    def __init__(self, views: Sequence[View], kernels: MeshKernels) -> None:
        self.images = ImageCache(views, kernels)
        self._may_bounce = self.images.is_lit_alike
        self._lamp_scale: float | None = None

    @property
    def has_bounces(self) -> bool:
        return self._lamp_scale is not None

    def study(self, tracer: Tracer, frame: Frame) -> None:
        """Learn what does not depend on the mesh's detail. The first `look` does so otherwise."""
        if self._may_bounce:
            self._direct(tracer, frame)

    def look(self, tracer: Tracer, frame: Frame) -> LampLighting:
        lighting = self._direct(tracer, frame)
        if self._lamp_scale:
            bounces = Interreflection(tracer, _spread_over(tracer.mesh, POINTS), lighting)
            lighting = bounces.added(self._lamp_scale)
        return with_found_gloss(tracer.mesh, lighting)

    def _direct(self, tracer: Tracer, frame: Frame) -> LampLighting:
        lighting = LampLighting(tracer, Visibility(tracer, self.images.tables(frame)))
        if self._may_bounce:
            trial = Interreflection(tracer, _spread_over(tracer.mesh, TRIAL_POINTS), lighting)
            self._may_bounce, self._lamp_scale = False, trial.lamp_scale()
        return lighting


class InRoom:
    """As `UnderLamps`. The views' lights give only their exposures, and the albedo's scale.

    Each pass has a room of its own, and each look improves on the last `rooms`.
    """

    has_bounces = True

    def __init__(
        self, views: Sequence[View], kernels: MeshKernels, centre: np.ndarray, on_ground: bool
    ) -> None:
        normals = np.array([[0.0, 0, 1]]) if on_ground else DIRECTIONS.astype(float)
        points = np.tile(centre, (len(normals), 1))
        levels = (shading_at(view.lights, points, normals).mean(axis=0) for view in views)
        pairs = zip(views, levels, strict=True)
        ambient = [replace(x, lights=(AmbientLight(own),)) for x, own in pairs]
        self.images = ImageCache(ambient, kernels)
        self._on_ground = on_ground
        self._sole_share = 1 if any(view.pass_index for view in views) else SOLE_SHARE
        self.rooms: dict[int, Room] = {}

    def study(self, tracer: Tracer, frame: Frame) -> tuple[Visibility, Transfer]:
        visibility = Visibility(tracer, self.images.tables(frame))
        samples = _spread_over(tracer.mesh, POINTS, self._sole_share)
        transfer, seen = self.transfer(tracer, frame, samples), Observations(samples, visibility)
        passes = np.array([photo.pass_index for photo in visibility.tables.photos])
        for number in np.unique(passes).tolist():
            own = seen.as_rows(passes[seen.photo] == number)
            stride = 1 + len(own.point) // MOST_OBSERVATIONS
            self.rooms[number] = self.estimate(transfer, frame, own, number, stride)
        return visibility, transfer

    def look(self, tracer: Tracer, frame: Frame) -> RoomLighting:
        return RoomLighting(tracer.mesh, *self.study(tracer, frame), self.rooms)

    def transfer(self, tracer: Tracer, frame: Frame, samples: SurfaceSamples) -> Transfer:
        table = float(frame.points(np.zeros(3))[2]) if self._on_ground else None
        return Transfer(tracer, samples.points, samples.normals, table)

    def estimate(
        self, transfer: Transfer, frame: Frame, seen: Seen, number: int, stride: int = 1
    ) -> Room:
        """The room that best explains what one pass has seen. It is not kept."""
        photo = next(x for x in self.images.photos(frame) if x.pass_index == number)
        level = photo.lights[0].intensity
        return estimate_room(transfer, seen, level, self.rooms.get(number), stride)


Illumination = UnderLamps | InRoom
Lighting = LampLighting | RoomLighting


def illumination_of(
    views: Sequence[View], kernels: MeshKernels, centre: np.ndarray, in_room: bool, on_ground: bool
) -> Illumination:
    return InRoom(views, kernels, centre, on_ground) if in_room else UnderLamps(views, kernels)
