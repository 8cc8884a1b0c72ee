"""The Taichi implementation of the `MeshKernels` protocol, which documents each method."""

from collections.abc import Callable
from typing import Any

import numpy as np
import taichi as ti

from ti_betasurf.rendering.mesh_kernels import Table
from ti_betasurf.taichi_backend.job import ITEMS_PER_TASK
from ti_betasurf.taichi_backend.mesh import (
    lamp_lighting,
    observations,
    photo_consistency,
    room_lighting,
    stereo,
)

KERNELS = {
    kernel.__name__: kernel
    for kernel in (
        *(observations.observe, observations.copy_planes),
        *(lamp_lighting.shade_by_lamps, lamp_lighting.reflect_lamps),
        *(room_lighting.shade_in_room, room_lighting.reflect_room),
        photo_consistency.remove_highlights,
        *(photo_consistency.match, photo_consistency.tally_gains),
        *(stereo.stereo, stereo.photometric_stereo, stereo.search_depth),
    )
}


class TaichiMeshKernels:
    """`launch` runs a kernel with some arguments. A tuple's tables are given to it one by one."""

    group_size = ITEMS_PER_TASK  # llvmpipe loses atomic sums in a block that is not full
    batch_size = 400_000

    def __init__(self, launch: Callable[..., object], real: Any) -> None:
        self._launch, self._real = launch, real

    def empty(self, *shape: int) -> Table:
        return ti.ndarray(self._real, [max(side, 1) for side in shape])  # Taichi takes no empty one

    def observations(self, samples: int, photos: int, planes: int) -> Table:
        return self.empty(samples, photos, planes)

    def upload(self, values: np.ndarray) -> Table:
        if not values.size:
            return self.empty(*values.shape)
        kind = self._real if values.dtype.kind == "f" else ti.i32
        table = ti.ndarray(kind, values.shape)
        table.from_numpy(np.ascontiguousarray(values, ti.lang.util.to_numpy_type(kind)))
        return table

    def read(self, table: Table) -> np.ndarray:
        values = table.to_numpy()
        return values.astype(np.float32, copy=False) if values.dtype.kind == "f" else values

    def run(self, kernel: str, count: int, *arguments: Any) -> None:
        flat = (x for one in arguments for x in (one if isinstance(one, tuple) else [one]))
        self._launch(KERNELS[kernel], count, *flat)
