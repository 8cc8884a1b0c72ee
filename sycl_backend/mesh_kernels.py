"""The SYCL implementation of ti_betasurf's `MeshKernels` protocol, which documents each method."""

import math
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from sycl_backend.device import Buffer, Queue

BATCH_A_CORE = 12_000  # observations: more would leave its cache
GPU_BATCH = 2_000_000


@dataclass(frozen=True)
class Table:
    buffer: Buffer
    shape: tuple[int, ...]
    dtype: type


class SyclMeshKernels:
    def __init__(self, queue: Queue, is_gpu: bool, compute_units: int) -> None:
        self._queue = queue
        self.group_size = 64 if is_gpu else 16
        self.batch_size = GPU_BATCH if is_gpu else BATCH_A_CORE * compute_units

    def empty(self, *shape: int) -> Table:
        return Table(Buffer(self._queue, math.prod(shape)), shape, np.float32)

    def observations(self, samples: int, photos: int, planes: int) -> Table:
        return self.empty(samples // self.group_size, photos, planes * self.group_size)

    def upload(self, values: np.ndarray) -> Table:
        dtype = np.float32 if values.dtype.kind == "f" else np.int32
        return Table(Buffer(self._queue, values.size).write(values, dtype), values.shape, dtype)

    def read(self, table: Table) -> np.ndarray:
        return table.buffer.read(table.shape, table.dtype)

    def run(self, kernel: str, count: int, *arguments: Any) -> None:
        layout, values = _as_struct(arguments)
        packed = struct.pack(layout, *values)
        self._queue.launch(kernel.encode(), count // self.group_size, self.group_size, packed)


def _as_struct(value: Any) -> tuple[str, list[Any]]:
    """A tuple becomes a C struct that holds a pointer, and so is aligned as one is."""
    if isinstance(value, Table):
        return "Pii", [value.buffer.address, *(1, *value.shape)[-2:]]
    if isinstance(value, tuple):
        layouts, fields = zip(*map(_as_struct, value), strict=True)
        return f"0P{''.join(layouts)}0P", [x for field in fields for x in field]
    return "i" if isinstance(value, int) else "f", [value]
