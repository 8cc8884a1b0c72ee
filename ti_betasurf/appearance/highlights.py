"""The specular part of some observations, under lamps or in a room."""

import numpy as np

from ti_betasurf.appearance.ggx import NORMAL_ERROR, Gloss
from ti_betasurf.appearance.observations import Observations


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
        pairs = zip(self._seen.lobes, self._seen.spans.values(), strict=True)
        return self._strength * np.hstack([lobes.by_tilt(self._width[at]) for lobes, at in pairs])


class RoomReflections:
    """As `LampHighlights`."""

    def __init__(self, seen: Observations) -> None:
        fields = seen.each(seen.samples.corners[0]), seen.each(seen.samples.normals), seen.toward
        parts = [room.reflection(*(x[..., at] for x in fields)) for room, at in seen.rooms.items()]
        self.light, self._by_normal = np.concatenate(parts, axis=-1) * seen.gain**2
        self._seen, self.nearby = seen, self.light.mean(axis=0)

    def by_tilt(self) -> np.ndarray:
        return np.einsum(
            "kin,in->kn", self._seen.each(self._seen.samples.axes[:2]), self._by_normal
        )


def highlights_in(seen: Observations, gloss: Gloss) -> LampHighlights | RoomReflections | None:
    """`gloss` is each vertex's. A room's lighting has its own."""
    if seen.rooms:
        return RoomReflections(seen)
    here = Gloss(*map(seen.samples.mean, gloss))
    return LampHighlights(seen, here) if here.strength.any() else None
