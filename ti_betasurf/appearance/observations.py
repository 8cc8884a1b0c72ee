"""What the photographs show of some samples, as one flat list."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise, starmap

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from ti_betasurf.appearance.ggx import SpecularLobes
from ti_betasurf.appearance.photo import gain_cells, light_in, tone
from ti_betasurf.appearance.room import Seen
from ti_betasurf.appearance.room_lighting import RoomLighting
from ti_betasurf.appearance.shading import Lighting, Shading
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.viewpoint import divided
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.triangle_mesh import apply
from ti_betasurf.mesh.vectors import dot, unit

EDGE_ON = 0.2  # below this cosine a pixel holds too much of what lies beyond the sample
BATCH = 300_000  # samples × photographs that are worked on at once


def batches(samples: int, views: Sequence[Visibility]) -> Iterator[slice]:
    """An even number of them, so that neither of two cores is left idle."""
    size = samples // (2 * (samples * len(views) // (2 * BATCH) + 1)) + 1
    return (slice(start, start + size) for start in range(0, samples, size))


class Observations:
    """An observation is one sample in one photograph. They are in the order of the photographs.

    Nearly all the work is on the whole list, since threads that take many short turns at the GIL
    are slower than one.
    """

    def __init__(self, samples: SurfaceSamples, views: Sequence[Visibility]) -> None:
        self.samples, self.views = samples, views
        self._photos = [view.photo for view in views]
        viewpoints = [photo.viewpoint for photo in self._photos]
        self.photos_a_viewpoint = len(views) / len(set(viewpoints))
        self.photo, self.sample, self.toward, self.cosine = _seen(samples, views)
        self._counts = np.bincount(self.photo, minlength=len(views))
        self._sums = _summing(self.sample, len(samples))

        density = self._by_photo([x.density for x in viewpoints])
        self.weight = density * np.square((self.cosine - EDGE_ON) / (1 - EDGE_ON))
        self._projections = np.stack([x.to_window for x in viewpoints], axis=1)
        self._image = self._projected(samples.points) + self._by_photo(self._projections[..., 3])
        places = divided(self._image)
        self.light = light_in(self._photos, places, self._counts)
        self.is_clipped = (self.light - self.ceilings()).max(axis=0) >= 0
        self.gain_cell = gain_cells(self.photo, places)
        self.gain = np.concatenate([x.gains.field for x in self._photos]).take(self.gain_cell)

        self.spans = _lit_alike(views, self._counts)
        shadings, self._beams = zip(*self._shade(), strict=True)
        self.shading, self.black = Shading(*joined(shadings)), views[0].lighting.black
        self.rooms = {x: at for x, at in self.spans.items() if isinstance(x, RoomLighting)}

    def tone(self, light: np.ndarray) -> np.ndarray:
        return tone(light, self.black)

    def total(self, per_observation: np.ndarray) -> np.ndarray:
        """The sum over each sample's observations."""
        return apply(self._sums, per_observation)

    def each(self, per_sample: np.ndarray) -> np.ndarray:
        return per_sample.take(self.sample, axis=-1)

    def tones_at(self, height: float) -> np.ndarray:
        """What the photographs show that far above the samples."""
        places = divided(self._image + height * self._rise)
        return self.tone(light_in(self._photos, places, self._counts))

    def ceilings(self) -> np.ndarray:
        """(3, n): the light at which each observation's photograph clips."""
        return self._by_photo(np.hstack([photo.clipped for photo in self._photos]))

    def as_rows(self) -> Seen:
        """Without the photographs' gains."""
        weight = (np.sqrt(self.weight) * (self.light < self.ceilings())).astype(np.float32)
        return Seen(self.sample, (self.light / self.gain**2).T, weight.T, self.toward.T)

    def highlights(self, width: np.ndarray) -> np.ndarray:
        """Their light, at a strength of 1."""
        pairs = zip(self.lobes, self.spans.values(), strict=True)
        return np.hstack([lobes.light(width[span]) for lobes, span in pairs])

    @cached_property
    def lobes(self) -> list[SpecularLobes]:
        """For each of the `spans`."""
        toward = np.einsum("kin,in->kn", self.each(self.samples.axes), self.toward)
        return [
            SpecularLobes(beams.take(rank, axis=2), toward[:, span], lighting.intensities)
            for (lighting, span), (beams, rank) in zip(self.spans.items(), self._beams, strict=True)
        ]

    @cached_property
    def _rise(self) -> np.ndarray:
        return self._projected(self.samples.normals)

    def _projected(self, vectors: np.ndarray) -> np.ndarray:
        """One for each sample, in homogeneous image coordinates."""
        in_all = (self._projections[..., :3].reshape(-1, 3) @ vectors).reshape(3, -1)
        return in_all.take(self.photo * len(self.samples) + self.sample, axis=1)

    def _by_photo(self, values: ArrayLike) -> np.ndarray:
        return np.asarray(values, np.float32).repeat(self._counts, axis=-1)

    def _shade(self) -> Iterator[tuple[list[np.ndarray], tuple[np.ndarray, np.ndarray]]]:
        """A sample is shaded once for all the photographs that were lit alike."""
        for lighting, span in self.spans.items():
            shown = np.bincount(self.sample[span]) > 0
            shading, beams = lighting.on(self.samples.of(np.flatnonzero(shown)))
            rank = (np.cumsum(shown) - 1).take(self.sample[span])
            yield [x.take(rank, axis=-1) for x in vars(shading).values()], (beams, rank)


def joined(parts: Iterable[Iterable[np.ndarray]]) -> list[np.ndarray]:
    """Each field of the parts, end to end."""
    return [np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)]


def _summing(owner: np.ndarray, owners: int) -> csc_array:
    """The matrix that adds each item to its owner."""
    starts, ones = np.arange(len(owner) + 1, dtype=np.int32), np.ones(len(owner), np.float32)
    return csc_array((ones, owner.astype(np.int32), starts), shape=(owners, len(owner)))


def _seen(samples: SurfaceSamples, views: Sequence[Visibility]) -> tuple[np.ndarray, ...]:
    """Each observation's photograph, its sample, the way to the camera, and its cosine."""
    visible = np.array([view.visible for view in views])
    photo, sample = np.nonzero(visible.take(samples.corners, axis=1).all(axis=1))
    eyes = np.hstack([view.photo.viewpoint.eye for view in views])
    toward = unit(eyes.take(photo, axis=1) - samples.points.take(sample, axis=1))
    cosine = dot(toward, samples.normals.take(sample, axis=1))
    kept = np.flatnonzero(cosine > EDGE_ON)
    return tuple(x.take(kept, axis=-1) for x in (photo, sample, toward, cosine))


def _lit_alike(
    views: Sequence[Visibility], counts: np.ndarray
) -> dict[Lighting | RoomLighting, slice]:
    """The observations that each lighting lights."""
    ends = dict(zip((view.lighting for view in views), np.cumsum(counts), strict=True))
    return dict(zip(ends, starmap(slice, pairwise([0, *ends.values()])), strict=True))
