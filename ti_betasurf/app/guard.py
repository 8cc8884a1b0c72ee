"""Who may talk to a server: whoever has its token, under its own host name, from its own pages."""

import secrets
from collections.abc import Collection
from urllib.parse import urlencode

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HEADERS = {
    # Vue compiles its templates in the page, which needs eval.
    "content-security-policy": (
        "default-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; "
        "script-src 'self' 'unsafe-inline' 'unsafe-eval'; frame-ancestors 'none'; "
        "form-action 'self'; base-uri 'none'"
    ),
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}
POLICY_VIOLATION = 1008  # a WebSocket's code for closing


def new_token() -> str:
    return secrets.token_urlsafe(24)


class Guard:
    """ASGI middleware. The token comes once in the address, and is then kept in a cookie.

    Checking the host stops DNS rebinding. Checking the origin stops pages on the machine's other
    ports, to which a browser sends the same cookies.
    """

    def __init__(
        self, app: ASGIApp, token: str, names: Collection[str], port: int, cure: str
    ) -> None:
        self._app, self._token, self._cure = app, token, cure
        self._hosts = {f"{name}:{port}" for name in names}
        self._cookie = f"betasurf-{port}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
        elif not (answer := self._answer(HTTPConnection(scope))):
            await self._app(scope, receive, send_with_headers)
        elif scope["type"] == "http":
            await answer(scope, receive, send_with_headers)
        else:
            await send({"type": "websocket.close", "code": POLICY_VIOLATION})

    def _answer(self, request: HTTPConnection) -> Response | None:
        """None lets the request through."""
        host = request.headers.get("host", "")
        origin = request.headers.get("origin", f"http://{host}")
        if host in self._hosts and origin == f"http://{host}":
            if self._is_token(request.query_params.get("token", "")):
                return self._sign_in(request)
            if self._is_token(request.cookies.get(self._cookie, "")):
                return None
        return PlainTextResponse(f"This address is not enough to get in. {self._cure}", 403)

    def _is_token(self, text: str) -> bool:
        return secrets.compare_digest(text.encode(errors="replace"), self._token.encode())

    def _sign_in(self, request: HTTPConnection) -> Response:
        query = urlencode([x for x in request.query_params.multi_items() if x[0] != "token"])
        path = "/" + request.url.path.lstrip("/\\")
        response = RedirectResponse(f"{path}?{query}" if query else path, 303)
        response.set_cookie(self._cookie, self._token, httponly=True, samesite="lax")
        return response
