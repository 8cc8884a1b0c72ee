"""`betasurf app`."""

import signal
import sys
import threading
import webbrowser
from pathlib import Path

import click

from ti_betasurf.commands.options import backend_options, max_size_option, set_option, settings_from


@click.command("app")
@click.argument("library", type=click.Path(file_okay=False, path_type=Path), default="runs")
@click.option("--phone", is_flag=True, help="Let a phone on this network upload photographs.")
@click.option(
    "--phone-address",
    metavar="IP",
    help="This computer's address on the phone's network. It implies --phone.  [default: found]",
)
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="[default: a free one]")
@click.option("--browser/--no-browser", default=True, help="Open the page.  [default: browser]")
@set_option
@max_size_option
@backend_options
def command(
    library: Path,
    phone: bool,
    phone_address: str | None,
    port: int,
    browser: bool,
    assignments: tuple[str, ...],
    max_size: int,
    backend: str,
    device: str | None,
) -> None:
    """Scan objects in the browser. The scans are kept in LIBRARY, which is runs unless given."""
    import segno

    from ti_betasurf.app.options import QUALITIES, Options
    from ti_betasurf.app.phone import local_address
    from ti_betasurf.app.server import serve  # slow to import

    def on_ready(url: str, phone_url: str | None) -> None:
        click.echo(f"app: {url}")
        if phone_url:
            click.echo(f"phone: {phone_url}")
            if sys.stdout.encoding.lower() == "utf-8":
                segno.make(phone_url).terminal(compact=True)
        click.echo(f"Scans are kept in {library}. Press Ctrl-C to stop; nothing is lost.")
        if browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    settings = {name: settings_from(None, name, None, assignments) for name in QUALITIES}
    address = phone_address or (local_address() if phone else None)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    serve(library, Options(settings, backend, device, max_size), port, address, on_ready)
