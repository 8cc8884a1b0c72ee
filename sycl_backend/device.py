"""SYCL devices, their memory and their queue, through the C bridge."""

import ctypes
import os
import shutil
import weakref
from collections.abc import Callable
from ctypes import byref, c_bool, c_char_p, c_size_t, c_void_p
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from filelock import FileLock

from sycl_backend.job import Job
from sycl_backend.runtime import SyclError, expose_cpu_device
from sycl_backend.toolchain import SOURCES, Toolchain, build_bridge, find_toolchains

SIGNATURES = {
    "list_devices": [c_void_p],
    "open_session": [c_size_t, c_bool, c_char_p, c_void_p],
    "open_threads": [c_size_t, c_void_p],
    "close_session": [c_void_p],
    "allocate": [c_void_p, c_size_t, c_void_p],
    "release": [c_void_p, c_void_p],
    "copy": [c_void_p, c_void_p, c_void_p, c_size_t, c_bool],
    "launch": [c_void_p, c_char_p, c_size_t, c_size_t, c_char_p, c_size_t],
}


@dataclass(frozen=True)
class Device:
    kind: str  # "cpu" or "gpu"
    name: str
    compute_units: int
    vector_width: int
    toolchain: Toolchain
    index: int  # among its toolchain's devices
    library: Path
    shares_memory: bool  # with the host, as an integrated GPU does

    @property
    def rank(self) -> int:
        """Lowest for the kind that is likely fastest: a discrete GPU, a CPU, an integrated GPU."""
        return 1 if self.kind == "cpu" else 2 * self.shares_memory


def _raise_on_error(message: bytes | None, *_: object) -> None:
    if message is not None:
        reason = " ".join(message.decode(errors="replace").split())[:600]
        raise SyclError(f"the runtime failed ({reason}). Try another --device or --backend.")


@cache
def _load(library: Path) -> ctypes.CDLL:
    try:
        bridge = ctypes.CDLL(str(library))
    except OSError as error:
        raise SyclError(f"{error}. Delete {library.parent} to have it built again.") from error
    for name, arguments in SIGNATURES.items():
        if function := getattr(bridge, name, None):  # the two bridges differ in how they open
            function.argtypes, function.restype = arguments, c_char_p
            function.errcheck = _raise_on_error
    assert bridge.job_size() == ctypes.sizeof(Job), "job.py and kernels/job.hpp disagree"
    return bridge


def _devices_of(
    toolchain: Toolchain, cache_folder: Path, announce: Callable[[str], None]
) -> list[Device]:
    library = build_bridge(toolchain, cache_folder / toolchain.cache_key(), announce)
    if toolchain.prefix:
        expose_cpu_device(toolchain.prefix)
    os.environ.setdefault("SYCL_CACHE_PERSISTENT", "1")
    os.environ.setdefault("SYCL_CACHE_DIR", str(library.parent / "kernels"))
    os.environ.setdefault("ACPP_APPDB_DIR", str(library.parent / "kernels"))
    listing = c_char_p()
    _load(library).list_devices(byref(listing))
    rows = (line.split("\t") for line in (listing.value or b"").decode().splitlines())
    return [
        Device(kind, name.strip(), int(units), int(width), toolchain, index, library, shared == "1")
        for index, (kind, shared, units, width, name) in enumerate(rows)
    ]


@cache
def find_devices(cache_folder: Path, announce: Callable[[str], None]) -> tuple[Device, ...]:
    """Every device that some toolchain reaches, the best first. Never empty."""
    devices: list[Device] = []
    failure = SyclError(
        "the SYCL runtime lists no device. Unset ONEAPI_DEVICE_SELECTOR, or reinstall the `sycl` "
        "extra, which brings a CPU device."
    )
    for toolchain in find_toolchains():
        try:
            devices += _devices_of(toolchain, cache_folder, announce)
        except SyclError as error:
            failure = error
    if not devices:
        raise failure
    return tuple(sorted(devices, key=lambda device: device.rank))


def is_built(cache_folder: Path) -> bool:
    """Whether an earlier run has compiled the kernels with the preferred toolchain."""
    return any((cache_folder / find_toolchains()[0].cache_key()).glob("ready-*"))


class Queue:
    """An in-order queue on one device, with the kernels built for it."""

    def __init__(self, device: Device, announce: Callable[[str], None]) -> None:
        self.bridge, self.session = _load(device.library), c_void_p()
        if device.toolchain.is_plain:
            self.bridge.open_threads(device.compute_units, byref(self.session))
        else:
            self._compile_and_open(device, announce)

    def _compile_and_open(self, device: Device, announce: Callable[[str], None]) -> None:
        folder = device.library.parent
        ready, unfinished = folder / f"ready-{device.kind}-{device.index}", folder / "unfinished"
        with FileLock(folder / "lock"):
            if unfinished.exists():  # an interrupted build leaves the runtime's cache locked
                shutil.rmtree(folder / "kernels", ignore_errors=True)
                for stale in folder.glob("ready-*"):
                    stale.unlink()
            if not ready.exists():
                announce(f"Compiling the SYCL kernels for {device.name}; this happens once.")
                unfinished.touch()
            try:
                self._open(device, is_first_time=not ready.exists())
            except SyclError:  # a build that failed has locked nothing
                unfinished.unlink(missing_ok=True)
                raise
            if unfinished.exists():
                unfinished.replace(ready)

    def _open(self, device: Device, is_first_time: bool) -> None:
        arguments = device.index, device.kind == "gpu", os.fsencode(SOURCES), byref(self.session)
        # Intel's runtime caches bitcode, then takes that for a new program and compiles it too.
        # Better now, announced, than in the next run.
        if is_first_time and device.toolchain.prefix:
            self.bridge.open_session(*arguments)
            self.bridge.close_session(self.session)
        self.bridge.open_session(*arguments)

    def launch(self, kernel: bytes, groups: int, group_size: int, argument: Job | bytes) -> None:
        packed = bytes(argument)
        self.bridge.launch(self.session, kernel, groups, group_size, packed, len(packed))


open_queue = cache(Queue)


class Buffer:
    """Device memory for `size` 32-bit values, which the host reaches only by copying."""

    def __init__(self, queue: Queue, size: int) -> None:
        self.size, self._queue, pointer = size, queue, c_void_p()
        queue.bridge.allocate(queue.session, 4 * size, byref(pointer))
        self.address = pointer.value or 0
        weakref.finalize(self, queue.bridge.release, queue.session, pointer).atexit = False

    def write(self, values: np.ndarray, dtype: type = np.float32) -> "Buffer":
        self._copy(np.ascontiguousarray(values, dtype), to_device=True)
        return self

    def send(self, values: np.ndarray) -> None:
        """`write` without waiting. Something must wait for the queue before the next `send`."""
        self._sent = np.array(values, np.float32, order="C")
        self._copy(self._sent, to_device=True, waits=False)

    def read(self, shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
        return self._copy(np.empty(shape, dtype), to_device=False)

    def _copy(self, values: np.ndarray, to_device: bool, waits: bool = True) -> np.ndarray:
        assert values.size <= self.size
        if values.size:
            ends = (self.address, values.ctypes.data)
            to, source = ends if to_device else ends[::-1]
            self._queue.bridge.copy(self._queue.session, to, source, values.nbytes, waits)
        return values
