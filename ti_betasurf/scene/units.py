"""The units of length that a scene may be in."""

import logging
import re
from collections.abc import Iterable

from ti_betasurf.errors import BetasurfError

METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254}  # in one of each
_SPELLINGS = {
    "mm": r"mm|millimet(re|er)s?",
    "cm": r"cm|centimet(re|er)s?",
    "m": r"m|met(re|er)s?",
    "in": r"in\.?|inch(es)?|[\"″”]",
}
# 1,8 is how many write 1.8, but 1,800 may be either that or 1800.
_LENGTH = re.compile(r"(\+?(?:0,\d+|\d+,\d\d?|[\d.]+(?:e[-+]?\d+)?))\s*(.*)")
_LEAST_LIKELY = {"size": 2.0, "marker size": 4.0}  # millimetres

log = logging.getLogger(__name__)


def millimetres_in(length: str | float, what: str = "size") -> float:
    """Of a length such as "85mm" or "3.5 in". A bare number is in millimetres."""
    found = _LENGTH.fullmatch(str(length).strip().lower())
    number, spelling = found.groups() if found else ("", "")
    units = (unit for unit, ways in _SPELLINGS.items() if re.fullmatch(ways, spelling or "mm"))
    try:
        millimetres = float(number.replace(",", ".")) * (METRES[next(units)] / METRES["mm"])
    except (ValueError, StopIteration):
        millimetres = 0.0
    if not 1e-9 < millimetres < 1e12:
        raise BetasurfError(
            f"A {what} of {length} is no length. Write it as in 85mm, with one of "
            f"{', '.join(METRES)}."
        )
    if not spelling and millimetres < _LEAST_LIKELY.get(what, 0):
        log.warning(
            f"A {what} of {number} is taken for millimetres, which is tiny. If it is in another "
            f"unit, write that, as in {number}cm, {number}in or {number}m."
        )
    return millimetres


def sides_in(extents: Iterable[float], unit: str) -> str:
    return f"{' × '.join(f'{side:.4g}' for side in extents)} {unit}"
