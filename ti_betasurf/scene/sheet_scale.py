"""What a user has measured of a printed marker sheet."""

from dataclasses import dataclass

from ti_betasurf.errors import BetasurfError
from ti_betasurf.scene.units import millimetres_in

RULER = 100  # millimetres, on our own sheet
SHORTEST_RULER, LONGEST_RULER = 25, 900  # beyond these, the unit was mistaken


@dataclass(frozen=True)
class SheetScale:
    """In millimetres: the side of a marker's black square, or the length of our sheet's ruler."""

    marker: float | None = None
    ruler: float | None = None

    @staticmethod
    def of(marker_size: str | float | None, ruler: str | float | None) -> "SheetScale":
        if marker_size is not None and ruler is not None:
            raise BetasurfError("Give the markers' size or the ruler's length, and not both.")
        if ruler is None:
            is_given = marker_size is not None
            return SheetScale(millimetres_in(str(marker_size), "marker size") if is_given else None)
        if not SHORTEST_RULER <= (length := millimetres_in(ruler, "ruler")) <= LONGEST_RULER:
            raise BetasurfError(
                f"A ruler of {length:g} mm is far from the {RULER} mm that were printed. Measure "
                f"it from 0 to {RULER}, and give the unit, as in 94mm, 9.4cm or 3.7in."
            )
        return SheetScale(ruler=length)

    def __bool__(self) -> bool:
        return bool(self.marker or self.ruler)


UNMEASURED = SheetScale()
