"""The Taichi implementation of the `Backend` protocol, which documents each method."""

from collections.abc import Callable
from typing import Any

import numpy as np
import taichi as ti

from ti_betasurf.errors import BetasurfError
from ti_betasurf.rendering.backend import (
    CHANNEL_COUNT,
    MATTE,
    Descent,
    Objective,
    RayGrid,
    RigGradient,
    RoomTables,
)
from ti_betasurf.scene.parameters import PARAMETER_COUNT
from ti_betasurf.taichi_backend import adam, bvh, direct, indirect, job, loss, rig, runtime, surfel
from ti_betasurf.taichi_backend.mesh.kernels import TaichiMeshKernels

TAPE_ROWS_PER_RAY = 48  # a first guess, which doubles as needed
GPU_WORKERS = 65536
GPU_LANES = 32  # workers whose tapes are interleaved
GPU_SAMPLES = 8  # in one launch: drivers cut short a shader that loops for long
CPU_RUN = 32  # pixels: enough that two threads seldom write to one cache line
PARTS = 256  # the most partial sums that go back to the host
RIG_PADDING = 32  # floats between two workers' sums, to keep them in different cache lines


class TaichiBackend:
    name = "taichi"

    def __init__(self, device: str | None, debug: bool = False, dtype: type = np.float32) -> None:
        self._runtime = runtime.start(device, debug)
        self.device = self._runtime.target
        self.is_gpu = self.device != "cpu"
        self.dtype = dtype
        self._real = ti.f64 if dtype == np.float64 else ti.f32
        self._arrays: dict[str, Any] = {}
        self._tape_size, self._lanes = 0, 1
        self.mesh_kernels = TaichiMeshKernels(self._run, self._real)
        self.set_gloss(*MATTE)
        self.set_room(None)

    def sibling(self) -> "TaichiBackend":
        return TaichiBackend(self.device, self._runtime.debug, self.dtype)

    def upload(self, values: np.ndarray) -> Any:
        rows = values.reshape(-1, values.shape[-1])
        array = ti.ndarray(self._real, (max(len(rows), 1), rows.shape[1]))
        if len(rows):
            array.from_numpy(np.ascontiguousarray(rows, self.dtype))
        return array

    def set_tree(self, order: np.ndarray, leaf_count: int, first_leaf: int) -> None:
        self._count, self._first_leaf = len(order), first_leaf
        self.set_room(None)
        self._order = ti.ndarray(ti.i32, self._count + 1)
        self._order.from_numpy(np.append(order, np.int32(0)))
        slab_count = 1 if self.is_gpu else self._runtime.threads
        self._discs = self._records(surfel.DISC_WIDTH, 8 * leaf_count)
        self._boxes = self._records(bvh.BOX_WIDTH, first_leaf + leaf_count)
        self._slabs = self._records(surfel.SLAB_WIDTH, (slab_count, 8 * leaf_count))
        shape = PARAMETER_COUNT, max(self._count, 1)  # Taichi takes no empty array
        self._parameters, self._gradient = (ti.ndarray(self._real, shape) for _ in range(2))

    def set_parameters(self, parameters: np.ndarray) -> None:
        if self._count:
            self._parameters.from_numpy(np.ascontiguousarray(parameters, self.dtype))
        self._refit()

    def parameters(self) -> np.ndarray:
        return self._parameters.to_numpy()[:, : self._count]

    def set_gloss(self, width: float, strength: float) -> None:
        self._gloss = job.Gloss(float(width), float(strength))

    def set_room(self, room: RoomTables | None) -> None:
        unread = self._kept("no room", (1, 1))
        self._room = unread, unread, 0
        if room is None:
            return
        irradiance, reflections, openness = room
        count, rows = self._count, reflections.shape[1]
        if (irradiance.shape, openness.shape) != ((9, count), (4, count)):
            raise ValueError(f"the room's tables are not those of {count} surfels")
        if not rows or reflections.shape != (3, rows, 2 * rows):
            raise ValueError("the room's reflections are not (3, rows, 2·rows)")
        transfers = self.upload(np.vstack([irradiance, openness]).T)
        self._room = transfers, self.upload(reflections.reshape(3, -1)), rows

    def trace(self, grid: RayGrid, lights: np.ndarray, keep_tape: bool = True) -> None:
        self._grid = job.RayGrid(**grid, lamp_count=len(lights) - 1)
        self._lights = self._kept("lights", lights.shape)
        self._lights.from_numpy(np.ascontiguousarray(lights, self.dtype))
        self._size = grid["height"], grid["width"]
        pixels = grid["height"] * grid["width"]
        workers = min(pixels, GPU_WORKERS) if self.is_gpu else self._runtime.threads
        image = self._planes("image", CHANNEL_COUNT, pixels)
        rows = TAPE_ROWS_PER_RAY * (keep_tape * pixels // workers + 1)
        self._lanes = GPU_LANES if self.is_gpu else 1
        tapes = -(-workers // self._lanes) * self._lanes
        while True:
            if self._tape_size < rows * tapes:
                self._tape_size, self._tape = rows * tapes, ti.ndarray(self._real, rows * tapes)
            rows, run = self._tape_size // tapes, 1 if self.is_gpu else CPU_RUN
            self._layout = job.Layout(self._first_leaf, workers, run, rows, int(keep_tape), 0, 1.0)
            scene = self._discs, self._boxes, self._lights, self._grid, self._layout
            outputs = self._tape, self._lanes, image
            if self._run(direct.direct, *scene, *outputs, *self._shading()) != job.OUT_OF_TAPE:
                break
            rows *= 2
        for batch in self._sample_batches():
            self._run(indirect.indirect, *scene, image, batch)

    def image(self) -> np.ndarray:
        height, width = self._size
        return self._arrays["image"].to_numpy()[:, : height * width].reshape(-1, height, width)

    def set_image_gradient(self, d_image: np.ndarray) -> None:
        self._arrays["d_image"] = self.upload(d_image.reshape(CHANNEL_COUNT, -1))

    def score(self, target: Any, steering: Any, objective: Objective) -> None:
        height, width = self._size
        stencil = self._planes("stencil", loss.STENCIL_PLANES, height * width)
        d_image = self._planes("d_image", CHANNEL_COUNT, height * width)
        losses = self._planes("losses", 1, height * width)
        self._loss_parts = self._kept("loss parts", (PARTS,))
        weights, images = loss.Objective(**objective), (self._arrays["image"], stencil, d_image)
        inputs = self._grid, weights, target, steering
        self._run(loss.score, *inputs, *images, losses, self._loss_parts)

    def loss(self) -> float:
        return float(self._loss_parts.to_numpy().sum())

    def adjoint(self, seed: int | None, with_rig: bool = False, damping: float = 1.0) -> None:
        assert self._layout.keeps_tape
        self._grid.seed, self._layout.with_rig, self._layout.damping = seed or 0, int(with_rig), 1.0
        rig_rows = rig.D_LIGHTS + rig.LIGHT_COLUMNS * self._lights.shape[0]
        workers = GPU_WORKERS if self.is_gpu else self._runtime.threads
        rig_sums = self._kept("rig sums", (workers if with_rig else 1, rig_rows + RIG_PADDING))
        shared, d_image = (
            (self._lights, self._slabs, rig_sums, self._grid, self._layout),
            self._arrays["d_image"],
        )
        taped = self._tape, self._lanes, d_image
        self._run(direct.direct_adjoint, self._discs, *shared, *taped, *self._shading())
        self._layout.damping = damping
        for batch in self._sample_batches() if seed is not None else ():
            self._run(indirect.indirect_adjoint, self._discs, self._boxes, *shared, d_image, batch)
        if with_rig:
            self._d_rig = self._kept("rig gradient", (min(workers, PARTS), rig_rows))
            self._run(rig.sum_rig, rig_sums, self._layout.workers, self._d_rig)
        surfels = self._parameters, self._order, self._count
        self._run(surfel.make_discs_adjoint, *surfels, self._slabs, self._gradient)

    def gradient(self) -> np.ndarray:
        return self._gradient.to_numpy()[:, : self._count]

    def rig_gradient(self) -> RigGradient:
        total = self._d_rig.to_numpy().sum(axis=0, dtype=np.float64)
        rays, lights = np.split(total, [rig.D_LIGHTS])
        return RigGradient(rays.reshape(4, 3), lights.reshape(-1, rig.LIGHT_COLUMNS))

    def set_optimiser(self, memory: np.ndarray, neighbours: np.ndarray) -> None:
        self._memory, self._neighbours = self.upload(memory), ti.ndarray(ti.i32, neighbours.shape)
        self._neighbours.from_numpy(np.ascontiguousarray(neighbours, np.int32))
        self._motion = ti.ndarray(self._real, (adam.MOTION_ROWS, self._count))

    def descend(self, descent: Descent) -> None:
        inputs = adam.Descent(**descent), self._gradient, self._neighbours
        self._run(
            adam.adam, *inputs, self._memory, self._motion, self._parameters, self._loss_parts
        )
        self._refit()

    def memory(self) -> np.ndarray:
        return self._memory.to_numpy()

    def _refit(self) -> None:
        self._run(surfel.make_discs, self._parameters, self._order, self._count, self._discs)
        self._run(bvh.fit_boxes, self._discs, self._boxes, self._first_leaf)

    def _shading(self) -> tuple[Any, ...]:
        """The last arguments of the direct kernels."""
        return self._gloss.strength > 0 or self._room[2] > 0, self._gloss, *self._room

    def _sample_batches(self) -> list[tuple[int, int]]:
        samples = self._grid.samples if self._grid.bounces else 0
        step = GPU_SAMPLES if self.is_gpu else self._grid.samples
        return [(first, min(first + step, samples)) for first in range(0, samples, step)]

    def _records(self, width: int, shape: int | tuple[int, int]) -> Any:
        return ti.ndarray(ti.types.vector(width, self._real), shape)

    def _kept(self, name: str, shape: tuple[int, ...]) -> Any:
        """An array that starts as zeros, one for each shape: views may differ in their lamps."""
        key = f"{name} {shape}"
        if key not in self._arrays:
            self._arrays[key] = ti.ndarray(self._real, shape)
        return self._arrays[key]

    def _planes(self, name: str, count: int, pixels: int) -> Any:
        """An image buffer, replaced if it is too small or wastefully large."""
        if name not in self._arrays or not pixels <= self._arrays[name].shape[1] <= 8 * pixels:
            self._arrays[name] = ti.ndarray(self._real, (count, pixels + pixels // 8))
        return self._arrays[name]

    def _run(self, kernel: Callable[..., Any], *arguments: Any) -> int | None:
        if self._runtime is not runtime.current:
            raise BetasurfError(
                "Taichi has since been restarted on another device or in another mode, and it "
                "has one runtime a process. Finish with one before opening the other."
            )
        # A kernel is compiled for its arrays' type, and `float` in it is the default of that time.
        ti.lang.impl.get_runtime().set_default_fp(self._real)
        try:
            ending = kernel(*arguments)
        except ti.TaichiAssertionError as error:
            raise BetasurfError(f"Stopped in {kernel.__name__}: {str(error).strip()}") from error
        if ending == job.CUT_SHORT:
            raise BetasurfError(
                f"The {self.device} driver cut {kernel.__name__} short: a ray meets more surfels "
                "than it allows loops for. Use fewer surfels or bounces, or --device cpu."
            )
        return ending
