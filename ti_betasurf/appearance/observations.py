"""What the photographs show of some samples. An observation is one sample in one photograph."""

from collections.abc import Iterator

import numpy as np

from ti_betasurf.appearance.room import Seen
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.vectors import unit
from ti_betasurf.rendering.mesh_kernels import GAIN, LIGHT, PLANE_COUNT, WEIGHT, Batch, MeshKernels


def padded(count: int, kernels: MeshKernels) -> int:
    """The columns of a table for so many samples."""
    return (count // kernels.group_size + 1) * kernels.group_size


def observed(
    samples: SurfaceSamples, visibility: Visibility, size: int = 0
) -> Iterator[tuple[int, Batch]]:
    """Batches of about a `size`, each after its count. They take turns in one table."""
    kernels, tables = visibility.kernels, visibility.tables
    total, photos = padded(len(samples), kernels), len(tables.photos)
    size = min(padded(size or kernels.batch_size // photos, kernels), total)
    frames, corners = np.zeros((12, total), np.float32), np.zeros((3, total), np.int32)
    np.concatenate([samples.points, *samples.axes], out=frames[:, : len(samples)])
    corners[:, : len(samples)] = samples.corners
    table = kernels.observations(size, photos, PLANE_COUNT)
    shared = table, kernels.upload(frames), kernels.upload(corners)
    for first in range(0, total, size):
        count, batch = min(size, total - first), Batch(*shared, first)
        kernels.run("observe", count, batch, tables.on_device, visibility.bits, tables.gains)
        yield count, batch


class Observations:
    """Those of a few samples, as one flat list on the host."""

    def __init__(self, samples: SurfaceSamples, visibility: Visibility) -> None:
        self.samples, self._kernels, photos = samples, visibility.kernels, visibility.tables.photos
        (self.batch,) = observed(samples, visibility, len(samples))
        self._photo_count = len(photos)
        weights = self._whole(WEIGHT, 1)[0]
        self._places = np.flatnonzero(weights)
        self.photo, self.sample = np.divmod(self._places, self.batch[0])
        self.weight, self.light = weights[self._places], self.planes(LIGHT, 3)
        self.gain = self.plane(GAIN)
        eyes = np.hstack([photo.viewpoint.eye for photo in photos])
        self.toward = unit(eyes.take(self.photo, axis=1) - self.each(samples.points))
        self.ceilings = np.hstack([photo.clipped for photo in photos]).take(self.photo, axis=1)

    def planes(self, first: int, count: int) -> np.ndarray:
        """As the kernels have left them."""
        return self._whole(first, count).take(self._places, axis=1)

    def plane(self, which: int) -> np.ndarray:
        return self.planes(which, 1)[0]

    def total(self, per_observation: np.ndarray) -> np.ndarray:
        """The sum over each sample's observations."""
        return np.bincount(self.sample, per_observation, len(self.samples)).astype(np.float32)

    def each(self, per_sample: np.ndarray) -> np.ndarray:
        return per_sample.take(self.sample, axis=-1)

    def as_rows(self, chosen: np.ndarray | slice = slice(None)) -> Seen:
        """Without the photographs' gains."""
        weight = np.sqrt(self.weight) * (self.light < self.ceilings)
        fields = self.sample, self.light / self.gain**2, weight, self.toward
        return Seen(*(field[..., chosen].T for field in fields))

    def _whole(self, first: int, count: int) -> np.ndarray:
        copy = self._kernels.empty(count * self._photo_count, self.batch[0])
        self._kernels.run("copy_planes", *self.batch, copy, first)
        return self._kernels.read(copy).reshape(count, -1)
