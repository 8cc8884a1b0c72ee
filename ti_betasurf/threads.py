"""Using several cores. NumPy, SciPy, OpenCV and Embree let go of the GIL while they work."""

import ctypes
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from ti_betasurf.progress import report

Result = TypeVar("Result")

MOST_THREADS = 4  # each holds its own work in memory, and more would wait for the GIL
M_ARENA_MAX = -8  # from malloc.h


def core_count() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def each(function: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
    """As `map`. The order is kept, so that no result depends on the number of cores."""
    cores = core_count()
    with ThreadPoolExecutor(min(cores, MOST_THREADS)) as pool:
        results = []
        for result in (map if cores == 1 else pool.map)(function, *arguments):
            results.append(result)
            report()
        return results


def together(*tasks: Callable[[], Any]) -> list[Any]:
    return each(lambda task: task(), tasks)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For small matrices, on which BLAS's threads only wait for ours and each other."""
    with threadpool_limits(1, user_api="blas"):
        yield


def share_one_heap() -> None:
    """glibc would give each thread its own, whose free space no other can use."""
    with suppress(AttributeError, OSError, TypeError):  # another system's allocator
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)


def release_memory() -> None:
    """glibc keeps much of what has been freed, unless it is told not to."""
    with suppress(AttributeError, OSError, TypeError):  # another system's allocator
        ctypes.CDLL(None).malloc_trim(0)
