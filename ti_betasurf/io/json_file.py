"""JSON files, which are read as editors on any system save them."""

import json
from pathlib import Path
from typing import Any

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.files import replacing


def read_text(path: str | Path) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with every line ended by a plain newline."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise BetasurfError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its permissions."
        ) from error
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BetasurfError(
            f"{path}, line {line}: byte 0x{data[error.start]:02x} is not valid {encoding.upper()}. "
            "The file is damaged or in a legacy code page; save it as UTF-8."
        ) from error
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")


def read_json(path: str | Path) -> Any:
    """The value in a JSON file. A key given twice with different values is refused."""

    def unambiguous(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key, value in pairs:
            if values.setdefault(key, value) is not value and values[key] != value:
                raise BetasurfError(
                    f'{path}: "{key}" is given twice in one object, with different values. '
                    "Remove one of them."
                )
        return values

    text = read_text(path)
    if not text.strip():
        raise BetasurfError(f"{path}: the file is empty. Write or copy it again.")
    try:
        return json.loads(text, object_pairs_hook=unambiguous)
    except json.JSONDecodeError as error:
        raise BetasurfError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            + _cure(text[error.pos :].strip())
        ) from error
    except (RecursionError, ValueError) as error:
        raise BetasurfError(f"{path}: not usable JSON ({error}). Write it again.") from error


def write_json(value: Any, path: Path) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(value, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def _cure(rest: str) -> str:
    if not rest:
        return "The file ends too early; write or copy it again."
    if rest.startswith(("/", "#")):
        return "JSON has no comments; remove this one."
    if rest.startswith(("]", "}")):
        return "Remove the comma before this bracket, or match the brackets."
    if rest[0] in "'“”":
        return 'Use straight double quotes (").'
    if rest.startswith("\\"):
        return "Write paths with / or with doubled backslashes."
    return f"Correct the text at {rest.splitlines()[0][:30]!r}."
