"""Ctrl-C and SIGTERM: they stop a job at once, except that a step of the fit is finished first."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ti_betasurf.pipeline.observer import Cancelled


@contextmanager
def cancelling_signals() -> Iterator[list[int]]:
    """Each raises `Cancelled`. Yields the list of those received so far."""

    def cancel() -> None:
        raise Cancelled("Stopped. No file is left half written. Run the command again to go on.")

    with _handled_once(cancel) as received:
        yield received


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Yields the list of those received so far. The first has its effect when this ends."""
    with _handled_once(lambda: None) as received:
        yield received
    if received:
        signal.raise_signal(received[0])


@contextmanager
def _handled_once(action: Callable[[], None]) -> Iterator[list[int]]:
    """A second signal has the effect that it had before."""
    received: list[int] = []
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    usual = {number: signal.getsignal(number) or signal.SIG_DFL for number in numbers}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def handle(number: int, _frame: object) -> None:
        received.append(number)
        restore()
        action()

    for number in numbers:
        signal.signal(number, handle)
    try:
        yield received
    finally:
        restore()
