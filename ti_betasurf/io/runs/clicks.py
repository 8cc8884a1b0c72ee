"""clicks.json: the points that a user has said are the object's, or are not."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.json_file import read_json, write_json
from ti_betasurf.io.versions import require_version
from ti_betasurf.scene.clicks import Click

VERSION = 1


def read_clicks(path: Path) -> tuple[Click, ...]:
    """Empty if there is no such file."""
    if not path.exists():
        return ()
    stored = read_json(path)
    try:
        require_version(stored["version"], VERSION, path)
        return tuple(map(_click, stored["clicks"]))
    except (KeyError, TypeError, ValueError) as error:
        raise BetasurfError(
            f'{path}: is no list of clicks ({error}). Write it as {{"version": 1, "clicks": '
            '[{"image": "IMG_1.jpg", "x": 0.5, "y": 0.4, "is_object": true}]}, or remove it.'
        ) from error


def write_clicks(clicks: Sequence[Click], path: Path) -> None:
    write_json({"version": VERSION, "clicks": [*map(asdict, clicks)]}, path)


def _click(fields: dict[str, Any]) -> Click:
    click = Click(str(fields["image"]), float(fields["x"]), float(fields["y"]), fields["is_object"])
    if not (0 <= click.x <= 1 and 0 <= click.y <= 1):
        raise ValueError("x and y are shares of the photograph, from 0 to 1")
    if not isinstance(click.is_object, bool):
        raise TypeError("is_object is true or false")
    return click
