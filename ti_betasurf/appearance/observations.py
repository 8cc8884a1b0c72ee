"""What the photographs show of some spots, as one flat list."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
from scipy.sparse import csc_array

from ti_betasurf.appearance.ggx import Glints
from ti_betasurf.appearance.photo import Photo, tone
from ti_betasurf.appearance.shading import Shading
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.viewpoint import Viewpoint
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.triangle_mesh import apply
from ti_betasurf.mesh.vectors import unit

EDGE_ON = 0.2  # below this cosine a pixel holds too much of what lies beyond the spot
BATCH = 250_000  # spots × photographs that are worked on at once


def batches(spots: int, sights: Sequence[Visibility]) -> Iterator[slice]:
    size = BATCH // max(len(sights), 1) + 1
    return (slice(start, start + size) for start in range(0, spots, size))


@dataclass(frozen=True, eq=False)
class _Look:
    """The spots that one viewpoint sees."""

    index: np.ndarray
    points: np.ndarray
    normals: np.ndarray
    places: np.ndarray
    toward: np.ndarray  # the camera, along each spot's axes
    weight: np.ndarray


class Observations:
    """A glimpse is one spot in one photograph. `spans` says which are each photograph's."""

    def __init__(self, spots: SurfaceSamples, sights: Sequence[Visibility]) -> None:
        self.spots, self.sights = spots, sights
        visible = {sight.photo.viewpoint: sight.visible for sight in sights}
        self._looks = {one: _look(spots, one, shown) for one, shown in visible.items()}
        self.photos_a_viewpoint = len(sights) / len(visible)
        looks = [self._looks[sight.photo.viewpoint] for sight in sights]
        self._spot = np.concatenate([look.index for look in looks])
        self._sums = _summing(self._spot, len(spots))
        self.spans = [slice(*x) for x in pairwise(np.cumsum([0, *(len(x.index) for x in looks)]))]

        self.places = [look.places for look in looks]
        self.light, self.weight, self.cosine, self.gain, self.is_clipped = joined(
            _read(sight.photo, look) for sight, look in zip(sights, looks, strict=True)
        )
        shadings, self._beams = zip(*self._shade(), strict=True)
        self.shading = Shading(*joined(shadings))

    def total(self, per_glimpse: np.ndarray) -> np.ndarray:
        """The sum over each spot's glimpses."""
        return apply(self._sums, per_glimpse)

    def each(self, per_spot: np.ndarray) -> np.ndarray:
        return per_spot.take(self._spot, axis=-1)

    def tones_at(self, height: float) -> np.ndarray:
        """What the photographs show that far above the spots."""
        places = {one: one.place(x.points + height * x.normals) for one, x in self._looks.items()}
        photos = (sight.photo for sight in self.sights)
        return tone(np.hstack([photo.light_at(places[photo.viewpoint]) for photo in photos]))

    def ceiling(self) -> np.ndarray:
        """The light at which each glimpse's photograph clips."""
        levels = np.array([sight.photo.clipped.mean() for sight in self.sights])
        return levels.repeat([span.stop - span.start for span in self.spans])

    def highlights(self, width: np.ndarray) -> np.ndarray:
        """Their light, at a strength of 1."""
        pairs = zip(self.glints, self.spans, strict=True)
        return np.hstack([glints.light(width[span]) for glints, span in pairs])

    @cached_property
    def glints(self) -> list[Glints]:
        """For each photograph."""
        return [
            Glints(
                beams.take(rank, axis=2),
                self._looks[x.photo.viewpoint].toward,
                x.lighting.intensities,
            )
            for x, (beams, rank) in zip(self.sights, self._beams, strict=True)
        ]

    def _shade(self) -> Iterator[tuple[list[np.ndarray], tuple[np.ndarray, np.ndarray]]]:
        """A spot is shaded once for all the photographs that were lit alike."""
        for lighting, group in groupby(self.sights, key=lambda sight: sight.lighting):
            indices = [self._looks[sight.photo.viewpoint].index for sight in group]
            shown = np.bincount(np.concatenate(indices)) > 0
            shading, beams = lighting.on(self.spots.of(np.flatnonzero(shown)))
            for rank in map((np.cumsum(shown) - 1).take, indices):
                yield [x.take(rank, axis=-1) for x in vars(shading).values()], (beams, rank)


def joined(parts: Iterable[Iterable[np.ndarray]]) -> list[np.ndarray]:
    """Each field of the parts, end to end."""
    return [np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)]


def _summing(owner: np.ndarray, owners: int) -> csc_array:
    """The matrix that adds each item to its owner."""
    starts, ones = np.arange(len(owner) + 1, dtype=np.int32), np.ones(len(owner), np.float32)
    return csc_array((ones, owner.astype(np.int32), starts), shape=(owners, len(owner)))


def _read(photo: Photo, look: _Look) -> tuple[np.ndarray, ...]:
    light = photo.light_at(look.places)
    is_clipped = (light - photo.clipped).max(axis=0) >= 0
    return light, look.weight, look.toward[2], photo.gains.at(look.places), is_clipped


def _look(spots: SurfaceSamples, viewpoint: Viewpoint, visible: np.ndarray) -> _Look:
    index = np.flatnonzero(visible.take(spots.corners).all(axis=0))
    points, axes = spots.points.take(index, axis=1), spots.axes.take(index, axis=2)
    toward = np.einsum("kin,in->kn", axes, unit(viewpoint.eye - points))
    kept = np.flatnonzero(toward[2] > EDGE_ON)
    index, points, normals, toward = (
        x.take(kept, axis=-1) for x in (index, points, axes[2], toward)
    )
    weight = viewpoint.density * ((toward[2] - EDGE_ON) / (1 - EDGE_ON)) ** 2
    return _Look(index, points, normals, viewpoint.place(points), toward, weight)
