"""The specular part of some observations, under lamps or in a room."""

import numpy as np

from ti_betasurf.appearance.ggx import NORMAL_ERROR, Gloss
from ti_betasurf.appearance.observations import Observations
from ti_betasurf.mesh.vectors import unit

TILT = 0.05  # radians, for a finite difference that is as wide as a cell of the room's table


class LampHighlights:
    """`light` is (3, n). `nearby` is its grey for a normal that is a little wrong, as most are."""

    def __init__(self, seen: Observations, gloss: Gloss) -> None:
        self._seen, self._width = seen, seen.each(gloss.width)
        self._strength = seen.each(gloss.strength) * seen.gain**2
        self.light = self._strength * seen.highlights(self._width)
        wider = seen.highlights(np.hypot(self._width, NORMAL_ERROR))
        self.nearby = self._strength * wider.mean(axis=0)

    def by_tilt(self) -> np.ndarray:
        """(2, n): the derivative of the light's grey by the normal."""
        pairs = zip(self._seen.lobes, self._seen.spans, strict=True)
        return self._strength * np.hstack([lobes.by_tilt(self._width[at]) for lobes, at in pairs])


class RoomReflections:
    """As `LampHighlights`."""

    def __init__(self, seen: Observations) -> None:
        self._seen = seen
        self.light = self._on(seen.samples.normals)
        self.nearby = self.light.mean(axis=0)

    def by_tilt(self) -> np.ndarray:
        *tangents, normals = self._seen.samples.axes
        tilted = np.stack([self._on(unit(normals + TILT * x)).mean(axis=0) for x in tangents])
        return (tilted - self.nearby) / TILT

    def _on(self, normals: np.ndarray) -> np.ndarray:
        seen = self._seen
        fields = seen.each(seen.samples.corners[0]), seen.each(normals), seen.toward
        parts = (room.reflection(*(x[..., at] for x in fields)) for room, at in seen.rooms.items())
        return np.hstack([*parts]) * seen.gain**2


def highlights_in(seen: Observations, gloss: Gloss) -> LampHighlights | RoomReflections | None:
    """`gloss` is each vertex's. A room's lighting has its own."""
    if seen.rooms:
        return RoomReflections(seen)
    here = Gloss(*map(seen.samples.mean, gloss))
    return LampHighlights(seen, here) if here.strength.any() else None
