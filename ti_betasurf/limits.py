"""Sizes beyond which input is refused, before anything is allocated for it."""

from ti_betasurf.errors import BetasurfError

LARGEST_NUMBER = 1e30  # in a calibration or a mesh: a little more overflows single precision
LIMITS = {
    "pixels in an image": 200_000_000,
    "pixels in all views": 400_000_000,  # at the working size: about 6 GB with masks
    "pixels in a render": 4096**2,
    "views": 2_000,
    "lights in a view": 256,
    "surfels": 2_000_000,
    "voxels": 512**3,
    "bytes of JSON or XML": 64_000_000,
    "bytes of TOML": 100_000,
    "bytes of other text or arrays": 1_000_000_000,
    "values or tags": 1_000_000,  # in one file
    "levels of nesting": 64,
    "files in a zip": 2_000,
    "bytes in a zip, unpacked": 4_000_000_000,
    "bytes in an upload": 2_000_000_000,
    "photographs in a scan": 500,
}


def require_within_limit(quantity: str, count: int, source: object, cure: str) -> None:
    """Refuse `count` of a `quantity` named in LIMITS if it is too many. `source` asked for it."""
    if count > LIMITS[quantity]:
        raise BetasurfError(
            f"{source}: {count:,} {quantity} is more than the limit of {LIMITS[quantity]:,}. {cure}"
        )
