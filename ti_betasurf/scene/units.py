"""The units of length that a scene may be in."""

from collections.abc import Iterable

from ti_betasurf.errors import BetasurfError

METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254}  # in one of each


def millimetres_in(length: str | float, what: str = "size") -> float:
    """Of a length such as "85mm" or "3.5 in". A bare number is in millimetres."""
    text = str(length).strip().lower()
    unit = next((name for name in METRES if text.endswith(name)), "")
    try:
        millimetres = float(text.removesuffix(unit)) * (METRES[unit or "mm"] / METRES["mm"])
    except ValueError:
        millimetres = 0.0
    if not 0 < millimetres < float("inf"):
        raise BetasurfError(
            f"A {what} of {length} is no length. Write it as in 85mm, with one of "
            f"{', '.join(METRES)}."
        )
    return millimetres


def sides_in(extents: Iterable[float], unit: str) -> str:
    return f"{' × '.join(f'{side:.4g}' for side in extents)} {unit}"
