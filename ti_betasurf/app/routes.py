"""The files and data that the pages fetch."""

import io
import re
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.responses import FileResponse, JSONResponse, Response

from ti_betasurf.app import exports
from ti_betasurf.app.addresses import data_of, screen_of
from ti_betasurf.app.library import Library
from ti_betasurf.app.mask_pictures import close_up, veil
from ti_betasurf.app.model import model_of
from ti_betasurf.app.review_file import StoredReview, read_review
from ti_betasurf.app.scan import Scan, key_of
from ti_betasurf.app.thumbnails import thumbnail_of
from ti_betasurf.app.uploads import receive
from ti_betasurf.io import video
from ti_betasurf.io.archives import relative_path

FRESH = {"cache-control": "no-store"}

router = APIRouter()


def _scan(request: Request, key: str) -> Scan:
    library: Library = request.app.state.library
    if not (scan := library.find(key)):
        raise HTTPException(404, "There is no such scan.")
    return scan


Found = Annotated[Scan, Depends(_scan)]


@router.post("/data/new")
def new_scan(request: Request, name: str = "") -> dict[str, str]:
    """`name` is the first file's path. A folder, a zip or a clip gives the scan its title."""
    scan, path = request.app.state.library.empty_scan(), relative_path(name)
    if len(path.parts) > 1 or path.suffix.lower() in (".zip", *video.SUFFIXES):
        scan.rename(path.parts[0] if len(path.parts) > 1 else path.stem)
    return {"upload": data_of(scan, "upload"), "page": screen_of(scan, "photographs")}


@router.put("/data/{key}/upload")
async def upload(request: Request, scan: Found) -> Response:
    if not scan.has_photos:
        raise HTTPException(409, "This scan was made on the command line. Start a new one.")
    return await receive(request, scan)


@router.get("/data/{key}/thumbnail")
def thumbnail(scan: Found) -> Response:
    if not (picture := thumbnail_of(scan)):
        raise HTTPException(404)
    return Response(picture, media_type="image/jpeg", headers=FRESH)


@router.get("/data/{key}/picture/{photo}")
def picture(scan: Found, photo: str, small: bool = False) -> Response:
    return _file(scan.picture(_name(scan, photo), small))


@router.get("/data/{key}/veil/{photo}")
def mask(scan: Found, photo: str, small: bool = False) -> Response:
    name = _name(scan, photo)
    if not (used := _review(scan).used.get(name)):
        raise HTTPException(404)
    if small:
        picture = close_up(scan.picture(name), used.mask)
        return Response(picture, media_type="image/jpeg", headers=FRESH)
    return Response(veil(used.mask), media_type="image/png", headers=FRESH)


@router.get("/data/{key}/review")
def review(scan: Found) -> Response:
    return JSONResponse(_review(scan).drawing, headers=FRESH)


@router.get("/data/{key}/live")
def live(scan: Found) -> Response:
    try:
        return Response(scan.live.read_bytes(), media_type="application/json", headers=FRESH)
    except FileNotFoundError:
        return JSONResponse({})


@router.get("/data/{key}/model")
def model(scan: Found) -> Response:
    return JSONResponse(model_of(scan).drawing(), headers=FRESH)


@router.get("/data/{key}/texture")
def texture(request: Request, scan: Found) -> Response:
    return _file(exports.texture(scan, request.app.state.options))


@router.get("/data/{key}/view/{index}")
def view(scan: Found, index: int) -> Response:
    if index not in model_of(scan).photographs:
        raise HTTPException(404)
    return Response(model_of(scan).photograph(index), media_type="image/jpeg", headers=FRESH)


@router.get("/data/{key}/export/{kind}")
def export(request: Request, scan: Found, kind: str) -> Response:
    if kind not in exports.FORMATS:
        raise HTTPException(404)
    file = exports.exported(scan, kind, request.app.state.options)
    stem = re.sub(r"\W+", "-", scan.title).strip("-")
    return FileResponse(file, filename=f"{stem or 'model'}{file.suffix}", headers=FRESH)


@router.get("/sheet/{paper}.pdf")
def sheet(paper: str) -> Response:
    from ti_betasurf.cameras.markers.design import DESIGNS
    from ti_betasurf.cameras.markers.page import write_page  # slow to import

    if paper not in DESIGNS:
        raise HTTPException(404)
    write_page(paper, pdf := io.BytesIO())
    attachment = {"content-disposition": f'attachment; filename="betasurf-sheet-{paper}.pdf"'}
    return Response(pdf.getvalue(), media_type="application/pdf", headers=attachment)


def _name(scan: Scan, key: str) -> str:
    for path in scan.photographs():
        if key_of(path.name) == key:
            return path.name
    raise HTTPException(404)


def _review(scan: Scan) -> StoredReview:
    if not (stored := read_review(scan)):
        raise HTTPException(404)
    return stored


def _file(path: Path) -> Response:
    if not path.is_file():
        raise HTTPException(404)
    return FileResponse(path, headers={"cache-control": "no-cache"})
