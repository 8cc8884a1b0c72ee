"""scan.json: what the app knows of a run folder beyond what the fit wrote."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.json_file import read_json, write_json
from ti_betasurf.io.versions import require_version

VERSION = 1

Point = tuple[float, float, float]


@dataclass(frozen=True)
class ScanRecord:
    """`revision` counts the changes to the photographs and masks. `checked`, `begun` and `built`
    are the revisions that the review, the checkpoint and the model were made from."""

    title: str = ""
    preset: str = "default"
    ruler: float | None = None  # the measured length of the sheet's, in millimetres
    revision: int = 0
    checked: int = -1
    begun: int = -1
    built: int = -1
    wanted: str = ""  # "check" or "build", from when it is queued until it ends
    is_paused: bool = False
    error: str = ""
    # How the model is finished, as mesh.finishing.Finish takes it.
    size: float | None = None
    between: tuple[Point, Point] | None = None
    up: Point | None = None
    cut_base: float = 0.0


def read_scan(path: Path) -> ScanRecord:
    stored = read_json(path)
    try:
        require_version(stored["version"], VERSION, path)
        names = {field.name for field in fields(ScanRecord)} & stored.keys()
        return ScanRecord(**{name: _checked(name, stored[name]) for name in names})
    except (KeyError, TypeError, ValueError) as error:
        raise BetasurfError(
            f"{path}: is damaged ({error}). Remove it: only the scan's name and its finishing "
            "are lost."
        ) from error


def write_scan(record: ScanRecord, path: Path) -> None:
    write_json({"version": VERSION, **asdict(record)}, path)


def _checked(name: str, value: Any) -> Any:
    default = getattr(ScanRecord, name)
    if value is None and default is None:
        return None
    if name == "between":
        first, second = value
        return _point(first), _point(second)
    if name == "up":
        return _point(value)
    if default is None or isinstance(default, float):
        return float(value)
    if type(value) is not type(default):
        raise TypeError(f"{name} is {value!r}")
    return value


def _point(value: list[float]) -> Point:
    x, y, z = map(float, value)
    return x, y, z
