"""Every stored format carries a version, so that an older release never misreads a newer file."""

from ti_betasurf.errors import BetasurfError


def require_version(found: object, newest: int, source: object) -> None:
    if isinstance(found, bool) or found not in range(1, newest + 1):
        raise BetasurfError(
            f"{source}: has format version {found!r}, and this release reads up to {newest}. "
            "Upgrade betasurf, or use a file that this release wrote."
        )
