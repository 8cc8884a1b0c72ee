"""Running a function in a process of its own, where neither its load nor a crash harms the app."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from ti_betasurf.errors import BetasurfError
from ti_betasurf.pipeline.observer import Cancelled

PATIENCE = 8  # seconds for a cancelled worker to save its state, before it is ended

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _End:
    result: object = None
    error: BaseException | None = None


class Channel:
    """The worker's end. It counts as cancelled once the app says so, or is gone."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._cancelled = connection, threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def send(self, event: object) -> None:
        with suppress(OSError):
            self._connection.send(event)

    def is_cancelled(self) -> bool:
        return self._cancelled.is_set()

    def _watch(self) -> None:
        with suppress(EOFError, OSError):
            self._connection.recv()
        self._cancelled.set()
        threading.Event().wait(PATIENCE)
        os._exit(1)  # every file is replaced whole, so nothing is left half written


class Worker:
    """Calls `function(channel, *arguments)`. What that prints or logs goes to `log_file`."""

    def __init__(self, log_file: Path, function: Callable[..., Any], *arguments: object) -> None:
        context = multiprocessing.get_context("spawn")
        self._connection, theirs = context.Pipe()
        self._log_file, self._is_cancelled = log_file, False
        self._process = context.Process(target=_run, args=(theirs, log_file, function, arguments))
        self._process.start()
        theirs.close()

    def cancel(self) -> None:
        self._is_cancelled = True
        with suppress(OSError):
            self._connection.send("cancel")

    def result(self, on_event: Callable[[Any], None] = lambda _: None) -> Any:
        """Raises the function's BetasurfError, or Cancelled."""
        try:
            while not isinstance(event := self._connection.recv(), _End):
                on_event(event)
        except (EOFError, OSError):
            crash = BetasurfError(
                "The work stopped without warning, perhaps for lack of memory. Close other "
                f"programs, and try again: it goes on where it was. Its log is {self._log_file}."
            )
            event = _End(error=Cancelled() if self._is_cancelled else crash)
        finally:
            self._connection.close()
            self._process.join()
        if event.error:
            raise event.error
        return event.result


def end_all() -> None:
    """Without waiting for them. An export has nothing to save."""
    for process in multiprocessing.active_children():
        process.kill()


def _run(
    connection: Connection, log_file: Path, function: Callable[..., Any], arguments: tuple[object]
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the app hears Ctrl-C too, and cancels
    channel = Channel(connection)
    log_file.parent.mkdir(parents=True, exist_ok=True)
    with log_file.open("a") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("ti_betasurf").setLevel(logging.INFO)
    try:
        channel.send(_End(function(channel, *arguments)))
    except (BetasurfError, Cancelled) as error:
        log.info("%s", error)
        channel.send(_End(error=error))
    except Exception as error:
        log.exception("Unexpected error")
        text = f"Something went wrong ({error!r}). Please report it, with the log {log_file}."
        channel.send(_End(error=BetasurfError(text)))
