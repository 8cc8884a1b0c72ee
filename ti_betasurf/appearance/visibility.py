"""What each photograph can see of a mesh. It takes rays to find out, so it serves a few steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ti_betasurf.appearance.exposure import numbers_of
from ti_betasurf.appearance.image_cache import viewpoints_of
from ti_betasurf.appearance.photo import Photo
from ti_betasurf.appearance.room_lighting import RoomLighting
from ti_betasurf.appearance.shading import Lighting
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.threads import each

TURNED_AWAY = -0.1  # a vertex with a lower cosine to a camera has no face worth looking at


@dataclass(frozen=True, eq=False)
class Visibility:
    photo: Photo
    lighting: Lighting | RoomLighting  # one object for all the photographs that were lit alike
    visible: np.ndarray  # for each vertex; one array for all the photographs from a viewpoint


def visibility_in(tracer: Tracer, photos: Sequence[Photo]) -> list[Visibility]:
    """Those that were lit alike stand together."""
    viewpoints, vertices = viewpoints_of(photos), tracer.mesh.vertices
    shown = each(lambda x: tracer.open_to(x.eye, x.frames(vertices), TURNED_AWAY), viewpoints)
    visible = dict(zip(viewpoints, shown, strict=True))
    alike: dict[bytes, list[Photo]] = {}
    for photo in photos:
        alike.setdefault(numbers_of(photo.lights).tobytes(), []).append(photo)

    def lit_alike(group: Sequence[Photo]) -> list[Visibility]:
        wanted = np.any([visible[photo.viewpoint] for photo in group], axis=0)
        lighting = Lighting(tracer, group[0].lights, wanted)
        return [Visibility(photo, lighting, visible[photo.viewpoint]) for photo in group]

    return [view for group in each(lit_alike, alike.values()) for view in group]
