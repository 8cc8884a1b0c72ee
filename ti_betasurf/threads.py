"""Using several cores. NumPy, SciPy, OpenCV and Embree let go of the GIL while they work."""

import ctypes
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from threading import Lock
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from ti_betasurf.progress import report

Result = TypeVar("Result")

MOST_THREADS = 4  # each holds its own work in memory, and more would wait for the GIL
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # from malloc.h
MALLOC_OPTIONS = {M_TRIM_THRESHOLD: 256 << 20, M_MMAP_THRESHOLD: 32 << 20, M_ARENA_MAX: 1}


def core_count() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def each(
    function: Callable[..., Result], *arguments: Iterable[Any], count: int = 0
) -> list[Result]:
    """As `map`. The order is kept, so that no result depends on the number of cores.

    Given the `count` of the tasks, it reports what share of them is done.
    """
    cores = core_count()
    with ThreadPoolExecutor(min(cores, MOST_THREADS)) as pool:
        results = []
        for result in (map if cores == 1 else pool.map)(function, *arguments):
            results.append(result)
            report(len(results) / count if count else None)
        return results


def each_in_turn(function: Callable[[Any], Result], items: Iterable[Any]) -> Iterator[Result]:
    """As `map`, but a few results ahead of the caller, and so with only those in memory."""
    workers = min(core_count(), MOST_THREADS)
    with ThreadPoolExecutor(workers) as pool:
        waiting: deque[Future[Result]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > workers:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


def together(*tasks: Callable[[], Any]) -> list[Any]:
    """The first runs on the caller's thread, so it alone may use a backend."""
    if core_count() == 1:
        return each(lambda task: task(), tasks)
    with ThreadPoolExecutor(MOST_THREADS - 1 or 1) as pool:
        others = [pool.submit(task) for task in tasks[1:]]
        results = [tasks[0](), *(other.result() for other in others)]
    report(None)
    return results


@contextmanager
def in_background(task: Callable[[], Result]) -> Iterator[Future[Result]]:
    """An error is raised only if the result is asked for."""
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(task)


class SharedContext:
    """A change to the whole process, which lasts from the first thread's entry to the last's exit.

    If each thread saved and restored the state, one would restore what another had set.
    """

    def __init__(self, context: Callable[[], AbstractContextManager[object]]) -> None:
        self._context, self._stack, self._lock, self._inside = context, ExitStack(), Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._stack.enter_context(self._context())
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._stack.close()


ignoring_warnings = SharedContext(lambda: warnings.catch_warnings(action="ignore"))
_limiting_blas = SharedContext(lambda: threadpool_limits(1, user_api="blas"))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS's threads spin while they wait, which stalls ours if any other program is busy."""
    with _limiting_blas:
        yield


def share_one_heap() -> None:
    """glibc would give each thread its own, whose free space no other can use. It would also hand
    each large array back at once, which stalls every core. `release_memory` does that instead."""
    with suppress(AttributeError, OSError, TypeError):  # another system's allocator
        for option, value in MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)


def release_memory() -> None:
    """glibc keeps much of what has been freed, unless it is told not to."""
    with suppress(AttributeError, OSError, TypeError):  # another system's allocator
        ctypes.CDLL(None).malloc_trim(0)
