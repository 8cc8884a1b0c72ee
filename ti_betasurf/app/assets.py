"""The app's own scripts, styles and drawings."""

from collections.abc import Collection
from pathlib import Path

from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Route

STATIC, EXAMPLE = Path(__file__).with_name("static"), Path(__file__).with_name("example")
_REPORT = Path(__file__).parents[1] / "report"
FILES = {x.name: x for x in (*STATIC.iterdir(), _REPORT / "style.css", _REPORT / "viewer.js")}
# Windows's registry may give these another type, which a browser would refuse.
TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


def asset_route(names: Collection[str]) -> Route:
    def serve(request: Request) -> Response:
        if (name := request.path_params["name"]) not in names:
            return PlainTextResponse("There is no such file.", 404)
        kind = TYPES.get(FILES[name].suffix)
        return FileResponse(FILES[name], media_type=kind, headers={"cache-control": "no-cache"})

    return Route("/assets/{name}", serve)
