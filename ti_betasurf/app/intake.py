"""Taking an uploaded file into a scan: a photograph, a mask, a clip or a zip of them."""

import itertools
import re
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from ti_betasurf.app.messages import plainly
from ti_betasurf.app.scan import Scan, as_text
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.jpeg import jpeg_of
from ti_betasurf.io import video
from ti_betasurf.io.archives import is_hidden, open_archive, path_of, relative_path, storable
from ti_betasurf.io.files import digest_of
from ti_betasurf.io.images.paths import MASK_AFFIX, SUFFIXES, folded, images_in
from ti_betasurf.io.scenes.mask_files import is_for_masks
from ti_betasurf.limits import require_within_limit
from ti_betasurf.photographs.previews import read_previews

THUMBNAIL = 360  # pixels
LONGEST_STEM = 100  # bytes

_naming = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """What became of a file."""

    name: str
    added: int = 0  # photographs
    problem: str = ""


@contextmanager
def staging(scan: Scan, name: str) -> Iterator[Path]:
    """Where a file called `name` waits until it is known to be good."""
    scan.uploads.mkdir(exist_ok=True)
    with TemporaryDirectory(dir=scan.uploads) as folder:
        yield Path(folder) / _file_name(relative_path(name))


def take_in(scan: Scan, file: Path, name: str) -> list[Outcome]:
    """`file` is moved or left behind. `name` is its path as the sender gave it."""
    path = relative_path(name)
    if is_hidden(path):
        return []
    try:
        if file.suffix.lower() == ".zip":
            return _take_zip(scan, file, path)
        return [Outcome(as_text(str(path)), _take_file(scan, file, path))]
    except BetasurfError as error:
        return [_refused(error, file, path)]


def _take_zip(scan: Scan, file: Path, path: PurePosixPath) -> list[Outcome]:
    outcomes = []
    with open_archive(file, file) as archive:
        # Photographs come first, so that a live photo's clip is known for one.
        for member in sorted(archive.members, key=lambda x: _is_clip(path_of(x))):
            inner = path / path_of(member)
            with staging(scan, str(inner)) as own:
                try:
                    _require_known(inner)
                    archive.unpack(member, own)
                    outcomes.append(Outcome(as_text(str(inner)), _take_file(scan, own, inner)))
                except BetasurfError as error:
                    outcomes.append(_refused(error, own, inner))
    if not outcomes:
        raise BetasurfError("is empty. Zip the photographs again.")
    return outcomes


def _take_file(scan: Scan, file: Path, path: PurePosixPath) -> int:
    _require_known(path)
    if _is_clip(path):
        return _take_clip(scan, file)
    if MASK_AFFIX.search(file.stem) or is_for_masks(Path(path.parent.name)):
        read_previews([file], None)
        folder = scan.photos if MASK_AFFIX.search(file.stem) else scan.photos / "masks"
        folder.mkdir(exist_ok=True)
        file.replace(folder / file.name)
        scan.revise()
        return 0
    if not _take_photograph(scan, file):
        raise BetasurfError("is in this scan already.")
    return 1


def _take_clip(scan: Scan, file: Path) -> int:
    from ti_betasurf.io.video.frames import frames_of  # slow to import

    if folded(file.stem) in {folded(photo.stem) for photo in scan.photographs()}:
        raise BetasurfError("is the clip of a live photo. The photograph itself is used.")
    added = 0
    for frame in images_in(frames_of([file], "frames")):
        copy = shutil.copyfile(frame, file.with_name(f"{file.stem}-{frame.name}"))
        added += _take_photograph(scan, copy)
    if not added:
        raise BetasurfError("is in this scan already.")
    return added


def _take_photograph(scan: Scan, file: Path) -> bool:
    """False if the scan has it already."""
    (preview,), _ = read_previews([file], None)
    with _naming:
        others = scan.photographs()
        twins = (other for other in others if other.stat().st_size == file.stat().st_size)
        if any(digest_of(twin) == digest_of(file) for twin in twins):
            return False
        require_within_limit("photographs in a scan", len(others) + 1, file, "Remove some.")
        taken = {folded(other.name) for other in others}
        names = (f"more{number:02}-{file.name}" for number in itertools.count(2))
        name = next(x for x in itertools.chain([file.name], names) if folded(x) not in taken)
        scan.picture(name).write_bytes(jpeg_of(preview.codes))
        scan.picture(name, is_small=True).write_bytes(jpeg_of(preview.codes, THUMBNAIL))
        file.replace(scan.photos / name)
    scan.revise()
    return True


def _require_known(path: PurePosixPath) -> None:
    if path.suffix.lower() not in SUFFIXES and not _is_clip(path):
        raise BetasurfError("is not a photograph or a video, so it is left out.")


def _is_clip(path: PurePosixPath) -> bool:
    return path.suffix.lower() in video.SUFFIXES


def _file_name(path: PurePosixPath) -> str:
    """One that every system can store."""
    stem = storable(as_text(path.stem)).encode()[:LONGEST_STEM]
    suffix = path.suffix if re.fullmatch(r"\.\w{1,8}", path.suffix, re.ASCII) else ""
    return (stem.decode(errors="ignore").lstrip(".") or "unnamed") + suffix


def _refused(error: BetasurfError, file: Path, path: PurePosixPath) -> Outcome:
    cause = re.sub(rf"^.*?{re.escape(file.name)}: ", "", str(error))
    return Outcome(as_text(str(path)), problem=plainly(cause, file.parent))
