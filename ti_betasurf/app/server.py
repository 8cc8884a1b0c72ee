"""Starting the app, and stopping it with nothing lost."""

import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request
from fastapi.responses import PlainTextResponse, Response
from nicegui import ui
from starlette.types import ASGIApp

from ti_betasurf.app import routes
from ti_betasurf.app.assets import FILES, STATIC, asset_route
from ti_betasurf.app.guard import Guard, new_token
from ti_betasurf.app.jobs import Jobs
from ti_betasurf.app.library import Library
from ti_betasurf.app.options import Options
from ti_betasurf.app.pages.router import add_pages
from ti_betasurf.app.phone import Phone
from ti_betasurf.app.services import Services
from ti_betasurf.app.worker import end_all
from ti_betasurf.errors import BetasurfError

LOOPBACK = "127.0.0.1"


def serve(
    folder: Path,
    options: Options,
    port: int,
    phone_address: str | None,
    on_ready: Callable[[str, str | None], None],
) -> None:
    """Until it is interrupted. `on_ready` is given the app's address, and the phone page's."""
    library, token = Library(folder), new_token()
    with library.claimed(), ExitStack() as stack:
        listener = stack.enter_context(_listen(LOOPBACK, port))
        port = listener.getsockname()[1]
        phone = (
            stack.enter_context(_serving_phone(library, phone_address)) if phone_address else None
        )
        jobs = Jobs(library, options)
        stack.callback(end_all)
        stack.callback(jobs.stop)
        cure = "Open the whole address that `betasurf app` printed when it started."
        app = Guard(
            _app(Services(library, jobs, phone)), token, (LOOPBACK, "localhost"), port, cure
        )
        on_ready(f"http://{LOOPBACK}:{port}/?token={token}", phone.url if phone else None)
        with suppress(KeyboardInterrupt):
            _server(app).run([listener])


def _app(services: Services) -> FastAPI:
    app = FastAPI(routes=[asset_route(FILES)], openapi_url=None)
    app.state.library, app.state.options = services.library, services.jobs.options
    app.include_router(routes.router)

    @app.exception_handler(BetasurfError)
    def explain(_: Request, error: BetasurfError) -> Response:
        return PlainTextResponse(str(error), 422)

    add_pages(services)
    ui.run_with(
        app,
        title="betasurf",
        favicon=STATIC / "icon.svg",
        language="en-US",
        reconnect_timeout=20,
        gzip_middleware_factory=None,
        tailwind=False,
        show_welcome_message=False,
    )
    return app


@contextmanager
def _serving_phone(library: Library, address: str) -> Iterator[Phone]:
    with _listen(address, 0) as listener:
        port, token = listener.getsockname()[1], new_token()
        phone = Phone(library, f"http://{address}:{port}/?token={token}")
        server = _server(Guard(phone.app, token, [address], port, "Scan the QR code again."))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield phone
        finally:
            server.should_exit = True
            thread.join()


def _server(app: ASGIApp) -> uvicorn.Server:
    config = uvicorn.Config(
        app, log_level="error", proxy_headers=False, timeout_graceful_shutdown=2
    )
    return uvicorn.Server(config)


def _listen(address: str, port: int) -> socket.socket:
    try:
        return socket.create_server((address, port))
    except OSError as error:
        cure = "Choose another --port" if port else "Give one of this computer's own addresses"
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown address"
        raise BetasurfError(f"Cannot listen on {address}:{port} ({cause}). {cure}.") from error
