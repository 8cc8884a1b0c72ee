"""The SYCL implementation of ti_betasurf's `Backend` protocol, which documents each method.

The same kernels, built as plain C++, are the backend `cpp`.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sycl_backend.device import Buffer, Device, open_queue
from sycl_backend.job import Descent, Gloss, Job, Objective, RayGrid
from sycl_backend.mesh_kernels import SyclMeshKernels
from sycl_backend.runtime import SyclError

# Sizes in floats, as the kernels lay them out.
PARAMETERS, CHANNELS, STENCIL_PLANES, DISC, BOX, SLAB_ROW = 14, 15, 8, 17, 6, 16
RAY_FLOATS, LIGHT, MEMORY, MOTION, OCTET = 12, 9, 30, 9, 96
TAPE_ROWS_PER_RAY = 64  # a first guess, which doubles as needed
LONGEST_TAPE = 2**30  # floats: Intel's GPUs allocate no more at once
GPU_GROUPS = 1024  # enough to fill a large card, and each has rows of the tape to itself
GPU_SAMPLES = 8  # in one launch: drivers cut short a kernel that runs for long


class RigGradient(NamedTuple):
    rays: np.ndarray
    lights: np.ndarray


class SyclBackend:
    dtype: type = np.float32

    def __init__(self, device: Device, announce: Callable[[str], None]) -> None:
        self.name = "cpp" if device.toolchain.is_plain else "sycl"
        self.device = f"{device.kind} ({device.name}, {device.toolchain.name})"
        self.is_gpu = device.kind == "gpu"
        self._queue = open_queue(device, announce)
        self.mesh_kernels = SyclMeshKernels(self._queue, self.is_gpu, device.compute_units)
        self._opened_with = device, announce
        self._job = Job()
        self._buffers: dict[str, Buffer] = {}
        if self.is_gpu:
            self._most_groups = min(16 * device.compute_units, GPU_GROUPS)
            self._group_size, self._job.slab_count = 64, 1
        else:
            # One packet a core, each with a slab of its own: no atomics, and repeatable sums.
            # AdaptiveCpp's CPU packets are single rays.
            self._most_groups = self._job.slab_count = device.compute_units
            self._group_size = 1 if device.toolchain.name == "acpp" else device.vector_width
        self._reserve("losses", self._most_groups * self._group_size)
        self._reserve("leaves_tested", self._most_groups * self._group_size)
        self._reserve("loss_parts", self._group_size)
        self._reserve("tape_claimed", 1)

    def sibling(self) -> "SyclBackend":
        return SyclBackend(*self._opened_with)

    def upload(self, values: np.ndarray) -> Buffer:
        return Buffer(self._queue, values.size).write(values)

    def set_tree(self, order: np.ndarray, leaf_count: int, first_leaf: int) -> None:
        job, count = self._job, len(order)
        job.surfel_count, job.leaf_count, job.first_leaf = count, leaf_count, first_leaf
        self.set_room(None)
        self._reserve("order", count).write(order, np.int32)
        self._reserve("parameters", PARAMETERS * count)
        self._reserve("d_parameters", PARAMETERS * count)
        self._reserve("discs", DISC * 8 * leaf_count)
        self._reserve("boxes", BOX * (first_leaf + leaf_count))
        if self.name == "cpp":
            self._reserve("octets", OCTET * (first_leaf + leaf_count))
        slabs = SLAB_ROW * count * job.slab_count
        self._reserve("slabs", slabs).write(np.zeros(slabs, np.float32))

    def set_parameters(self, parameters: np.ndarray) -> None:
        self._buffers["parameters"].write(parameters)
        self._refit()

    def parameters(self) -> np.ndarray:
        return self._buffers["parameters"].read((PARAMETERS, self._job.surfel_count))

    def set_gloss(self, width: float, strength: float) -> None:
        self._job.gloss = Gloss(float(width), float(strength))

    def set_room(self, room: tuple[np.ndarray, np.ndarray, np.ndarray] | None) -> None:
        self._job.room_rows = 0
        if room is None:
            return
        irradiance, reflections, openness = room
        count, rows = self._job.surfel_count, reflections.shape[1]
        if (irradiance.shape, openness.shape) != ((9, count), (4, count)):
            raise ValueError(f"the room's tables are not those of {count} surfels")
        if not rows or reflections.shape != (3, rows, 2 * rows):
            raise ValueError("the room's reflections are not (3, rows, 2·rows)")
        transfers = np.vstack([irradiance, openness]).T
        self._reserve("transfers", transfers.size).write(transfers)
        self._reserve("reflections", reflections.size).write(reflections)
        self._job.room_rows = rows

    def trace(self, grid: Mapping[str, Any], lights: np.ndarray, keep_tape: bool = True) -> None:
        job = self._job
        job.grid = RayGrid(**grid, lamp_count=len(lights) - 1)
        job.adjoint, job.keeps_tape = 0, keep_tape
        job.group_count = min(self._most_groups, self._pixels // self._group_size + 1)
        self._reserve("lights", lights.size).send(lights)
        self._reserve("image", CHANNELS * self._pixels)
        if keep_tape:  # a block of pixels is at most 8 × 8
            self._reserve("tape_starts", (job.grid.width + 7) * (job.grid.height + 7))
        size = TAPE_ROWS_PER_RAY * (self._lanes + keep_tape * self._pixels)
        while not self._traces_with_tape_of(min(size, LONGEST_TAPE)):
            if job.tape_size == LONGEST_TAPE:
                raise SyclError(
                    "the image has more hits than the tape can hold. Render it smaller."
                )
            size = 2 * job.tape_size
        self._for_each_path(b"indirect")

    def image(self) -> np.ndarray:
        return self._buffers["image"].read((CHANNELS, self._job.grid.height, self._job.grid.width))

    def set_image_gradient(self, d_image: np.ndarray) -> None:
        self._reserve("d_image", d_image.size).write(d_image)

    def score(self, target: Buffer, steering: Buffer, objective: Mapping[str, Any]) -> None:
        self._job.objective = Objective(**objective)
        self._bind("target", target)
        self._bind("steering", steering)
        self._reserve("d_image", CHANNELS * self._pixels)
        self._reserve("stencil", STENCIL_PLANES * self._pixels)
        self._for_each_packet(b"compare_normals")
        self._for_each_packet(b"score")
        self._queue.launch(b"sum_losses", 1, self._group_size, self._job)

    def loss(self) -> float:
        return float(self._buffers["loss_parts"].read((self._group_size,)).sum())

    def adjoint(self, seed: int | None, with_rig: bool = False, damping: float = 1.0) -> None:
        job = self._job
        assert job.keeps_tape
        job.adjoint, job.with_rig, job.damping = 1, with_rig, 1.0
        if with_rig:
            self._reserve_rig()
        self._for_each_packet(self._direct)
        if seed is not None:
            job.grid.seed, job.damping = seed, damping
            self._for_each_path(b"indirect_adjoint")
        if with_rig:
            self._queue.launch(b"sum_rig", self._rig_rows, self._group_size, job)
        self._for_each(b"make_discs_adjoint", job.surfel_count)

    def gradient(self) -> np.ndarray:
        return self._buffers["d_parameters"].read((PARAMETERS, self._job.surfel_count))

    def rig_gradient(self) -> RigGradient:
        lanes = self._buffers["d_rig"].read((self._rig_rows, self._group_size))
        total = lanes.sum(axis=1, dtype=np.float64)
        return RigGradient(total[:RAY_FLOATS].reshape(4, 3), total[RAY_FLOATS:].reshape(-1, LIGHT))

    def set_optimiser(self, memory: np.ndarray, neighbours: np.ndarray) -> None:
        self._reserve("memory", memory.size).write(memory)
        self._reserve("neighbours", neighbours.size).write(neighbours, np.int32)
        self._reserve("motion", MOTION * self._job.surfel_count)

    def descend(self, descent: Mapping[str, Any]) -> None:
        self._job.descent = Descent(**descent)
        for kernel in (b"adam", b"share_motion", b"follow_neighbours"):
            self._for_each(kernel, self._job.surfel_count)
        self._refit()

    def memory(self) -> np.ndarray:
        return self._buffers["memory"].read((MEMORY, self._job.surfel_count))

    def repeat_bare_tests(self) -> int:
        """For benchmarks: as many ray–surfel tests as the latest trace's, alone. Counts them."""
        self._for_each_packet(b"bare_tests")
        leaves = self._buffers["leaves_tested"].read((self._lanes,), np.int32)
        return 8 * int(leaves.sum(dtype=np.int64))

    @property
    def _pixels(self) -> int:
        return self._job.grid.width * self._job.grid.height

    @property
    def _lanes(self) -> int:
        return self._job.group_count * self._group_size

    @property
    def _direct(self) -> bytes:
        is_general = self._job.gloss.strength > 0 or self._job.room_rows > 0
        return b"direct_general" if is_general else b"direct"

    def _refit(self) -> None:
        self._for_each(b"make_discs", 8 * self._job.leaf_count)
        self._for_each(b"fit_leaves", self._job.leaf_count)
        self._for_each(b"fit_nodes", self._job.first_leaf)
        if self.name == "cpp":
            self._for_each(b"transpose_tree", self._job.first_leaf + self._job.leaf_count)

    def _traces_with_tape_of(self, size: int) -> bool:
        """Whether that was enough."""
        self._job.tape_size = max(size, self._job.tape_size)
        self._reserve("tape", self._job.tape_size, spare=0)
        claimed = self._buffers["tape_claimed"]
        claimed.send(np.zeros(1))
        self._for_each_packet(self._direct)
        return bool(claimed.read((1,), np.uint32)[0] <= self._job.tape_size)

    def _bind(self, field: str, buffer: Buffer) -> None:
        self._buffers[field] = buffer
        setattr(self._job, field, buffer.address)

    def _reserve(self, field: str, size: int, spare: float = 0.125) -> Buffer:
        """The buffer behind one of the job's pointers, replaced if it is too small."""
        if field not in self._buffers or self._buffers[field].size < size:
            self._buffers.pop(field, None)
            self._bind(field, Buffer(self._queue, size + int(spare * size)))
        return self._buffers[field]

    def _reserve_rig(self) -> None:
        self._rig_rows = RAY_FLOATS + LIGHT * (1 + self._job.grid.lamp_count)
        self._reserve("d_rig", self._rig_rows * self._group_size)
        before = self._buffers.get("rig_sums")
        sums = self._reserve("rig_sums", self._rig_rows * self._most_groups * self._group_size)
        if sums is not before:
            sums.write(np.zeros(sums.size, np.float32))

    def _for_each(self, kernel: bytes, items: int) -> None:
        self._queue.launch(kernel, items // 64 + 1, 64, self._job)

    def _for_each_packet(self, kernel: bytes) -> None:
        self._queue.launch(kernel, self._job.group_count, self._group_size, self._job)

    def _for_each_path(self, kernel: bytes) -> None:
        job = self._job
        samples = job.grid.samples if job.grid.bounces else 0
        batch = GPU_SAMPLES if self.is_gpu else job.grid.samples
        for first in range(0, samples, batch):
            job.first_sample, job.end_sample = first, min(first + batch, samples)
            self._for_each_packet(kernel + b"_lone" if self.is_gpu else kernel)
