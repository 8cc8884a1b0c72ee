"""The `betasurf` command group.

Command modules import the library inside their functions, so that `--help` answers at once.
"""

import atexit
import gc
import io
import logging
import sys
from importlib import import_module
from typing import Any

import click

from sycl_backend.runtime import SyclError
from ti_betasurf.errors import BetasurfError
from ti_betasurf.pipeline.interrupts import cancelling_signals
from ti_betasurf.pipeline.observer import Cancelled
from ti_betasurf.threads import share_one_heap

COMMANDS = (
    "app",
    "sheet",
    "fit",
    "check",
    "mesh",
    "render",
    "eval",
    "synth",
    "gradcheck",
    "bench",
    "doctor",
)


class Commands(click.Group):
    """Finds each command in the module of its name, and reports curable errors in one paragraph."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return import_module(f"ti_betasurf.commands.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        with cancelling_signals() as received:
            try:
                return super().invoke(ctx)
            except Cancelled as stop:
                click.echo(stop, err=True)
                raise click.exceptions.Exit(128 + received[0]) from None
            except BetasurfError as error:
                raise click.ClickException(str(error)) from None
            except SyclError as error:
                raise click.ClickException(f"The backend stopped: {error}") from None
            except OSError as error:
                if not error.filename:  # as when the reader of a pipe has gone
                    raise
                raise click.ClickException(
                    f"{error.filename}: cannot be used ({error.strerror}). Check the name and its "
                    "permissions; Windows reserves some names, such as con and nul."
                ) from None


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        with tqdm.external_write_mode(sys.stderr, nolock=True):  # above any progress bar
            click.echo(prefix + record.getMessage(), err=True)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
def main() -> None:
    """Turn a few photographs of an object into a mesh."""
    log = logging.getLogger("ti_betasurf")
    log.handlers, log.propagate = [_Echo()], False
    log.setLevel(logging.INFO)


def _skip_last_collection() -> None:
    if "triton" not in sys.modules:  # which comes with CUDA's torch, and would list its leaks
        gc.freeze()


def run() -> None:
    """The process's entry point."""
    # The imports make many objects that live to the end. So collect seldom, and not at all on the
    # way out.
    gc.set_threshold(400_000)
    atexit.register(_skip_last_collection)
    share_one_heap()
    if isinstance(sys.stdout, io.TextIOWrapper):  # its code page may lack a letter of some name
        sys.stdout.reconfigure(errors="backslashreplace")
    main()
