"""The kernels that compare a mesh with its photographs, and the layouts of their tables."""

from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

Table: TypeAlias = Any  # an array on a device, with a `shape`

# The planes of the observations. Where the weight is 0, no other plane is set.
# Tilts are along a sample's two tangents.
WEIGHT = 0
LIGHT = 1  # RGB, as photographed
IS_CLIPPED = 4
GAIN = 5  # of the photograph's tones here
GAIN_CELL = 6
BY_HEIGHT = 7  # RGB: the light's derivative, as the sample moves along its normal
WHITE = 10  # RGB: the light of a white surface
SURE = 13  # falls to 0 at the edge of a cast shadow, which is seldom quite in place
BY_TILT = 14  # the derivative of white's grey
HIGHLIGHT = 16  # RGB
MISS = 19  # the squared sine by which the normal misses a lamp's nearest highlight
NEARBY = 20  # the highlight's grey for a normal that is a little wrong, as most are
HIGHLIGHT_BY_TILT = 21
TRUST = 23  # the weight, less for clipping and highlights
TONE = 24  # RGB, without the highlight
WHITE_TONE = 27
ROBUST_TRUST = 30  # less again for outliers
SCRATCH = 31
PLANE_COUNT = 34

# The rows of what is measured of each sample, as `Measurements` describes them.
ALBEDO, VIEWS, WHITENESS, SURE_WHITENESS, SLOPE, SPREAD, SPARE = 0, 3, 4, 5, 6, 8, 9
MEASUREMENT_COUNT = 10

# The columns of a camera: its 3×4 projection, its place, the light at which it clips, and its
# pixels in a unit of area.
PROJECTION, EYE, CEILING, DENSITY = 0, 12, 15, 18

GAIN_CELLS = 52  # across the object's part of a photograph
FIXED_POINT = 1 << 16  # a unit of the gains' evidence
TABLE_ROWS = 48  # of a room's tables, by latitude; they have twice as many columns, by longitude


class Batch(NamedTuple):
    """The observations are those of the samples from the `first` on."""

    observations: Table
    samples: Table  # (12, n): the point, two tangents and the normal
    corners: Table  # (3, n): the vertices whose visibility and shadows each shares
    first: int


class Photos(NamedTuple):
    cameras: Table  # a row for each
    images: Table  # (photographs, 3): its first float among the pixels, its width and its height
    pixels: Table  # RGB, row by row and image by image


class Lamps(NamedTuple):
    spans: Table  # (photographs, 2): the first of its lamps, and the one after the last
    lights: Table  # a row for each lamp, as `pack_lights` has it
    shadows: Table  # (lamps, vertices): 2 if it is lit, plus the share of its ring that is


class MeshKernels(Protocol):
    """Use them from one thread. Tables hold floats or 32-bit integers."""

    group_size: int  # a kernel's samples come in whole groups
    batch_size: int  # the observations that are best worked on at once

    def empty(self, *shape: int) -> Table:
        """Of floats, which are not set."""

    def observations(self, samples: int, photos: int, planes: int) -> Table:
        """As `empty`, in a layout of the backend's own."""

    def upload(self, values: np.ndarray) -> Table:
        """A copy on the device."""

    def read(self, table: Table) -> np.ndarray:
        """Once the kernels have run."""

    def run(self, kernel: str, count: int, *arguments: Any) -> None:
        """For each of `count` samples. Arguments are tables, numbers, and tuples with tables."""
