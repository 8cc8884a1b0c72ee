"""Receiving a file over HTTP, from the app's own page or a phone's."""

from dataclasses import asdict

from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse

from ti_betasurf.app.intake import Outcome, staging, take_in
from ti_betasurf.app.scan import Scan, as_text
from ti_betasurf.limits import LIMITS

LARGEST = LIMITS["bytes in an upload"]


async def receive(request: Request, scan: Scan) -> JSONResponse:
    """The body is the file, and `name` in the query is its path. Answers with its Outcomes."""
    name = request.query_params.get("name", "")

    def refusal(problem: str, status: int) -> JSONResponse:
        return JSONResponse([asdict(Outcome(as_text(name), problem=problem))], status)

    # The server ends the body at the stated length.
    length = request.headers.get("content-length", "")
    if not length.isdecimal() or "transfer-encoding" in request.headers:
        return refusal("Came without its length. Send it from the app's page.", 411)
    if int(length) > LARGEST:
        return refusal(f"Is over the limit of {LARGEST / 1e9:g} GB. Send it in parts.", 413)
    try:
        with staging(scan, name) as path:
            with path.open("wb") as file:
                async for chunk in request.stream():
                    file.write(chunk)
            outcomes = await run_in_threadpool(take_in, scan, path, name)
    except ClientDisconnect:
        return refusal("Did not arrive whole. Send it again.", 400)
    except OSError as error:
        return refusal(
            f"Could not be stored ({error.strerror}). Make room, and send it again.", 507
        )
    return JSONResponse([*map(asdict, outcomes)])
