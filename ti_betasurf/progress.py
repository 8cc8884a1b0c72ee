"""How a long loop says how far it is, and learns that its job was cancelled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[float | None], None]

_listener: ContextVar[Listener] = ContextVar("listener", default=lambda _: None)


def report(fraction: float | None = None) -> None:
    """Say what share of the work is done, if that is known. This raises to cancel the job."""
    _listener.get()(fraction)


@contextmanager
def reporting_to(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def part(start: float, end: float) -> Iterator[None]:
    """Within this, the shares from 0 to 1 stand for those from `start` to `end` of the whole."""
    whole = _listener.get()
    whole(start)
    with reporting_to(lambda done: whole(None if done is None else start + done * (end - start))):
        yield
