"""What the photographs show of some samples, as one flat list."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
from scipy.sparse import csc_array

from ti_betasurf.appearance.ggx import SpecularLobes
from ti_betasurf.appearance.photo import Photo, tone
from ti_betasurf.appearance.room_lighting import RoomLighting
from ti_betasurf.appearance.shading import Shading
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.viewpoint import Viewpoint
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.triangle_mesh import apply
from ti_betasurf.mesh.vectors import unit

EDGE_ON = 0.2  # below this cosine a pixel holds too much of what lies beyond the sample
BATCH = 500_000  # samples × photographs that are worked on at once


def batches(samples: int, views: Sequence[Visibility]) -> Iterator[slice]:
    """An even number of them, so that neither of two cores is left idle."""
    size = samples // (2 * (samples * len(views) // (2 * BATCH) + 1)) + 1
    return (slice(start, start + size) for start in range(0, samples, size))


@dataclass(frozen=True, eq=False)
class _Seen:
    """The samples that one viewpoint sees."""

    index: np.ndarray
    points: np.ndarray
    normals: np.ndarray
    places: np.ndarray
    toward: np.ndarray  # the camera, along each sample's axes
    weight: np.ndarray


class Observations:
    """An observation is one sample in one photograph. `spans` says which are each photograph's."""

    def __init__(self, samples: SurfaceSamples, views: Sequence[Visibility]) -> None:
        self.samples, self.views = samples, views
        visible = {view.photo.viewpoint: view.visible for view in views}
        self._seen = {one: _seen_from(samples, one, shown) for one, shown in visible.items()}
        self.photos_a_viewpoint = len(views) / len(visible)
        looks = [self._seen[view.photo.viewpoint] for view in views]
        self.sample = np.concatenate([look.index for look in looks])
        self._sums = _summing(self.sample, len(samples))
        self.spans = [slice(*x) for x in pairwise(np.cumsum([0, *(len(x.index) for x in looks)]))]

        self.places = [look.places for look in looks]
        self.light, self.weight, self.cosine, self.gain, self.is_clipped = joined(
            _read(view.photo, look) for view, look in zip(views, looks, strict=True)
        )
        shadings, self._beams = zip(*self._shade(), strict=True)
        self.shading = Shading(*joined(shadings))
        self.black = views[0].lighting.black
        self.rooms: dict[RoomLighting, slice] = {}  # and the observations that each lights
        for view, span in zip(views, self.spans, strict=True):
            if isinstance(room := view.lighting, RoomLighting):
                self.rooms[room] = slice(self.rooms.get(room, span).start, span.stop)

    def tone(self, light: np.ndarray) -> np.ndarray:
        return tone(light, self.black)

    def total(self, per_observation: np.ndarray) -> np.ndarray:
        """The sum over each sample's observations."""
        return apply(self._sums, per_observation)

    def each(self, per_sample: np.ndarray) -> np.ndarray:
        return per_sample.take(self.sample, axis=-1)

    def tones_at(self, height: float) -> np.ndarray:
        """What the photographs show that far above the samples."""
        places = {one: one.place(x.points + height * x.normals) for one, x in self._seen.items()}
        photos = (view.photo for view in self.views)
        return self.tone(np.hstack([photo.light_at(places[photo.viewpoint]) for photo in photos]))

    def ceilings(self) -> np.ndarray:
        """(3, n): the light at which each observation's photograph clips."""
        levels = np.hstack([view.photo.clipped for view in self.views])
        return levels.repeat([span.stop - span.start for span in self.spans], axis=1)

    @cached_property
    def toward(self) -> np.ndarray:
        """The camera."""
        seen = ((x.photo.viewpoint, self._seen[x.photo.viewpoint]) for x in self.views)
        return np.hstack([unit(viewpoint.eye - own.points) for viewpoint, own in seen])

    def highlights(self, width: np.ndarray) -> np.ndarray:
        """Their light, at a strength of 1."""
        pairs = zip(self.lobes, self.spans, strict=True)
        return np.hstack([lobes.light(width[span]) for lobes, span in pairs])

    @cached_property
    def lobes(self) -> list[SpecularLobes]:
        """For each photograph."""
        return [
            SpecularLobes(
                beams.take(rank, axis=2),
                self._seen[x.photo.viewpoint].toward,
                x.lighting.intensities,
            )
            for x, (beams, rank) in zip(self.views, self._beams, strict=True)
        ]

    def _shade(self) -> Iterator[tuple[list[np.ndarray], tuple[np.ndarray, np.ndarray]]]:
        """A sample is shaded once for all the photographs that were lit alike."""
        for lighting, group in groupby(self.views, key=lambda view: view.lighting):
            indices = [self._seen[view.photo.viewpoint].index for view in group]
            shown = np.bincount(np.concatenate(indices)) > 0
            shading, beams = lighting.on(self.samples.of(np.flatnonzero(shown)))
            for rank in map((np.cumsum(shown) - 1).take, indices):
                yield [x.take(rank, axis=-1) for x in vars(shading).values()], (beams, rank)


def joined(parts: Iterable[Iterable[np.ndarray]]) -> list[np.ndarray]:
    """Each field of the parts, end to end."""
    return [np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)]


def _summing(owner: np.ndarray, owners: int) -> csc_array:
    """The matrix that adds each item to its owner."""
    starts, ones = np.arange(len(owner) + 1, dtype=np.int32), np.ones(len(owner), np.float32)
    return csc_array((ones, owner.astype(np.int32), starts), shape=(owners, len(owner)))


def _read(photo: Photo, look: _Seen) -> tuple[np.ndarray, ...]:
    light = photo.light_at(look.places)
    is_clipped = (light - photo.clipped).max(axis=0) >= 0
    return light, look.weight, look.toward[2], photo.gains.at(look.places), is_clipped


def _seen_from(samples: SurfaceSamples, viewpoint: Viewpoint, visible: np.ndarray) -> _Seen:
    index = np.flatnonzero(visible.take(samples.corners).all(axis=0))
    points, axes = samples.points.take(index, axis=1), samples.axes.take(index, axis=2)
    toward = np.einsum("kin,in->kn", axes, unit(viewpoint.eye - points))
    kept = np.flatnonzero(toward[2] > EDGE_ON)
    index, points, normals, toward = (
        x.take(kept, axis=-1) for x in (index, points, axes[2], toward)
    )
    weight = viewpoint.density * ((toward[2] - EDGE_ON) / (1 - EDGE_ON)) ** 2
    return _Seen(index, points, normals, viewpoint.place(points), toward, weight)
