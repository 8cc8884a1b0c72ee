"""Finding the image that a calibration file names, whatever system wrote the name."""

import re
import unicodedata
from pathlib import Path, PureWindowsPath

from ti_betasurf.errors import BetasurfError

RAW_SUFFIXES = (
    *(".dng", ".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".sr2", ".srf", ".raf", ".orf"),
    *(".rw2", ".rwl", ".pef", ".srw", ".x3f", ".3fr", ".iiq", ".mrw", ".erf", ".kdc", ".dcr"),
)
# Where a name lacks its suffix, the calibration is likelier to be for a file of the first kind.
_USUAL_SUFFIXES = (".exr", ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".bmp")
SUFFIXES = (
    *_USUAL_SUFFIXES,
    *(".heic", ".heif", ".hif", ".avif", ".jp2", ".jxl", ".hdr", ".ppm", ".pgm", ".pfm"),
    *RAW_SUFFIXES,
)
MASK_AFFIX = re.compile(r"^(dynamic_)?mask([-_.]|$)|[-_.](mask|matte|alpha|seg)$", re.IGNORECASE)

# The entries of each folder that has been listed, by their folded names.
Listings = dict[Path, dict[str, list[Path]]]


def image_files(folder: Path) -> list[Path]:
    """In the order of their names, without hidden ones."""
    files = folder.iterdir() if folder.is_dir() else ()
    named = (path for path in files if path.suffix.lower() in SUFFIXES and path.name[0] != ".")
    return sorted(path for path in named if path.is_file())


def images_in(folder: Path) -> list[Path]:
    """A folder's photographs: its images, but for those that are named as masks."""
    return [path for path in image_files(folder) if not MASK_AFFIX.search(path.stem)]


def in_order_of_taking(path: Path) -> list[str]:
    """A key to sort by, so that IMG_9 comes before IMG_10."""
    return [x.zfill(20) if x.isdecimal() else x for x in re.split(r"(\d+)", path.as_posix())]


def downscaled_copies(folder: Path) -> list[Path]:
    """images_2, images_4 and so on for images: the largest pictures first."""
    copies = (folder.with_name(f"{folder.name}_{factor}") for factor in range(1, 17))
    return [copy for copy in copies if copy.is_dir()]


def look_for_image(folder: Path, name: str, where: str, listings: Listings) -> Path | None:
    """The file `name` under `folder`. It may lack its suffix, or differ in slashes and case.

    Calls that share their `listings`, empty at first, list each folder only once.
    """
    written = PureWindowsPath(name)
    try:
        exact = folder / written.as_posix()
        if exact.is_file():
            return exact
        # An absolute path from another machine is looked for by ever shorter tails.
        starts = range(1, len(written.parts)) if written.anchor else [0]
        tails = [written.parts[start:] for start in starts if written.parts]
        found = _matches(exact.parent, (exact.name,), listings) if written.anchor else []
        found = found or next(
            filter(None, (_matches(folder, tail, listings) for tail in tails)), []
        )
    except (OSError, ValueError) as error:
        raise BetasurfError(
            f"{where}: cannot look for the image {name!r} ({error}). Check the path and its "
            "permissions."
        ) from error
    found = [path for path in found if path.suffix.lower() in _USUAL_SUFFIXES] or found
    if len(found) > 1:
        raise BetasurfError(
            f"{where}: {name!r} could be {found[0].name} or {found[1].name}. Write the name in "
            "full, with its suffix."
        )
    return found[0] if found else None


def view_name(folder: Path, image: Path) -> str:
    return image.relative_to(folder).as_posix() if image.is_relative_to(folder) else image.name


def folded(name: str) -> str:
    """Windows ignores case, and macOS stores an accent apart from its letter."""
    return unicodedata.normalize("NFC", name).casefold()


def _matches(folder: Path, parts: tuple[str, ...], listings: Listings) -> list[Path]:
    if not folder.is_dir():
        return []
    first, rest = parts[0], parts[1:]
    if rest and (folder / first).is_dir():
        return _matches(folder / first, rest, listings)
    if folder not in listings:
        listings[folder] = _listing(folder)
    names = {folded(first + suffix) for suffix in (("",) if rest else ("", *SUFFIXES))}
    entries = sorted(entry for name in names for entry in listings[folder].get(name, ()))
    if rest:
        return [match for entry in entries for match in _matches(entry, rest, listings)]
    return [entry for entry in entries if entry.is_file()]


def _listing(folder: Path) -> dict[str, list[Path]]:
    entries: dict[str, list[Path]] = {}
    for entry in folder.iterdir():
        entries.setdefault(folded(entry.name), []).append(entry)
    return entries
