"""The files that are made from a model, each in a worker. They are kept until the model changes."""

import shutil
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from ti_betasurf.app.model import finish_of, kept_mesh, stamp_of
from ti_betasurf.app.options import Options
from ti_betasurf.app.scan import Scan, key_of
from ti_betasurf.app.scan_file import ScanRecord
from ti_betasurf.app.worker import Channel, Worker
from ti_betasurf.io.json_file import write_json
from ti_betasurf.mesh.finishing import Finish
from ti_betasurf.pipeline import mesh_export
from ti_betasurf.pipeline.saved_run import open_run
from ti_betasurf.report import viewer_data

FACES, TEXELS = 50_000, 1024  # of the textured model that is shown, and of the OBJ


@dataclass(frozen=True)
class Format:
    label: str
    use: str
    purpose: str | None = None
    has_companions: bool = False  # a material and textures, which are zipped with it


FORMATS = {
    "3mf": Format("3MF", "For 3D printing, in millimetres", "print"),
    "stl": Format("STL", "For any slicer, in millimetres", "print"),
    "glb": Format("GLB", "For the web: textured, under 2 MB", "web"),
    "usdz": Format("USDZ", "For an iPhone, at its true size", "iphone"),
    "obj": Format("OBJ", "For Blender and others: textured, zipped", has_companions=True),
    "ply": Format("PLY", "Every triangle, with colours"),
}

_locks: dict[Path, threading.Lock] = {}


def exported(scan: Scan, kind: str, options: Options) -> Path:
    """The model as it is finished now, in one of the FORMATS."""
    record = scan.record
    finish = key_of(repr((record.size, record.between, record.up, record.cut_base)))
    suffix = "zip" if FORMATS[kind].has_companions else kind
    return _made(scan, f"{kind}-{finish}.{suffix}", _export, options, kind, record)


def texture(scan: Scan, options: Options) -> Path:
    """The textured model, for the viewer."""
    return _made(scan, "texture-0.json", _bake, options)


def _made(scan: Scan, name: str, function: Callable[..., None], *arguments: object) -> Path:
    folder = scan.derived / str(stamp_of(scan))
    out, kind = folder / name, name.partition("-")[0]
    with _locks.setdefault(scan.derived / kind, threading.Lock()):
        if not out.exists():
            for older in set(scan.derived.glob("[0-9]*")) - {folder}:
                shutil.rmtree(older, ignore_errors=True)
            for other in folder.glob(f"{kind}-*"):
                other.unlink()
            folder.mkdir(parents=True, exist_ok=True)
            Worker(scan.derived / "log.txt", function, scan.path, out, *arguments).result()
    return out


def _export(
    _: Channel, run: Path, out: Path, options: Options, kind: str, record: ScanRecord
) -> None:
    own = FORMATS[kind]
    faces, texels = (FACES, TEXELS) if own.has_companions else (None, None)
    with TemporaryDirectory(dir=out.parent) as temporary:
        file = Path(temporary, "model", f"model.{kind}")
        file.parent.mkdir()
        asked = finish_of(record), own.purpose, faces, texels
        mesh_export.export_mesh(run, file, kept_mesh, options.open_backend, *asked)
        if own.has_companions:
            file = Path(shutil.make_archive(str(file.parent), "zip", file.parent))
        file.replace(out)


def _bake(_: Channel, path: Path, out: Path, options: Options) -> None:
    run = open_run(path)
    whole = mesh_export.finished(kept_mesh(run), run, Finish())
    model = mesh_export.textured(whole, FACES, run, TEXELS, options.open_backend)
    write_json({"textured": viewer_data.textured_surface(model, run.record.frame)}, out)
